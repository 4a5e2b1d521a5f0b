//! The smallest and the largest records, without a sort.

use std::cmp::Ordering;

use super::run::Summarise;
use crate::order::compare;
use crate::plan::Site;
use crate::ship::{captures_nothing, rebuilt};
use crate::{Data, Rdd, Result};

/// # Ranking
///
/// The order is that of [`sort_by`](Self::sort_by), and of equal records the earlier come first.
impl<T: Data> Rdd<T> {
    /// The `count` smallest records, ascending.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([3, 1, 2]).take_ordered(2)?, [1, 2]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn take_ordered(&self, count: usize) -> Result<Vec<T>>
    where
        T: PartialOrd,
    {
        self.least(Site::here("take_ordered"), count, (), |(), a, b| compare(a, b))
    }

    /// The `count` largest records, descending.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([0.5, 2.5, 1.5]).top(2)?, [2.5, 1.5]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn top(&self, count: usize) -> Result<Vec<T>>
    where
        T: PartialOrd,
    {
        self.least(Site::here("top"), count, (), |(), a, b| compare(b, a))
    }

    /// The smallest record, if there is any.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([3, 1, 2]).min()?, Some(1));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn min(&self) -> Result<Option<T>>
    where
        T: PartialOrd,
    {
        Ok(self.least(Site::here("min"), 1, (), |(), a, b| compare(a, b))?.pop())
    }

    /// The largest record, if there is any.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([3, 1, 2]).max()?, Some(3));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn max(&self) -> Result<Option<T>>
    where
        T: PartialOrd,
    {
        Ok(self.least(Site::here("max"), 1, (), |(), a, b| compare(b, a))?.pop())
    }

    /// The `count` records with the smallest keys, ascending.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([-3i32, 2, -1]).take_ordered_by_key(2, |n| n.abs())?, [-1, 2]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn take_ordered_by_key<K: PartialOrd, F: Fn(&T) -> K>(&self, count: usize, f: F) -> Result<Vec<T>> {
        captures_nothing!(f: F);
        self.take_ordered_by_key_with((), count, |(), record| rebuilt::<F>()(record))
    }

    /// [`take_ordered_by_key`](Self::take_ordered_by_key), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4).take_ordered_by_key_with(2i32, 1, |centre, n| centre.abs_diff(*n))?, [2]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn take_ordered_by_key_with<S: Data, K: PartialOrd, F: Fn(&S, &T) -> K>(
        &self,
        value: S,
        count: usize,
        f: F,
    ) -> Result<Vec<T>> {
        captures_nothing!(f: F);
        self.least(Site::here("take_ordered_by_key"), count, value, |value, a, b| {
            compare(&rebuilt::<F>()(value, a), &rebuilt::<F>()(value, b))
        })
    }

    /// The `count` records with the largest keys, descending.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let hits = sc.parallelize([('a', 5), ('b', 9), ('c', 7)]);
    /// assert_eq!(hits.top_by_key(2, |(_, hits)| *hits)?, [('b', 9), ('c', 7)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn top_by_key<K: PartialOrd, F: Fn(&T) -> K>(&self, count: usize, f: F) -> Result<Vec<T>> {
        captures_nothing!(f: F);
        self.top_by_key_with((), count, |(), record| rebuilt::<F>()(record))
    }

    /// [`top_by_key`](Self::top_by_key), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4).top_by_key_with(3i32, 1, |centre, n| centre.abs_diff(*n))?, [1]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn top_by_key_with<S: Data, K: PartialOrd, F: Fn(&S, &T) -> K>(
        &self,
        value: S,
        count: usize,
        f: F,
    ) -> Result<Vec<T>> {
        captures_nothing!(f: F);
        self.least(Site::here("top_by_key"), count, value, |value, a, b| {
            compare(&rebuilt::<F>()(value, b), &rebuilt::<F>()(value, a))
        })
    }

    /// `F` must capture nothing.
    pub(super) fn least<S: Data, F: Fn(&S, &T, &T) -> Ordering>(
        &self,
        site: Site,
        count: usize,
        value: S,
        _order: F,
    ) -> Result<Vec<T>> {
        if count == 0 {
            return Ok(Vec::new());
        }
        let of_partition: Summarise<(usize, S), T, Vec<T>> = |(count, value), records, _| {
            let mut least = Least::new(count, |a: &T, b: &T| rebuilt::<F>()(&value, a, b));
            records.for_each_ref(|record| {
                least.offer(record);
                Ok(())
            })?;
            Ok(least.finish())
        };
        let state = (count, value);
        let mut least = Least::new(count, |a: &T, b: &T| rebuilt::<F>()(&state.1, a, b));
        self.run(site, &state, of_partition, |records| {
            records.iter().for_each(|record| least.offer(record))
        })?;
        Ok(least.finish())
    }
}

/// Keeps up to twice the records wanted, and then drops the worse half. Most records fail one comparison.
struct Least<T, F> {
    count: usize,
    order: F,
    records: Vec<T>,
    /// The first `count` records are sorted, so the last of them is the one to beat.
    trimmed: bool,
}

impl<T: Clone, F: Fn(&T, &T) -> Ordering> Least<T, F> {
    fn new(count: usize, order: F) -> Self {
        Self { count, order, records: Vec::new(), trimmed: false }
    }

    #[inline]
    fn offer(&mut self, record: &T) {
        if !self.trimmed || (self.order)(record, &self.records[self.count - 1]).is_lt() {
            self.records.push(record.clone());
            if self.records.len() / 2 >= self.count {
                self.trim();
            }
        }
    }

    fn trim(&mut self) {
        self.records.sort_by(&self.order);
        self.records.truncate(self.count);
        self.trimmed = true;
    }

    fn finish(mut self) -> Vec<T> {
        self.trim();
        self.records
    }
}
