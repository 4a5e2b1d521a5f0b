//! A dataset as the driver holds it.

use std::cell::Cell;
use std::collections::HashMap;
use std::fmt;
use std::panic::Location;
use std::sync::Arc;

use bytes::Bytes;
use firesteel_scheduler::{DatasetId, Mapping};
use parking_lot::Mutex;

use super::{Dependency, Keeping, Op, Resolved, SourceData};
use crate::driver::Resource;
use crate::{Context, Error, Result};

/// The most partitions of one dataset.
const MAX_PARTITIONS: usize = 1 << 24;
/// A source's data goes in the plan while it averages this much per partition.
const INLINE_BYTES_PER_PARTITION: usize = 512;
const INLINE_BYTES: usize = 64 << 10;

/// An operation, and the user's line that asked for it.
#[derive(Clone, Copy)]
pub(crate) struct Site {
    pub(crate) name: &'static str,
    pub(crate) location: &'static Location<'static>,
}

impl Site {
    #[track_caller]
    pub(crate) fn here(name: &'static str) -> Self {
        Self { name, location: CALLER.get().unwrap_or(Location::caller()) }
    }
}

thread_local! {
    static CALLER: Cell<Option<&'static Location<'static>>> = const { Cell::new(None) };
}

/// Calls `work`, and has pages, lineages and errors name `caller` for the operations that this thread asks for
/// meanwhile. A library uses it to show its user's line in place of its own. The outermost call counts.
///
/// ```
/// # let sc = firesteel::Context::builder().build()?;
/// #[track_caller]
/// fn evens(numbers: &firesteel::Rdd<u32>) -> firesteel::Rdd<u32> {
///     firesteel::on_behalf_of(std::panic::Location::caller(), || numbers.filter(|n| n % 2 == 0))
/// }
///
/// let (evens, line) = (evens(&sc.range(0..9)), line!());
/// assert!(format!("{evens:?}").ends_with(&format!(":{line}")));
/// # Ok::<(), firesteel::Error>(())
/// ```
pub fn on_behalf_of<R>(caller: &'static Location<'static>, work: impl FnOnce() -> R) -> R {
    struct Restore(Option<&'static Location<'static>>);

    impl Drop for Restore {
        fn drop(&mut self) {
            CALLER.set(self.0);
        }
    }

    let outer = Restore(CALLER.get());
    CALLER.set(outer.0.or(Some(caller)));
    work()
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}:{}", self.name, self.location.file(), self.location.line())
    }
}

