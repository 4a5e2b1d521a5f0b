//! Datasets made from values in the driver.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use crate::exec::{At, Stream};
use crate::plan::{Op, Planning, Resolved, Site};
use crate::{Context, Data, Error, Rdd, codec};

impl Context {
    /// Spreads the driver's own records over [`default_parallelism`](Self::default_parallelism) partitions,
    /// in order.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let numbers = sc.parallelize(1..=6).with_partitions(3);
    /// assert_eq!(numbers.collect()?, [1, 2, 3, 4, 5, 6]);
    /// # Ok::<(), firesteel::Error>(())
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

    /// The integers of a range, made on the executors.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(0..1_000_000u64).sum()?, 499_999_500_000);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn range<T: Data + TryInto<i128> + TryFrom<i128>>(&self, range: Range<T>) -> Rdd<T> {
        Rdd::source(self, Site::here("range"), move |planning, count| {
            let count = count.unwrap_or_else(|| planning.context().default_parallelism());
            let measure =
                |start: i128, end: i128| Some((start, u64::try_from(end.checked_sub(start)?.max(0)).ok()?));
            let bounds = range.start.clone().try_into().ok().zip(range.end.clone().try_into().ok());
            let (start, len) = bounds.and_then(|(start, end)| measure(start, end)).ok_or_else(|| {
                Error::usage("a range must fit in an i128, and hold fewer than 2^64 numbers")
            })?;
            let open = Op::new(&(start, len, count), |(start, len, count), at| {
                let numbers = slice(len, count, at.partition as usize);
                Ok(Stream::of_iter(numbers.filter_map(move |n| T::try_from(start + i128::from(n)).ok())))
            })?;
            Ok(Resolved::new(Planning::count(count)?, open, Vec::new()))
        })
    }

    /// A dataset of no partitions: the start for a loop of unions.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.empty::<u32>().num_partitions()?, 0);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn empty<T: Data>(&self) -> Rdd<T> {
        Rdd::source(self, Site::here("empty"), |planning, count| {
            planning.source(vec![Bytes::new(); count.unwrap_or(0)], Op::new(&(), |(), at| at.source::<T>())?)
        })
    }
}

/// Cuts `0..len` into `count` ranges of nearly equal length, where Spark does.
pub(crate) fn slices(len: u64, count: usize) -> impl Iterator<Item = Range<u64>> {
    (0..count).map(move |n| slice(len, count, n))
}

/// One of the [`slices`].
pub(crate) fn slice(len: u64, count: usize, n: usize) -> Range<u64> {
    let cut = |n: usize| (n as u128 * u128::from(len) / count as u128) as u64;
    cut(n)..cut(n + 1)
}
