//! Datasets made from values in the driver.

use std::ops::Range;
use std::sync::Arc;

use crate::exec::At;
use crate::plan::{Op, Site};
use crate::{Context, Data, Rdd, codec};

impl Context {
    /// Spreads the driver's own records over [`default_parallelism`](Self::default_parallelism) partitions,
    /// in order.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let numbers = sc.parallelize(1..=6).with_partitions(3);
    /// assert_eq!(numbers.collect()?, [1, 2, 3, 4, 5, 6]);
    /// # firesteel::Result::Ok(())
    /// ```
    #[track_caller]
    pub fn parallelize<T: Data>(&self, records: impl IntoIterator<Item = T>) -> Rdd<T> {
        let records: Arc<Vec<T>> = Arc::new(records.into_iter().collect());
        Rdd::source(self, Site::here("parallelize"), move |planning, count| {
            let count = count.unwrap_or_else(|| planning.context().default_parallelism());
            let slice =
                |range: Range<u64>| codec::encode_frames(&records[range.start as usize..range.end as usize]);
            let partitions = slices(records.len() as u64, count).map(|range| Ok(slice(range)?.into()));
            planning.source(
                partitions.collect::<crate::Result<_>>()?,
                Op::new(&(), |(), at: &At| at.source::<T>())?,
            )
        })
    }
}

/// Cuts `0..len` into `count` ranges of nearly equal length, where Spark does.
pub(crate) fn slices(len: u64, count: usize) -> impl Iterator<Item = Range<u64>> {
    let cut = move |n: usize| (n as u128 * u128::from(len) / count as u128) as u64;
    (0..count).map(move |n| cut(n)..cut(n + 1))
}
