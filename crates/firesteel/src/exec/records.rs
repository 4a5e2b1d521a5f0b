//! A partition as the user's code sees it.

use std::fmt;

use super::panics::abort_task;
use super::{At, Cursor, Stream};

/// An iterator over the records of one partition.
///
/// If the partition cannot be read to its end, the task unwinds and fails: the iterator never ends early.
#[must_use = "iterators are lazy"]
pub struct Records<T> {
    stream: Stream<T>,
    cursor: Cursor<T>,
    partition: usize,
}

impl<T: Clone> Records<T> {
    pub(crate) fn new(stream: Stream<T>, at: &At) -> Self {
        Self { stream, cursor: Cursor::default(), partition: at.partition as usize }
    }

    /// The number of the partition that these records are.
    pub fn partition_index(&self) -> usize {
        self.partition
    }

    #[inline]
    fn refill(&mut self) -> bool {
        self.cursor.refill(&mut self.stream).unwrap_or_else(|error| abort_task(error))
    }

    /// The record of a partition that has exactly one, such as a block of arrays; anything else fails the task. Unlike
    /// `next`, it reads to the end, which a partition needs to be cached.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let blocks = sc.range(0..5).with_partitions(2).glom();
    /// assert_eq!(blocks.map_partitions(|block| [block.single().len()]).collect()?, [2, 3]);
    /// assert!(sc.range(0..5).with_partitions(2).map_partitions(|numbers| [numbers.single()]).count().is_err());
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn single(mut self) -> T {
        match (self.next(), self.next()) {
            (Some(record), None) => record,
            _ => abort_task(crate::Error::usage(format!(
                "`single`: partition {} does not have exactly one record",
                self.partition
            ))),
        }
    }

    /// Visits the remaining records by reference, so that those of a cached dataset are not cloned.
    #[inline]
    pub fn for_each_ref(mut self, mut visit: impl FnMut(&T)) {
        while self.refill() {
            while let Some(record) = self.cursor.peek() {
                visit(record);
                self.cursor.skip();
            }
        }
    }
}

/// The value, or else the end of the task with that error: for an iterator that a closure returns, which has no other
/// way to fail.
///
/// ```
/// # let sc = firesteel::Context::builder().build()?;
/// let texts = sc.parallelize(["1", "two"].map(String::from));
/// let numbers = texts.map_partitions(|texts| texts.map(|text| firesteel::or_fail(text.parse::<u32>())));
/// assert!(numbers.collect().unwrap_err().to_string().contains("invalid digit"));
/// # Ok::<(), firesteel::Error>(())
/// ```
///
/// # Panics
///
/// With the error, outside a task.
#[inline]
pub fn or_fail<T, E: Into<Box<dyn std::error::Error>>>(result: Result<T, E>) -> T {
    result.unwrap_or_else(|error| abort_task(crate::Error::other(error)))
}

impl<T: Clone> Iterator for Records<T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        self.refill();
        self.cursor.next()
    }
}

impl<T: Clone> std::iter::FusedIterator for Records<T> {}

impl<T> fmt::Debug for Records<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Records").finish_non_exhaustive()
    }
}
