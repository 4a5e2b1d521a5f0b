//! Operations on whole partitions, and on their number.

use crate::exec::{At, MapOutput, Stream};
use crate::hash::{partition_hash, spread};
use crate::partitioner::Layout;
use crate::plan::{Op, Resolved, Site};
use crate::ship::{Code, captures_nothing, rebuilt};
use crate::{Data, Rdd, Records, Result};

pub(super) type Pipeline<S, T, U> = fn(S, Stream<T>, &At) -> Result<Stream<U>>;

impl<T: Data> Rdd<T> {
    /// Turns each partition's iterator into another. This is the place to set up what cannot be serialized,
    /// such as a connection.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let sums = sc.parallelize(1..=4).with_partitions(2).map_partitions(|numbers| [numbers.sum::<i32>()]);
    /// assert_eq!(sums.collect()?, [3, 7]);
    /// # firesteel::Result::Ok(())
    /// ```
    #[track_caller]
    pub fn map_partitions<I, F>(&self, f: F) -> Rdd<I::Item>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        F: Fn(Records<T>) -> I,
    {
        captures_nothing!(f: F);
        self.map_partitions_with((), |(), records| rebuilt::<F>()(records))
    }

    /// [`map_partitions`](Self::map_partitions), with a value. Each partition owns a copy, so the iterator that
    /// it returns can keep it.
    #[track_caller]
    pub fn map_partitions_with<S: Data, I, F>(&self, value: S, f: F) -> Rdd<I::Item>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        F: Fn(S, Records<T>) -> I,
    {
        captures_nothing!(f: F);
        self.pipeline(Site::here("map_partitions"), value, |value, input, _| {
            Ok(Stream::of_iter(rebuilt::<F>()(value, Records::new(input)).into_iter()))
        })
    }

    /// This dataset in exactly `count` partitions.
    ///
    /// Chained to a source or to an operation that shuffles, it sets that operation's number of partitions and
    /// costs nothing. After any other, it shuffles.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let sums = sc.parallelize([(1, 2), (1, 3)]).reduce_by_key(|a, b| a + b).with_partitions(16);
    /// assert_eq!(sums.num_partitions()?, 16);
    /// # firesteel::Result::Ok(())
    /// ```
    #[track_caller]
    pub fn with_partitions(&self, count: usize) -> Self {
        match &self.rebuild {
            Some(rebuild) => Self::of(rebuild(Layout::Count(count))),
            None => self.repartition(count),
        }
    }

    /// Deals the records evenly over `count` partitions, through a shuffle.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let sizes = sc.parallelize(0..9).with_partitions(1).repartition(3).map_partitions(|part| [part.count()]);
    /// assert_eq!(sizes.collect()?, [3, 3, 3]);
    /// # firesteel::Result::Ok(())
    /// ```
    #[track_caller]
    pub fn repartition(&self, count: usize) -> Self {
        self.derive(Site::here("repartition"), move |planning| {
            let partitions = planning.partitions_for(&Layout::Count(count))?;
            let shuffle =
                planning.shuffle(|id| Op::new(&(id, count), |(id, count), at| deal::<T>(at, id, count)))?;
            Ok(Resolved::new(partitions, Op::new(&(), |(), at| at.wide::<T>(0))?, vec![shuffle]))
        })
    }

    pub(super) fn pipeline<S: Data, U: Data>(
        &self,
        site: Site,
        value: S,
        pipeline: Pipeline<S, T, U>,
    ) -> Rdd<U> {
        let state = (Code(pipeline), value);
        self.derive(site, move |planning| {
            Ok(planning.one_to_one(Op::new(&state, |(Code(pipeline), value), at| {
                pipeline(value, at.parent()?, at)
            })?))
        })
    }
}

/// Round robin is safe to repeat, since a partition always has the same records in the same order.
fn deal<T: Data>(at: &At, shuffle: u32, count: usize) -> Result<Vec<u8>> {
    let records = at.open::<T>()?;
    let mut output = MapOutput::new(at, shuffle, count);
    let mut last = spread(partition_hash(&at.partition), count);
    output.write(records, |_| {
        last = if last + 1 == count { 0 } else { last + 1 };
        Ok(last)
    })?;
    output.commit()
}
