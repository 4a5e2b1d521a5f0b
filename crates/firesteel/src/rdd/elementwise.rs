//! Operations that work on one record at a time.

use crate::exec::{Kernel, each, flatten, transform};
use crate::partitioner::Partitioning;
use crate::plan::{Op, Planning, Resolved, Site};
use crate::ship::{Code, captures_nothing, rebuilt};
use crate::{Data, Rdd};

/// Whether an operation leaves every key where it is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Keys {
    Kept,
    Changed,
}

impl Keys {
    pub(super) fn of(self, planning: &Planning<'_>) -> Option<Partitioning> {
        planning.input(0).partitioning.clone().filter(|_| self == Self::Kept)
    }
}

impl<T: Data> Rdd<T> {
    /// Turns each record into another.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize(1..=3).map(|n| n * n).collect()?, [1, 4, 9]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn map<U: Data, F: Fn(T) -> U>(&self, f: F) -> Rdd<U> {
        captures_nothing!(f: F);
        self.map_with((), |(), record| rebuilt::<F>()(record))
    }

    /// [`map`](Self::map), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4).map_with(10, |factor, n| n * factor).collect()?, [10, 20, 30]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn map_with<S: Data, U: Data, F: Fn(&S, T) -> U>(&self, value: S, f: F) -> Rdd<U> {
        captures_nothing!(f: F);
        self.transform(Site::here("map"), Keys::Changed, value, |value, (), input, out| {
            each(input, out, |record| Ok(Some(rebuilt::<F>()(value, record))))
        })
    }

    /// [`map`](Self::map) by reference, so that the records of a cached dataset are not cloned.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let words = sc.parallelize(["fire", "steel"].map(String::from)).cache();
    /// assert_eq!(words.map_ref(|word| word.len()).collect()?, [4, 5]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn map_ref<U: Data, F: Fn(&T) -> U>(&self, f: F) -> Rdd<U> {
        captures_nothing!(f: F);
        self.map_ref_with((), |(), record| rebuilt::<F>()(record))
    }

    /// [`map_ref`](Self::map_ref), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4).cache().map_ref_with(10, |factor, n| n * factor).collect()?, [10, 20, 30]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn map_ref_with<S: Data, U: Data, F: Fn(&S, &T) -> U>(&self, value: S, f: F) -> Rdd<U> {
        captures_nothing!(f: F);
        self.transform(Site::here("map_ref"), Keys::Changed, value, |value, (), input, out| {
            while out.has_room()
                && let Some(record) = input.peek()
            {
                out.push(rebuilt::<F>()(value, record));
                input.skip();
            }
            Ok(())
        })
    }

    /// [`map`](Self::map) with state that cannot be serialized, such as a regex or a connection. `init` makes it
    /// once for each partition that has records.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let shouted = sc.parallelize(1..=2).map_init(String::new, |buffer, n| {
    ///     buffer.clear();
    ///     buffer.extend(std::iter::repeat_n('!', n));
    ///     buffer.len()
    /// });
    /// assert_eq!(shouted.collect()?, [1, 2]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn map_init<L: 'static, U: Data, I: Fn() -> L, F: Fn(&mut L, T) -> U>(
        &self,
        init: I,
        f: F,
    ) -> Rdd<U> {
        captures_nothing!(init: I, f: F);
        self.map_init_with((), |()| rebuilt::<I>()(), |state, record| rebuilt::<F>()(state, record))
    }

    /// [`map_init`](Self::map_init), with a value for `init`.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let scaled = sc.range(1..4).map_init_with(10, |factor| std::rc::Rc::new(*factor), |factor, n| n * **factor);
    /// assert_eq!(scaled.collect()?, [10, 20, 30]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn map_init_with<S: Data, L: 'static, U: Data, I, F>(&self, value: S, init: I, f: F) -> Rdd<U>
    where
        I: Fn(&S) -> L,
        F: Fn(&mut L, T) -> U,
    {
        captures_nothing!(init: I, f: F);
        self.transform(
            Site::here("map_init"),
            Keys::Changed,
            value,
            |value, state: &mut Option<L>, input, out| {
                let state = state.get_or_insert_with(|| rebuilt::<I>()(value));
                each(input, out, |record| Ok(Some(rebuilt::<F>()(state, record))))
            },
        )
    }

    /// Maps each record, and keeps the results that are `Some`.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize(['1', 'x', '3']).filter_map(|c| c.to_digit(10)).collect()?, [1, 3]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn filter_map<U: Data, F: Fn(T) -> Option<U>>(&self, f: F) -> Rdd<U> {
        captures_nothing!(f: F);
        self.filter_map_with((), |(), record| rebuilt::<F>()(record))
    }

    /// [`filter_map`](Self::filter_map), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4u32).filter_map_with(2, |base, n| n.checked_sub(*base)).collect()?, [0, 1]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn filter_map_with<S: Data, U: Data, F: Fn(&S, T) -> Option<U>>(&self, value: S, f: F) -> Rdd<U> {
        captures_nothing!(f: F);
        self.transform(Site::here("filter_map"), Keys::Changed, value, |value, (), input, out| {
            each(input, out, |record| Ok(rebuilt::<F>()(value, record)))
        })
    }

    /// Pairs each record with a key.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([10, 21]).key_by(|n| n % 10).collect()?, [(0, 10), (1, 21)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn key_by<K: Data, F: Fn(&T) -> K>(&self, f: F) -> Rdd<(K, T)> {
        captures_nothing!(f: F);
        self.key_by_with((), |(), record| rebuilt::<F>()(record))
    }

    /// [`key_by`](Self::key_by), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4).key_by_with(2, |modulus, n| n % modulus).keys().collect()?, [1, 0, 1]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn key_by_with<S: Data, K: Data, F: Fn(&S, &T) -> K>(&self, value: S, f: F) -> Rdd<(K, T)> {
        captures_nothing!(f: F);
        self.transform(Site::here("key_by"), Keys::Changed, value, |value, (), input, out| {
            each(input, out, |record| Ok(Some((rebuilt::<F>()(value, &record), record))))
        })
    }

    /// Keeps the records for which `f` is true.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize(1..=5).filter(|n| n % 2 == 1).collect()?, [1, 3, 5]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn filter<F: Fn(&T) -> bool>(&self, f: F) -> Self {
        captures_nothing!(f: F);
        self.filter_with((), |(), record| rebuilt::<F>()(record))
    }

    /// [`filter`](Self::filter), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4).filter_with(1, |least, n| n > least).collect()?, [2, 3]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn filter_with<S: Data, F: Fn(&S, &T) -> bool>(&self, value: S, f: F) -> Self {
        captures_nothing!(f: F);
        self.transform(Site::here("filter"), Keys::Kept, value, |value, (), input, out| {
            out.fill_with(|| Ok(input.next_where(|record| rebuilt::<F>()(value, record)))).map(drop)
        })
    }

    /// Turns each record into any number of others. The iterator may be far larger than memory.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize(1..=3).flat_map(|n| 0..n).collect()?, [0, 0, 1, 0, 1, 2]);
    /// # Ok::<(), firesteel::Error>(())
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
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4).flat_map_with(3, |end, n| n..*end).collect()?, [1, 2, 2]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn flat_map_with<S: Data, I, F>(&self, value: S, f: F) -> Rdd<I::Item>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        F: Fn(&S, T) -> I,
    {
        captures_nothing!(f: F);
        self.transform(Site::here("flat_map"), Keys::Changed, value, |value, unfinished, input, out| {
            flatten(unfinished, input, out, |record| Ok(rebuilt::<F>()(value, record).into_iter()))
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
            Ok(Resolved { allows_glimpse: true, ..planning.one_to_one(open).partitioned(keys.of(planning)) })
        })
    }
}
