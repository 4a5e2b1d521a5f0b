//! Choosing a partitioner, and finding out whether keys are in place already.

use std::any::{Any, TypeId};
use std::sync::Arc;

use bytes::Bytes;
use firesteel_conf::keys;
use firesteel_scheduler::Mapping;

use super::{HashPartitioner, Partitioner};
use crate::exec::{At, Router, write_pairs};
use crate::plan::{Dependency, Op, Planning};
use crate::{Data, Key, Result, codec};

/// A task that sorts, groups or joins holds its whole partition, and is fastest if that fits the processor's cache.
const REDUCERS_PER_MAP: u64 = 8;
/// Beyond this, shuffle blocks get too small.
const MAX_PARTITIONS_BY_SIZE: u64 = 256;

type Route<K> = Box<dyn Fn(&K) -> usize + Send + Sync>;

/// A partitioner with its types erased. Two that are equal place every key alike.
#[derive(Clone)]
pub(crate) struct Partitioning {
    pub(crate) partitions: u32,
    identity: (TypeId, Bytes),
    /// Gives a task its `Router`.
    pub(crate) router: Op,
    /// A `Route`, for the driver. It also keeps alive any broadcast that the partitioner holds.
    route: Arc<dyn Any + Send + Sync>,
}

impl PartialEq for Partitioning {
    fn eq(&self, other: &Self) -> bool {
        self.partitions == other.partitions && self.identity == other.identity
    }
}

impl Partitioning {
    pub(crate) fn of<K: 'static, P: Partitioner<K>>(partitioner: P) -> Result<Self> {
        Ok(Self {
            partitions: Planning::asked(partitioner.partitions())?,
            identity: (TypeId::of::<P>(), codec::encode(&partitioner)?.into()),
            router: Op::new(&partitioner, |partitioner: P, _: &At| {
                Ok(Router::<K> {
                    partitions: partitioner.partitions(),
                    route: Box::new(move |key| partitioner.partition(key)),
                })
            })?,
            route: Arc::new(Box::new(move |key: &K| partitioner.partition(key)) as Route<K>),
        })
    }

    pub(crate) fn partition_of<K: 'static>(&self, key: &K) -> Option<u32> {
        let partition = self.route.downcast_ref::<Route<K>>()?(key);
        u32::try_from(partition).ok().filter(|&partition| partition < self.partitions)
    }
}

/// How the user wants an operation's result partitioned.
#[derive(Clone)]
pub(crate) enum Layout {
    Default,
    Count(usize),
    By(Result<Partitioning>),
}

impl Planning<'_> {
    /// The number of partitions after a shuffle. By default it follows Spark's rule, or the size of the input if that
    /// gives more.
    pub(crate) fn partitions_for(&self, layout: &Layout) -> Result<u32> {
        self.partitions_at_least(layout, self.partitions_by_size())
    }

    fn partitions_at_least(&self, layout: &Layout, least_by_default: u32) -> Result<u32> {
        match layout {
            Layout::Count(count) => Self::asked(*count),
            Layout::By(partitioning) => Ok(partitioning.clone()?.partitions),
            Layout::Default => {
                let largest = self.inputs.iter().map(|input| input.resolved.partitions).max().unwrap_or(0);
                Ok(self
                    .context()
                    .conf()
                    .get(&keys::DEFAULT_PARALLELISM)
                    .unwrap_or(largest.max(least_by_default))
                    .max(1))
            }
        }
    }

    /// In whole rounds of the cores. 0 for a small input.
    fn partitions_by_size(&self) -> u32 {
        let bytes: u64 = self.inputs.iter().map(|input| input.resolved.input_bytes).sum();
        let each = self.context().conf().get(&keys::MAX_PARTITION_BYTES).div_ceil(REDUCERS_PER_MAP);
        let cores = self.context().default_parallelism() as u64;
        (bytes / each.max(1)).min(MAX_PARTITIONS_BY_SIZE).next_multiple_of(cores) as u32
    }

    /// By default, an input's own partitioning is kept, unless that would leave a far larger input with too
    /// few partitions.
    pub(crate) fn partitioning_for<K: Key>(&self, layout: &Layout) -> Result<Partitioning> {
        self.partitioning_in::<K>(layout, self.partitions_for(layout)?)
    }

    fn partitioning_in<K: Key>(&self, layout: &Layout, wanted: u32) -> Result<Partitioning> {
        let existing = self.inputs.iter().filter_map(|input| input.resolved.partitioning.as_ref());
        match (layout, existing.max_by_key(|partitioning| partitioning.partitions)) {
            (Layout::By(partitioning), _) => partitioning.clone(),
            (Layout::Default, Some(existing))
                if self.inputs.len() == 1 || existing.partitions * 10 > wanted =>
            {
                Ok(existing.clone())
            }
            _ => Partitioning::of::<K, _>(HashPartitioner::new(wanted as usize)),
        }
    }

    /// For an operation that combines before it shuffles, so that the size of its input says little.
    pub(crate) fn partitioning_for_combined<K: Key>(&self, layout: &Layout) -> Result<Partitioning> {
        self.partitioning_in::<K>(layout, self.partitions_at_least(layout, 0)?)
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

    /// [`Self::regroup`] for pairs that are moved as they are.
    pub(crate) fn regroup_pairs<K: Data, V: Data>(
        &self,
        n: usize,
        partitioning: &Partitioning,
    ) -> Result<Dependency> {
        self.regroup(n, partitioning, |id| Op::new(&(id, partitioning.router.clone()), write_pairs::<K, V>))
    }
}
