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
    /// # firesteel::Result::Ok(())
    /// ```
    #[track_caller]
    pub fn reduce_by_key<F: Fn(V, V) -> V>(&self, f: F) -> Self {
        captures_nothing!(f: F);
        self.reduce_by_key_with((), |(), a, b| rebuilt::<F>()(a, b))
    }

    /// [`reduce_by_key`](Self::reduce_by_key), with a value for the closure.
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

    fn combine<S: Data, C: Data>(&self, site: Site, combiner: Combiner<S, K, V, C>) -> Rdd<(K, C)> {
        Rdd::laid_out(self.context(), site, vec![self.node.clone()], move |planning, layout| {
            let partitioning = planning.partitioning_for::<K>(layout)?;
            let dependency = planning.regroup(0, &partitioning, |id| {
                Op::new(&(id, partitioning.router.clone(), combiner.clone()), |(id, router, combiner), at| {
                    combiner.write(at, id, &router.run(at)?)
                })
            })?;
            let open = Op::new(&combiner, finish)?;
            Ok(Resolved::new(partitioning.partitions, open, vec![dependency]).partitioned(Some(partitioning)))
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
