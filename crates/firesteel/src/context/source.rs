//! Datasets from sources that users and libraries define.

use std::sync::Arc;

use crate::exec::{At, Stream};
use crate::plan::{Node, Op, Site};
use crate::{Context, Data, Rdd, Result, codec};

/// Where the records of a new kind of dataset come from: a database, a queue, a generator.
///
/// ```
/// use firesteel::{Result, Source};
///
/// #[derive(Clone, serde::Serialize, serde::Deserialize)]
/// struct TimesTables {
///     up_to: u32,
/// }
///
/// impl Source for TimesTables {
///     type Partition = u32;
///     type Record = u32;
///
///     fn partitions(&self) -> Result<Vec<u32>> {
///         Ok((1..=self.up_to).collect())
///     }
///
///     fn compute(self, factor: u32) -> Result<impl Iterator<Item = Result<u32>>> {
///         Ok((1..=self.up_to).map(move |n| Ok(n * factor)))
///     }
/// }
///
/// # let sc = firesteel::Context::builder().build()?;
/// assert_eq!(sc.source(TimesTables { up_to: 2 }).collect()?, [1, 2, 2, 4]);
/// # Ok::<(), firesteel::Error>(())
/// ```
pub trait Source: Data {
    /// What a task needs to know to read its share, such as a range of keys.
    type Partition: Data;
    /// The dataset's records.
    type Record: Data;

    /// Divides the work. Runs once, in the driver, at the first action.
    fn partitions(&self) -> Result<Vec<Self::Partition>>;

    /// Reads one partition, in a task. It may run again after a fault, and must then give the same records in the
    /// same order. An error fails the task; [`Error::other`](crate::Error::other) wraps any.
    fn compute(self, partition: Self::Partition) -> Result<impl Iterator<Item = Result<Self::Record>>>;

    /// The hosts on which a partition is cheapest to read, named as their workers are.
    fn preferred_hosts(&self, partition: &Self::Partition) -> Vec<String> {
        let _ = partition;
        Vec::new()
    }
}

impl Context {
    /// The dataset of a [`Source`].
    #[track_caller]
    pub fn source<S: Source>(&self, source: S) -> Rdd<S::Record> {
        let planner = move |planning: &crate::plan::Planning<'_>| {
            let partitions = source.partitions()?;
            let mut resolved =
                planning.source(codec::encode_each(&partitions)?, Op::new(&source, open::<S>)?)?;
            let hosts: Arc<[Vec<String>]> =
                partitions.iter().map(|partition| source.preferred_hosts(partition)).collect();
            if hosts.iter().any(|hosts| !hosts.is_empty()) {
                resolved.preferred_hosts = hosts;
            }
            Ok(resolved)
        };
        Rdd::of(Node::new(self, Site::here("source"), Vec::new(), Box::new(planner)))
    }
}

fn open<S: Source>(source: S, at: &At) -> Result<Stream<S::Record>> {
    let mut records = source.compute(at.prepared()?)?.fuse();
    Ok(Stream::filled(move |out| {
        while out.has_room()
            && let Some(record) = records.next()
        {
            out.push(record?);
        }
        Ok(())
    }))
}
