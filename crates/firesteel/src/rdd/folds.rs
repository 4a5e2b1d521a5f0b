//! Actions that fold a dataset into one value.

use serde::{Deserialize, Serialize};

use super::elementwise::Keys;
use super::run::Summarise;
use crate::exec::{At, Stream};
use crate::plan::Site;
use crate::ship::{captures_nothing, rebuilt};
use crate::{Data, Partitioner, Rdd, Records, Result};

/// The most partial results that one task of a tree merges, or the driver at its root.
const FAN_IN: usize = 8;

/// # Folding
///
/// Partial results are merged in the order of their partitions, so a closure must be associative but need not be
/// commutative, and a sum of floats is the same on every run.
impl<T: Data> Rdd<T> {
    /// Merges all records with `f`. `None` if there are none.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..5).reduce(|a, b| a * b)?, Some(24));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn reduce<F: Fn(T, T) -> T>(&self, f: F) -> Result<Option<T>> {
        captures_nothing!(f: F);
        self.reduce_with((), |(), a, b| rebuilt::<F>()(a, b))
    }

    /// [`reduce`](Self::reduce), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4).reduce_with(4, |modulus, a, b| (a + b) % modulus)?, Some(2));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn reduce_with<S: Data, F: Fn(&S, T, T) -> T>(&self, value: S, f: F) -> Result<Option<T>> {
        captures_nothing!(f: F);
        let mut total = None;
        self.run(Site::here("reduce"), &value, reduce_partition::<S, T, F>, |partial| {
            total = total.take().into_iter().chain(partial).reduce(|a, b| rebuilt::<F>()(&value, a, b));
        })?;
        Ok(total)
    }

    /// Merges all records with `f`, starting from `zero`: as in Spark, in each partition and once more to merge those.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..5).fold(0, |a, b| a + b)?, 10);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn fold<F: Fn(T, T) -> T>(&self, zero: T, f: F) -> Result<T> {
        captures_nothing!(f: F);
        self.fold_with((), zero, |(), a, b| rebuilt::<F>()(a, b))
    }

    /// [`fold`](Self::fold), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4).fold_with(4, 0, |modulus, a, b| (a + b) % modulus)?, 2);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn fold_with<S: Data, F: Fn(&S, T, T) -> T>(&self, value: S, zero: T, f: F) -> Result<T> {
        captures_nothing!(f: F);
        let of_partition: Summarise<(S, T), T, T> = |(value, zero), records, at| {
            Ok(Records::new(records, at).fold(zero, |a, b| rebuilt::<F>()(&value, a, b)))
        };
        self.fold_partitions(Site::here("fold"), (value, zero), of_partition, rebuilt::<F>())
    }

    /// Folds the records into another type: `add` within a partition and `merge` between them, each from `zero`.
    /// Records come by reference, so those of a cached dataset are not cloned.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let (sum, count) = sc.range(1..5).aggregate((0, 0), |(sum, n), x| (sum + x, n + 1), |a, b| (a.0 + b.0, a.1 + b.1))?;
    /// assert_eq!((sum, count), (10, 4));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn aggregate<C: Data, A, M>(&self, zero: C, add: A, merge: M) -> Result<C>
    where
        A: Fn(C, &T) -> C,
        M: Fn(C, C) -> C,
    {
        captures_nothing!(add: A, merge: M);
        self.aggregate_with(
            (),
            zero,
            |(), c, record| rebuilt::<A>()(c, record),
            |(), a, b| rebuilt::<M>()(a, b),
        )
    }

    /// [`aggregate`](Self::aggregate), with a value for the closures.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4).aggregate_with(10, 0, |k, sum, n| sum + k * n, |_, a, b| a + b)?, 60);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn aggregate_with<S: Data, C: Data, A, M>(&self, value: S, zero: C, add: A, merge: M) -> Result<C>
    where
        A: Fn(&S, C, &T) -> C,
        M: Fn(&S, C, C) -> C,
    {
        captures_nothing!(add: A, merge: M);
        self.fold_partitions(
            Site::here("aggregate"),
            (value, zero),
            aggregate_partition::<S, T, C, A>,
            rebuilt::<M>(),
        )
    }

    /// [`reduce`](Self::reduce) for many partitions or large records: executors merge the partial results, eight at a
    /// time, until at most eight are left for the driver.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(0..100).with_partitions(20).tree_reduce(|a, b| a + b)?, Some(4950));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn tree_reduce<F: Fn(T, T) -> T>(&self, f: F) -> Result<Option<T>> {
        captures_nothing!(f: F);
        self.tree_reduce_with((), |(), a, b| rebuilt::<F>()(a, b))
    }

    /// [`tree_reduce`](Self::tree_reduce), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4).tree_reduce_with(4, |modulus, a, b| (a + b) % modulus)?, Some(2));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn tree_reduce_with<S: Data, F: Fn(&S, T, T) -> T>(&self, value: S, f: F) -> Result<Option<T>> {
        captures_nothing!(f: F);
        let mut level = self.clone();
        while level.num_partitions()? > FAN_IN {
            let partials = level.pipeline(
                Site::here("tree_reduce"),
                Keys::Changed,
                value.clone(),
                |value, records, at| {
                    let group = at.partition as usize / FAN_IN;
                    Ok(Stream::of_iter(
                        reduce_partition::<S, T, F>(value, records, at)?
                            .into_iter()
                            .map(move |partial| (group, partial)),
                    ))
                },
            );
            level = partials.partition_by(Numbered(level.num_partitions()?.div_ceil(FAN_IN))).values();
        }
        level.reduce_with(value, |value, a, b| rebuilt::<F>()(value, a, b))
    }

    /// [`aggregate`](Self::aggregate), with the partial results merged as in [`tree_reduce`](Self::tree_reduce).
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(0..100).with_partitions(20).tree_aggregate(0u64, |n, _| n + 1, |a, b| a + b)?, 100);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn tree_aggregate<C: Data, A, M>(&self, zero: C, add: A, merge: M) -> Result<C>
    where
        A: Fn(C, &T) -> C,
        M: Fn(C, C) -> C,
    {
        captures_nothing!(add: A, merge: M);
        self.tree_aggregate_with(
            (),
            zero,
            |(), c, record| rebuilt::<A>()(c, record),
            |(), a, b| rebuilt::<M>()(a, b),
        )
    }

    /// [`tree_aggregate`](Self::tree_aggregate), with a value for the closures.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4).tree_aggregate_with(10, 0, |k, sum, n| sum + k * n, |_, a, b| a + b)?, 60);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn tree_aggregate_with<S: Data, C: Data, A, M>(
        &self,
        value: S,
        zero: C,
        add: A,
        merge: M,
    ) -> Result<C>
    where
        A: Fn(&S, C, &T) -> C,
        M: Fn(&S, C, C) -> C,
    {
        captures_nothing!(add: A, merge: M);
        let state = (value.clone(), zero.clone());
        let partials =
            self.pipeline(Site::here("tree_aggregate"), Keys::Changed, state, |state, records, at| {
                aggregate_partition::<S, T, C, A>(state, records, at).map(Stream::of_one)
            });
        let total = partials.tree_reduce_with(value.clone(), |value, a, b| rebuilt::<M>()(value, a, b))?;
        Ok(total.into_iter().fold(zero, |zero, total| rebuilt::<M>()(&value, zero, total)))
    }

    fn fold_partitions<S: Data, C: Data>(
        &self,
        site: Site,
        state: (S, C),
        of_partition: Summarise<(S, C), T, C>,
        merge: impl Fn(&S, C, C) -> C,
    ) -> Result<C> {
        let mut total = None;
        self.run(site, &state, of_partition, |partial| {
            total = Some(merge(&state.0, total.take().unwrap_or_else(|| state.1.clone()), partial));
        })?;
        Ok(total.unwrap_or(state.1))
    }
}

fn reduce_partition<S, T: Data, F: Fn(&S, T, T) -> T>(
    value: S,
    records: Stream<T>,
    at: &At,
) -> Result<Option<T>> {
    Ok(Records::new(records, at).reduce(|a, b| rebuilt::<F>()(&value, a, b)))
}

fn aggregate_partition<S, T, C, A: Fn(&S, C, &T) -> C>(
    (value, mut total): (S, C),
    mut records: Stream<T>,
    _: &At,
) -> Result<C> {
    while let Some(batch) = records.next()? {
        total = batch.iter().fold(total, |total, record| rebuilt::<A>()(&value, total, record));
    }
    Ok(total)
}

/// For keys that are the number of their partition.
#[derive(Clone, Serialize, Deserialize)]
struct Numbered(usize);

impl Partitioner<usize> for Numbered {
    fn partitions(&self) -> usize {
        self.0
    }

    fn partition(&self, key: &usize) -> usize {
        *key
    }
}
