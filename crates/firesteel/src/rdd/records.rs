//! Operations that work on one record at a time.

use crate::exec::{Kernel, transform};
use crate::plan::{Op, Site};
use crate::ship::{Code, captures_nothing, rebuilt};
use crate::{Data, Rdd};

/// Whether an operation leaves every key where it is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Keys {
    Kept,
    Changed,
}

impl<T: Data> Rdd<T> {
    /// Turns each record into another.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize(1..=3).map(|n| n * n).collect()?, [1, 4, 9]);
    /// # firesteel::Result::Ok(())
    /// ```
    #[track_caller]
    pub fn map<U: Data, F: Fn(T) -> U>(&self, f: F) -> Rdd<U> {
        captures_nothing!(f: F);
        self.map_with((), |(), record| rebuilt::<F>()(record))
    }

    /// [`map`](Self::map), with a value for the closure.
    #[track_caller]
    pub fn map_with<S: Data, U: Data, F: Fn(&S, T) -> U>(&self, value: S, f: F) -> Rdd<U> {
        captures_nothing!(f: F);
        self.transform(Site::here("map"), Keys::Changed, value, |value, (), input, out| {
            while out.has_room()
                && let Some(record) = input.next()
            {
                out.push(rebuilt::<F>()(value, record));
            }
            Ok(())
        })
    }

    /// Keeps the records for which `f` is true.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize(1..=5).filter(|n| n % 2 == 1).collect()?, [1, 3, 5]);
    /// # firesteel::Result::Ok(())
    /// ```
    #[track_caller]
    pub fn filter<F: Fn(&T) -> bool>(&self, f: F) -> Self {
        captures_nothing!(f: F);
        self.filter_with((), |(), record| rebuilt::<F>()(record))
    }

    /// [`filter`](Self::filter), with a value for the closure.
    #[track_caller]
    pub fn filter_with<S: Data, F: Fn(&S, &T) -> bool>(&self, value: S, f: F) -> Self {
        captures_nothing!(f: F);
        self.transform(Site::here("filter"), Keys::Kept, value, |value, (), input, out| {
            while out.has_room()
                && let Some(record) = input.peek()
            {
                if !rebuilt::<F>()(value, record) {
                    input.skip();
                } else if let Some(record) = input.next() {
                    out.push(record);
                }
            }
            Ok(())
        })
    }

    /// Turns each record into any number of others. The iterator may be far larger than memory.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize(1..=3).flat_map(|n| 0..n).collect()?, [0, 0, 1, 0, 1, 2]);
    /// # firesteel::Result::Ok(())
    /// ```
    #[track_caller]
    pub fn flat_map<I, F>(&self, f: F) -> Rdd<I::Item>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        F: Fn(T) -> I,
    {
        captures_nothing!(f: F);
        self.flat_map_with((), |(), record| rebuilt::<F>()(record))
    }

    /// [`flat_map`](Self::flat_map), with a value for the closure.
    #[track_caller]
    pub fn flat_map_with<S: Data, I, F>(&self, value: S, f: F) -> Rdd<I::Item>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        F: Fn(&S, T) -> I,
    {
        captures_nothing!(f: F);
        self.transform(Site::here("flat_map"), Keys::Changed, value, |value, unfinished, input, out| {
            let unfinished: &mut Option<I::IntoIter> = unfinished;
            while let Some(mut items) = unfinished
                .take()
                .or_else(|| input.next().map(|record| rebuilt::<F>()(value, record).into_iter()))
            {
                if !out.fill_from(&mut items) {
                    *unfinished = Some(items);
                    break;
                }
            }
            Ok(())
        })
    }

    pub(super) fn transform<S: Data, L: Default + 'static, U: Data>(
        &self,
        site: Site,
        keys: Keys,
        value: S,
        kernel: Kernel<S, L, T, U>,
    ) -> Rdd<U> {
        let state = (Code(kernel), value);
        self.derive(site, move |planning| {
            let open =
                Op::new(&state, |(Code(kernel), value), at| Ok(transform(at.parent()?, value, kernel)))?;
            let partitioning = planning.input(0).partitioning.clone().filter(|_| keys == Keys::Kept);
            Ok(planning.one_to_one(open).partitioned(partitioning))
        })
    }
}
