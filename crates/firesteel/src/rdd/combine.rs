//! Operations that combine the values of each key.

use crate::exec::{At, Combiner, Stream};
use crate::plan::{Op, Resolved, Site};
use crate::ship::{captures_nothing, rebuilt};
use crate::{Data, Key, Rdd, Result};

impl<K: Key, V: Data> Rdd<(K, V)> {
    /// Merges the values of each key with `f`, which must be associative. They are merged before the shuffle too.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let mut sums = sc.parallelize([('a', 1), ('b', 2), ('a', 3)]).reduce_by_key(|a, b| a + b).collect()?;
    /// sums.sort();
    /// assert_eq!(sums, [('a', 4), ('b', 2)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn reduce_by_key<F: Fn(V, V) -> V>(&self, f: F) -> Self {
        captures_nothing!(f: F);
        self.reduce_by_key_with((), |(), a, b| rebuilt::<F>()(a, b))
    }

    /// [`reduce_by_key`](Self::reduce_by_key), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let sums = sc.parallelize([('a', 2), ('a', 3)]).reduce_by_key_with(4, |modulus, a, b| (a + b) % modulus);
    /// assert_eq!(sums.collect()?, [('a', 1)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn reduce_by_key_with<S: Data, F: Fn(&S, V, V) -> V>(&self, value: S, f: F) -> Self {
        captures_nothing!(f: F);
        let combiner = Combiner::new(
            value,
            |value, table, batch| table.upsert(batch, |first| first, |a, b| rebuilt::<F>()(value, a, b)),
            |value, a, b| rebuilt::<F>()(value, a, b),
        );
        self.combine(Site::here("reduce_by_key"), combiner)
    }

    /// [`reduce_by_key`](Self::reduce_by_key), starting from `zero` for each key in each partition.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([('a', 2), ('a', 3)]).fold_by_key(1, |a, b| a * b).collect()?, [('a', 6)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn fold_by_key<F: Fn(V, V) -> V>(&self, zero: V, f: F) -> Self {
        captures_nothing!(f: F);
        self.fold_by_key_with((), zero, |(), a, b| rebuilt::<F>()(a, b))
    }

    /// [`fold_by_key`](Self::fold_by_key), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let sums = sc.parallelize([('a', 2), ('a', 3)]).fold_by_key_with(4, 0, |modulus, a, b| (a + b) % modulus);
    /// assert_eq!(sums.collect()?, [('a', 1)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn fold_by_key_with<S: Data, F: Fn(&S, V, V) -> V>(&self, value: S, zero: V, f: F) -> Self {
        captures_nothing!(f: F);
        let fold = |value: &S, a, b| rebuilt::<F>()(value, a, b);
        self.aggregate_by_key_with(value, zero, fold, fold)
    }

    /// Folds each key's values into another type: `add` within a partition, from `zero`, and `merge` between them.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let scores = sc.parallelize([('a', 2), ('a', 4)]);
    /// let totals = scores.aggregate_by_key((0, 0), |(sum, n), x| (sum + x, n + 1), |a, b| (a.0 + b.0, a.1 + b.1));
    /// assert_eq!(totals.collect()?, [('a', (6, 2))]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn aggregate_by_key<C: Data, A, M>(&self, zero: C, add: A, merge: M) -> Rdd<(K, C)>
    where
        A: Fn(C, V) -> C,
        M: Fn(C, C) -> C,
    {
        captures_nothing!(add: A, merge: M);
        self.aggregate_by_key_with((), zero, |(), c, v| rebuilt::<A>()(c, v), |(), a, b| rebuilt::<M>()(a, b))
    }

    /// [`aggregate_by_key`](Self::aggregate_by_key), with a value for the closures.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let pairs = sc.parallelize([('a', 2), ('a', 3)]);
    /// let large = pairs.aggregate_by_key_with(2, 0, |least, n, x| n + u32::from(x > *least), |_, a, b| a + b);
    /// assert_eq!(large.collect()?, [('a', 1)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn aggregate_by_key_with<S: Data, C: Data, A, M>(
        &self,
        value: S,
        zero: C,
        add: A,
        merge: M,
    ) -> Rdd<(K, C)>
    where
        A: Fn(&S, C, V) -> C,
        M: Fn(&S, C, C) -> C,
    {
        captures_nothing!(add: A, merge: M);
        let combiner = Combiner::new(
            (value, zero),
            |(value, zero), table, batch| {
                let add = |combined, next| rebuilt::<A>()(value, combined, next);
                table.upsert(batch, |first| add(C::clone(zero), first), add);
            },
            |(value, _), a, b| rebuilt::<M>()(value, a, b),
        );
        self.combine(Site::here("aggregate_by_key"), combiner)
    }

    /// The most general way to combine: `create` takes a key's first value in a partition, `add` the others there,
    /// and `merge` joins what two partitions have made.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let letters = sc.parallelize([(1, 'h'), (1, 'i')]);
    /// let words = letters.combine_by_key(String::from, |word, c| format!("{word}{c}"), |a, b| a + &b);
    /// assert_eq!(words.collect()?, [(1, "hi".to_owned())]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn combine_by_key<C: Data, N, A, M>(&self, create: N, add: A, merge: M) -> Rdd<(K, C)>
    where
        N: Fn(V) -> C,
        A: Fn(C, V) -> C,
        M: Fn(C, C) -> C,
    {
        captures_nothing!(create: N, add: A, merge: M);
        self.combine_by_key_with(
            (),
            |(), v| rebuilt::<N>()(v),
            |(), c, v| rebuilt::<A>()(c, v),
            |(), a, b| rebuilt::<M>()(a, b),
        )
    }

    /// [`combine_by_key`](Self::combine_by_key), with a value for the closures.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let pairs = sc.parallelize([('a', 2), ('a', 3)]);
    /// let sums = pairs.combine_by_key_with(10, |k, x| k * x, |k, sum, x| sum + k * x, |_, a, b| a + b);
    /// assert_eq!(sums.collect()?, [('a', 50)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn combine_by_key_with<S: Data, C: Data, N, A, M>(
        &self,
        value: S,
        create: N,
        add: A,
        merge: M,
    ) -> Rdd<(K, C)>
    where
        N: Fn(&S, V) -> C,
        A: Fn(&S, C, V) -> C,
        M: Fn(&S, C, C) -> C,
    {
        captures_nothing!(create: N, add: A, merge: M);
        let combiner = Combiner::new(
            value,
            |value, table, batch| {
                table.upsert(batch, |v| rebuilt::<N>()(value, v), |c, v| rebuilt::<A>()(value, c, v))
            },
            |value, a, b| rebuilt::<M>()(value, a, b),
        );
        self.combine(Site::here("combine_by_key"), combiner)
    }

    /// All the values of each key, in order. Those of one key must fit in memory; to reduce them, the operations
    /// that combine are far faster.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([('a', 1), ('a', 2)]).group_by_key().collect()?, [('a', vec![1, 2])]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn group_by_key(&self) -> Rdd<(K, Vec<V>)> {
        Rdd::laid_out(
            self.context(),
            Site::here("group_by_key"),
            vec![self.node.clone()],
            |planning, layout| {
                let partitioning = planning.partitioning_for::<K>(layout)?;
                let dependency = planning.regroup_pairs::<K, V>(0, &partitioning)?;
                let open = Op::new(&(), |(), at| {
                    let groups = Combiner::<(), K, V, Vec<V>>::new(
                        (),
                        |(), table, batch| table.upsert(batch, |first| vec![first], pushed),
                        |(), a, b| appended(a, b),
                    );
                    groups.combine_values(&at.env, at.wide(0)?)
                })?;
                Ok(Resolved::keyed(partitioning, open, vec![dependency]))
            },
        )
    }

    fn combine<S: Data, C: Data>(&self, site: Site, combiner: Combiner<S, K, V, C>) -> Rdd<(K, C)> {
        Rdd::laid_out(self.context(), site, vec![self.node.clone()], move |planning, layout| {
            let partitioning = planning.partitioning_for_combined::<K>(layout)?;
            let dependency = planning.regroup(0, &partitioning, |id| {
                Op::new(&(id, partitioning.router.clone(), combiner.clone()), |(id, router, combiner), at| {
                    combiner.write(at, id, &router.run(at)?)
                })
            })?;
            let open = Op::new(&combiner, finish)?;
            Ok(Resolved::keyed(partitioning, open, vec![dependency]))
        })
    }
}

