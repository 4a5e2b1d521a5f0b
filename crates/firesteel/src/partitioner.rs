//! Which partition a key goes to.

use std::any::TypeId;

use bytes::Bytes;
use firesteel_conf::keys;
use firesteel_scheduler::Mapping;

use crate::exec::{At, Router};
use crate::hash::{partition_hash, spread};
use crate::plan::{Dependency, Op, Planning};
use crate::{Key, Result};

/// A partitioner with its types erased. Two that are equal place every key alike.
#[derive(Clone)]
pub(crate) struct Partitioning {
    pub(crate) partitions: u32,
    identity: (TypeId, Bytes),
    pub(crate) router: Op,
}

impl PartialEq for Partitioning {
    fn eq(&self, other: &Self) -> bool {
        self.partitions == other.partitions && self.identity == other.identity
    }
}

impl Partitioning {
    pub(crate) fn hash<K: Key>(partitions: u32) -> Result<Self> {
        let router = Op::new(&(partitions as usize), |partitions, _: &At| {
            Ok(Router::<K> {
                partitions,
                route: Box::new(move |key| spread(partition_hash(key), partitions)),
            })
        })?;
        Ok(Self { partitions, identity: (TypeId::of::<K>(), Bytes::new()), router })
    }
}

/// How the user wants an operation's result partitioned.
#[derive(Clone)]
pub(crate) enum Layout {
    Default,
    Count(usize),
}

impl Planning<'_> {
    /// The number of partitions after a shuffle, by Spark's rule.
    pub(crate) fn partitions_for(&self, layout: &Layout) -> Result<u32> {
        match layout {
            Layout::Count(count) => Self::asked(*count),
            Layout::Default => {
                let largest = self.inputs.iter().map(|input| input.resolved.partitions).max().unwrap_or(0);
                Ok(self.context().conf().get(&keys::DEFAULT_PARALLELISM).unwrap_or(largest).max(1))
            }
        }
    }

    /// By default, an input's own partitioning is kept, unless that would leave a far larger input with too
    /// few partitions.
    pub(crate) fn partitioning_for<K: Key>(&self, layout: &Layout) -> Result<Partitioning> {
        let wanted = self.partitions_for(layout)?;
        let existing = self.inputs.iter().filter_map(|input| input.resolved.partitioning.as_ref());
        match (layout, existing.max_by_key(|partitioning| partitioning.partitions)) {
            (Layout::Default, Some(existing))
                if self.inputs.len() == 1 || existing.partitions * 10 > wanted =>
            {
                Ok(existing.clone())
            }
            _ => Partitioning::hash::<K>(wanted),
        }
    }

    /// A shuffle of input `n`, unless its keys are in place already. `writer` is given the shuffle's id.
    pub(crate) fn regroup(
        &self,
        n: usize,
        partitioning: &Partitioning,
        writer: impl FnOnce(u32) -> Result<Op>,
    ) -> Result<Dependency> {
        if self.input(n).partitioning.as_ref() == Some(partitioning) {
            return Ok(Dependency::Narrow(Mapping::OneToOne));
        }
        self.shuffle(writer)
    }
}
