//! The dataset type, with one file for each family of operations.

mod actions;
mod approximate;
mod combine;
mod elementwise;
mod fallible;
mod folds;
mod joins;
mod key_sample;
mod layout;
mod numeric;
mod pairs;
mod partitions;
mod persist;
mod ranking;
mod run;
mod sampling;
mod sets;
mod skew;
mod sort;
mod zip;

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

pub use actions::LocalIter;
pub use numeric::{Histogram, Number, Stats};
pub use persist::StorageLevel;

use crate::partitioner::Layout;
use crate::plan::{Node, Planning, Resolved, Site, lineage_text};
use crate::{Context, Data, Result};

/// A resilient distributed dataset: records of type `T`, in partitions that are computed in parallel and can be
/// computed again when they are lost.
///
/// Transformations are lazy and cannot fail. Actions run a job, block until it ends, and return a [`Result`].
/// A clone is another handle to the same dataset.
///
/// # Closures
///
/// A closure runs in another process, so it must capture nothing; one that does fails to build. Each operation
/// has a `_with` form that carries a value to it:
///
/// ```
/// # let sc = firesteel::Context::builder().build()?;
/// let limit = 2;
/// let large = sc.parallelize(1..=4).filter_with(limit, |limit, n| n > limit);
/// assert_eq!(large.collect()?, [3, 4]);
/// # Ok::<(), firesteel::Error>(())
/// ```
///
/// # Options
///
/// An option is a `with_` method, chained to the call that it changes:
/// `pairs.reduce_by_key(|a, b| a + b).with_partitions(16)`.
#[must_use = "a dataset is lazy: nothing runs until an action is called on it"]
pub struct Rdd<T> {
    node: Arc<Node>,
    /// Set where the operation that made this dataset can give it any number of partitions at no cost.
    rebuild: Option<Rebuild>,
    records: PhantomData<fn() -> T>,
}

/// Holds nodes but never datasets, whose own `Rebuild`s would form a chain too long to drop.
#[derive(Clone)]
struct Rebuild {
    make: Arc<dyn Fn(Layout) -> Arc<Node> + Send + Sync>,
    /// The operation places records by the very keys that they end up with, so it can take a partitioner.
    by_key: bool,
}

impl<T> Clone for Rdd<T> {
    fn clone(&self) -> Self {
        Self { node: self.node.clone(), rebuild: self.rebuild.clone(), records: PhantomData }
    }
}

impl<T> fmt::Debug for Rdd<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Rdd[{}] {}", self.node.id, self.node.site)
    }
}

impl<T: Data> Rdd<T> {
    /// The application that this dataset belongs to.
    pub fn context(&self) -> &Context {
        &self.node.context
    }

    /// The number of partitions. It can fail, since input files are first listed now.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4).with_partitions(2).num_partitions()?, 2);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn num_partitions(&self) -> Result<usize> {
        Ok(self.node.resolve()?.partitions as usize)
    }

    /// The lineage, laid out as Spark prints it: each stage starts with its number of partitions.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().master("local[2]").build()?;
    /// let counts = sc.parallelize(1..=4).map(|n| (n % 2, 1)).reduce_by_key(|a, b| a + b);
    /// println!("{}", counts.to_debug_string()?);
    /// // (2) Rdd[2] reduce_by_key at src/main.rs:5
    /// //  +-(2) Rdd[1] map at src/main.rs:5
    /// //     |  Rdd[0] parallelize at src/main.rs:5
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn to_debug_string(&self) -> Result<String> {
        Ok(lineage_text(&self.node.lineage()?))
    }

    pub(crate) fn of(node: Arc<Node>) -> Self {
        Self { node, rebuild: None, records: PhantomData }
    }

    /// A dataset that is computed from this one.
    fn derive<U: Data>(
        &self,
        site: Site,
        planner: impl Fn(&Planning<'_>) -> Result<Resolved> + Send + Sync + 'static,
    ) -> Rdd<U> {
        Rdd::of(Node::new(self.context(), site, vec![self.node.clone()], Box::new(planner)))
    }

    /// A dataset that can be made again with another layout.
    fn adjustable(by_key: bool, make: impl Fn(Layout) -> Arc<Node> + Send + Sync + 'static) -> Self {
        Self {
            node: make(Layout::Default),
            rebuild: Some(Rebuild { make: Arc::new(make), by_key }),
            records: PhantomData,
        }
    }

    /// The result of an operation that lays out its own partitions: by key, unless it has no inputs.
    fn laid_out(
        context: &Context,
        site: Site,
        inputs: Vec<Arc<Node>>,
        planner: impl Fn(&Planning<'_>, &Layout) -> Result<Resolved> + Send + Sync + 'static,
    ) -> Self {
        let (context, planner) = (context.clone(), Arc::new(planner));
        Self::adjustable(!inputs.is_empty(), move |layout| {
            let planner = planner.clone();
            Node::new(&context, site, inputs.clone(), Box::new(move |planning| planner(planning, &layout)))
        })
    }

    /// Adds a last, narrow step to an operation that shuffles, so that `with_partitions` still reaches the shuffle.
    fn finished_by<U: Data>(self, site: Site, step: fn(&Self, Site) -> Rdd<U>) -> Rdd<U> {
        match self.rebuild {
            Some(Rebuild { make, .. }) => {
                Rdd::adjustable(false, move |layout| step(&Self::of(make(layout)), site).node)
            }
            None => step(&self, site),
        }
    }

    /// A dataset with no inputs. `planner` is told the number of partitions, if the user has chosen one.
    pub(crate) fn source(
        context: &Context,
        site: Site,
        planner: impl Fn(&Planning<'_>, Option<usize>) -> Result<Resolved> + Send + Sync + 'static,
    ) -> Self {
        Self::laid_out(context, site, Vec::new(), move |planning, layout| match layout {
            Layout::Count(count) => planner(planning, Some(Planning::asked(*count)? as usize)),
            _ => planner(planning, None),
        })
    }
}
