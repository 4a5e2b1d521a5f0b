//! Training data as the iterative algorithms want it: checked, cached in blocks, and summarised.

mod block;
mod summary;

use std::sync::Arc;

pub(crate) use block::Block;
use firesteel::{Data, Function, Rdd, Result, or_fail};
pub(crate) use summary::Summary;

use crate::pipeline::kept;
use crate::{Vector, usage};

/// From so many partitions on, results are first merged on executors.
const TREE_PARTITIONS: usize = 32;
/// The most numbers in a model that the driver holds.
const MAX_PARAMETERS: usize = 1 << 28;
/// Labels beyond this are more likely ids or measurements than classes.
const MAX_CLASSES: f64 = 10_000.0;

pub(crate) struct Training {
    pub(crate) blocks: Rdd<Arc<Block>>,
    pub(crate) summary: Summary,
}

impl Training {
    /// Fails for no data, NaN, or vectors of different lengths.
    pub(crate) fn of(data: &Rdd<(Vector, f64)>) -> Result<Self> {
        let blocks = kept(&data.map_partitions(|rows| {
            let mut rows = rows.peekable();
            std::iter::from_fn(move || or_fail(Block::gather(&mut rows)).map(Arc::new))
        }));
        let summary = aggregate(
            &blocks,
            (),
            Summary::default(),
            |(), summary, block| summary.add_block(block),
            Summary::merge,
        )?;
        Ok(Self { blocks, summary: summary.checked()? })
    }

    /// Labels must be 0, 1, 2 and so on. There are two at least.
    pub(crate) fn classes(&self) -> Result<usize> {
        let (labels, strange) = (&self.summary.labels, self.summary.fractional_label);
        match strange
            .or(Some(labels.min()).filter(|&min| min < 0.0))
            .or(Some(labels.max()).filter(|&max| max >= MAX_CLASSES))
        {
            Some(label) => Err(usage(format!(
                "{label} cannot be a class: labels must be 0, 1, 2 and so on, below {MAX_CLASSES}. Map yours to those, as -1 to 0"
            ))),
            None => Ok((labels.max() as usize + 1).max(2)),
        }
    }

    /// Refuses a model of `count` vectors that would not fit in memory.
    pub(crate) fn check_size(&self, count: usize) -> Result<()> {
        let len = self.summary.len();
        if count.saturating_mul(len) <= MAX_PARAMETERS {
            return Ok(());
        }
        Err(usage(format!(
            "{count} vectors of {len} features pass a model's limit of 2^28 numbers: use fewer of either"
        )))
    }

    /// Adds up an array of `len` numbers over all blocks.
    pub(crate) fn sum<S: Data>(
        &self,
        value: S,
        len: usize,
        add: impl Fn(&S, &Block, &mut [f64]) + Function,
    ) -> Result<Vec<f64>> {
        let value = self.blocks.context().broadcast((value, len))?;
        // The array is made where it is used, so that its zeros do not travel.
        let add = move |value: &firesteel::Broadcast<(S, usize)>, sums: &mut Vec<f64>, block: &Arc<Block>| {
            sums.resize(value.1, 0.0);
            add(&value.0, block, sums);
        };
        aggregate(&self.blocks, value, Vec::new(), add, |sums, more| {
            sums.resize(sums.len().max(more.len()), 0.0);
            sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
        })
    }
}

pub(crate) fn aggregate<T: Data, S: Data, C: Data>(
    data: &Rdd<T>,
    value: S,
    zero: C,
    add: impl Fn(&S, &mut C, &T) + Function,
    merge: impl Fn(&mut C, C) + Function,
) -> Result<C> {
    let add = move |value: &S, mut total: C, record: &T| {
        add(value, &mut total, record);
        total
    };
    let merge = move |_: &S, mut total: C, more: C| {
        merge(&mut total, more);
        total
    };
    match data.num_partitions()? {
        ..TREE_PARTITIONS => data.aggregate_with(value, zero, add, merge),
        _ => data.tree_aggregate_with(value, zero, add, merge),
    }
}

pub(crate) fn no_data() -> firesteel::Error {
    usage("the data is empty: check its path, and any filter or split before this")
}