/// Also keeps alive the values that the operation was given. It must hold no node: it is handed its inputs.
type Planner = Box<dyn Fn(&Planning<'_>) -> Result<Resolved> + Send + Sync>;

struct Definition {
    inputs: Vec<Arc<Node>>,
    planner: Planner,
    resolved: Option<Arc<Resolved>>,
}

pub(crate) struct Node {
    pub(crate) id: DatasetId,
    pub(crate) site: Site,
    definition: Mutex<Definition>,
    pub(crate) keeping: Mutex<Keeping>,
    pub(crate) context: Context,
}

/// A node of a lineage, with its inputs as positions in that lineage.
pub(crate) struct Ancestor {
    pub(crate) node: Arc<Node>,
    pub(crate) resolved: Arc<Resolved>,
    pub(crate) inputs: Vec<usize>,
    /// The ops that checkpoint and cache it.
    pub(crate) keepers: Vec<Op>,
}

impl Node {
    pub(crate) fn new(context: &Context, site: Site, inputs: Vec<Arc<Self>>, planner: Planner) -> Arc<Self> {
        Arc::new(Self {
            id: context.driver().new_dataset_id(),
            site,
            definition: Mutex::new(Definition { inputs, planner, resolved: None }),
            keeping: Mutex::default(),
            context: context.clone(),
        })
    }

    pub(crate) fn resolve(self: &Arc<Self>) -> Result<Arc<Resolved>> {
        if let Some(resolved) = &self.definition.lock().resolved {
            return Ok(resolved.clone());
        }
        self.lineage()?.pop().map(|own| own.resolved).ok_or_else(|| Error::bug("a lineage is empty"))
    }

    /// Resolves this node and all that it depends on, and lists them, inputs first. It does not recurse, since
    /// loops build lineages of any depth.
    pub(crate) fn lineage(self: &Arc<Self>) -> Result<Vec<Ancestor>> {
        let (mut lineage, mut positions) = (Vec::<Ancestor>::new(), HashMap::<DatasetId, usize>::new());
        let mut stack = vec![self.clone()];
        while let Some(node) = stack.pop() {
            if positions.contains_key(&node.id) {
                continue;
            }
            let mut definition = node.definition.lock();
            if definition.inputs.iter().any(|input| !input.context.is(&self.context)) {
                return Err(Error::usage(format!("{} combines datasets of two contexts", node.site)));
            }
            let inputs: Option<Vec<usize>> =
                definition.inputs.iter().map(|input| positions.get(&input.id).copied()).collect();
            let Some(inputs) = inputs else {
                stack.push(node.clone());
                stack.extend(definition.inputs.iter().rev().cloned());
                continue;
            };
            let resolved = match definition.resolved.clone() {
                Some(resolved) => resolved,
                None => {
                    let planning =
                        Planning { node: &node, inputs: inputs.iter().map(|&n| &lineage[n]).collect() };
                    let resolved =
                        (definition.planner)(&planning).map_err(|error| error.context(node.site))?;
                    definition.resolved.insert(Arc::new(resolved)).clone()
                }
            };
            let keepers = node.keeping.lock().ops().map_err(|error| error.context(node.site))?;
            drop(definition);
            positions.insert(node.id, lineage.len());
            lineage.push(Ancestor { node, resolved, inputs, keepers });
        }
        Ok(lineage)
    }

    /// Forgets the node's inputs: from now on `open` gives its partitions.
    pub(crate) fn cut_lineage(self: &Arc<Self>, open: Op) -> Result<()> {
        let old = self.resolve()?;
        let mut definition = self.definition.lock();
        definition.resolved = Some(Arc::new(
            Resolved::new(old.partitions, open, Vec::new()).partitioned(old.partitioning.clone()),
        ));
        let inputs = std::mem::take(&mut definition.inputs);
        // With the values that it holds.
        definition.planner = Box::new(|_| Err(Error::bug("a checkpointed dataset is planned again")));
        drop(definition);
        drop(inputs);
        Ok(())
    }
}

impl Drop for Node {
    /// Takes a long chain apart link by link, where the derived drop would overflow the stack.
    fn drop(&mut self) {
        let mut orphans = std::mem::take(&mut self.definition.get_mut().inputs);
        while let Some(orphan) = orphans.pop() {
            if let Some(mut last) = Arc::into_inner(orphan) {
                orphans.append(&mut last.definition.get_mut().inputs);
            }
        }
    }
}

/// What a planner can see and do. Its inputs are resolved, and it may run jobs on them.
pub(crate) struct Planning<'a> {
    pub(crate) node: &'a Node,
    pub(crate) inputs: Vec<&'a Ancestor>,
}

impl Planning<'_> {
    pub(crate) fn context(&self) -> &Context {
        &self.node.context
    }

    pub(crate) fn input(&self, n: usize) -> &Resolved {
        &self.inputs[n].resolved
    }

    /// A dataset whose partitions each come from the same partition of its one input.
    pub(crate) fn one_to_one(&self, open: Op) -> Resolved {
        let resolved =
            Resolved::new(self.input(0).partitions, open, vec![Dependency::Narrow(Mapping::OneToOne)]);
        Resolved { input_bytes: self.input(0).input_bytes, ..resolved }
    }

    /// `writer` is given the new shuffle's id.
    pub(crate) fn shuffle(&self, writer: impl FnOnce(u32) -> Result<Op>) -> Result<Dependency> {
        let driver = self.context().driver();
        let id = driver.new_shuffle_id();
        Ok(Dependency::Shuffle { id, writer: writer(id.0)?, _files: driver.lease(Resource::Shuffle(id)) })
    }

    /// A dataset with no inputs. Each partition starts from its own frames.
    pub(crate) fn source(&self, partitions: Vec<Bytes>, open: Op) -> Result<Resolved> {
        Ok(self.prepare(Resolved::new(Self::count(partitions.len())?, open, Vec::new()), partitions))
    }

    /// Gives each partition of `resolved` frames of its own, which its task reads with `At::source`.
    pub(crate) fn prepare(&self, mut resolved: Resolved, partitions: Vec<Bytes>) -> Resolved {
        let bytes: usize = partitions.iter().map(Bytes::len).sum();
        resolved.source = if bytes <= INLINE_BYTES + INLINE_BYTES_PER_PARTITION * partitions.len() {
            SourceData::Inline(partitions)
        } else {
            resolved.lease = Some(self.context().driver().keep_source(self.node.id, partitions));
            SourceData::OnDriver
        };
        resolved
    }

    /// Checks a number of partitions that the user asked for.
    pub(crate) fn asked(partitions: usize) -> Result<u32> {
        match partitions {
            0 => Err(Error::usage("the number of partitions must be at least 1")),
            _ => Self::count(partitions),
        }
    }

    pub(crate) fn count(partitions: usize) -> Result<u32> {
        if partitions > MAX_PARTITIONS {
            return Err(Error::usage(format!("{partitions} partitions pass the limit of {MAX_PARTITIONS}")));
        }
        Ok(partitions as u32)
    }
}
