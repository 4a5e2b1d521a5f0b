//! Operations on whole partitions.

use std::fmt::Display;

use super::elementwise::Keys;
use crate::exec::{At, Batch, Pipe, Stream};
use crate::io::Lines;
use crate::plan::{Op, Site};
use crate::ship::{Code, captures_nothing, rebuilt};
use crate::{Data, Rdd, Records, Result, Text};

pub(super) type Pipeline<S, T, U> = fn(S, Stream<T>, &At) -> Result<Stream<U>>;

impl<T: Data> Rdd<T> {
    /// Turns each partition's iterator into another. This is the place to set up what cannot be serialized,
    /// such as a connection.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let sums = sc.parallelize(1..=4).with_partitions(2).map_partitions(|numbers| [numbers.sum::<i32>()]);
    /// assert_eq!(sums.collect()?, [3, 7]);
    /// # Ok::<(), firesteel::Error>(())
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
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let scaled = sc.range(1..4).map_partitions_with(10, |factor, part| part.map(move |n| n * factor));
    /// assert_eq!(scaled.collect()?, [10, 20, 30]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn map_partitions_with<S: Data, I, F>(&self, value: S, f: F) -> Rdd<I::Item>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        F: Fn(S, Records<T>) -> I,
    {
        captures_nothing!(f: F);
        self.pipeline(Site::here("map_partitions"), Keys::Changed, value, |value, input, at| {
            Ok(Stream::of_iter(rebuilt::<F>()(value, Records::new(input, at)).into_iter()))
        })
    }

    /// [`map_partitions`](Self::map_partitions), with the partition's number. In the `_with` form, ask
    /// [`Records::partition_index`].
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let sizes = sc.range(0..5).with_partitions(2).map_partitions_with_index(|index, part| [(index, part.count())]);
    /// assert_eq!(sizes.collect()?, [(0, 2), (1, 3)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn map_partitions_with_index<I, F>(&self, f: F) -> Rdd<I::Item>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        F: Fn(usize, Records<T>) -> I,
    {
        captures_nothing!(f: F);
        self.map_partitions(|records| rebuilt::<F>()(records.partition_index(), records))
    }

    /// Gathers each partition into one record, which must fit in memory.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(0..4).with_partitions(2).glom().collect()?, [[0, 1], [2, 3]]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn glom(&self) -> Rdd<Vec<T>> {
        self.pipeline(Site::here("glom"), Keys::Changed, (), |(), input, _| {
            Ok(Stream::of_one(input.collect()?))
        })
    }

    /// Runs a program for each partition, with one record on each line of its input, and gives the lines of its
    /// output. No shell is involved unless you name one. The task fails unless the program succeeds.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(8..11).pipe(["tr", "0-9", "a-j"]).collect()?, ["i", "j", "ba"]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn pipe(&self, command: impl IntoIterator<Item: Into<String>>) -> Rdd<Text>
    where
        T: Display,
    {
        let command: Vec<String> = command.into_iter().map(Into::into).collect();
        self.pipeline(Site::here("pipe"), Keys::Changed, command, |command, input, _| {
            let mut lines = Lines::of_output(Pipe::start(&command, input)?);
            Ok(Stream::new(move || Ok(lines.next_batch()?.map(Batch::Owned))))
        })
    }

    pub(super) fn pipeline<S: Data, U: Data>(
        &self,
        site: Site,
        keys: Keys,
        value: S,
        pipeline: Pipeline<S, T, U>,
    ) -> Rdd<U> {
        let state = (Code(pipeline), value);
        self.derive(site, move |planning| {
            let open = Op::new(&state, |(Code(pipeline), value), at| pipeline(value, at.parent()?, at))?;
            Ok(planning.one_to_one(open).partitioned(keys.of(planning)))
        })
    }
}