fn finish<S: Data, K: Key, V: Data, C: Data>(
    combiner: Combiner<S, K, V, C>,
    at: &At,
) -> Result<Stream<(K, C)>> {
    if at.is_shuffled(0) {
        combiner.combine_combined(&at.env, at.wide(0)?)
    } else {
        combiner.combine_values(&at.env, at.parent()?)
    }
}

impl<T: Data> Rdd<T> {
    /// Groups records by a key that is computed from each.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4).group_by(|n| n % 2).collect_as_map()?[&1], [1, 3]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn group_by<K: Key, F: Fn(&T) -> K>(&self, f: F) -> Rdd<(K, Vec<T>)> {
        captures_nothing!(f: F);
        self.key_by(|record| rebuilt::<F>()(record)).group_by_key()
    }

    /// [`group_by`](Self::group_by), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4).group_by_with(2, |modulus, n| n % modulus).lookup(1)?, [[1, 3]]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn group_by_with<S: Data, K: Key, F: Fn(&S, &T) -> K>(&self, value: S, f: F) -> Rdd<(K, Vec<T>)> {
        captures_nothing!(f: F);
        self.key_by_with(value, |value, record| rebuilt::<F>()(value, record)).group_by_key()
    }
}

pub(super) fn pushed<V>(mut values: Vec<V>, next: V) -> Vec<V> {
    values.push(next);
    values
}

pub(super) fn appended<V>(mut values: Vec<V>, mut more: Vec<V>) -> Vec<V> {
    values.append(&mut more);
    values
}
