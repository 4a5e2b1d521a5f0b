//! Operations on two datasets of pairs.

use serde::{Deserialize, Serialize};

use super::combine::{appended, pushed};
use crate::exec::{At, Combiner, JoinKind, Stream, join};
use crate::plan::{Op, Resolved, Site};
use crate::ship::Code;
use crate::{Data, Key, Rdd, Result};

pub(super) const INNER: JoinKind = JoinKind { matches: true, unmatched_left: false, unmatched_right: false };
const LEFT: JoinKind = JoinKind { unmatched_left: true, ..INNER };
const RIGHT: JoinKind = JoinKind { unmatched_right: true, ..INNER };
const FULL: JoinKind = JoinKind { unmatched_right: true, ..LEFT };
const LEFT_ONLY: JoinKind = JoinKind { matches: false, ..LEFT };

/// Makes one partition of the result from that of each side.
type Meet<K, V, W, X> = fn(&At, Stream<(K, V)>, Stream<(K, W)>) -> Result<Stream<(K, X)>>;

#[derive(Clone, Serialize, Deserialize)]
enum Side<V, W> {
    Left(V),
    Right(W),
}

/// # Joins
///
/// A side whose keys are in place already is not shuffled. Neither side, and no one key, needs to fit in memory.
impl<K: Key, V: Data> Rdd<(K, V)> {
    /// Every combination of a value here with a value of the same key in `other`.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let (left, right) = (sc.parallelize([(1, 'a'), (2, 'b')]), sc.parallelize([(1, 'x'), (1, 'y')]));
    /// assert_eq!(left.join(&right).collect()?, [(1, ('a', 'x')), (1, ('a', 'y'))]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn join<W: Data>(&self, other: &Rdd<(K, W)>) -> Rdd<(K, (V, W))> {
        self.meet(Site::here("join"), other, |at, left, right| join(&at.env, left, right, INNER, Option::zip))
    }

    /// [`join`](Self::join), which also keeps the pairs here that have no match.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let (left, right) = (sc.parallelize([(1, 'a')]), sc.parallelize([(2, 'x')]));
    /// assert_eq!(left.left_outer_join(&right).collect()?, [(1, ('a', None))]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn left_outer_join<W: Data>(&self, other: &Rdd<(K, W)>) -> Rdd<(K, (V, Option<W>))> {
        self.meet(Site::here("left_outer_join"), other, |at, left, right| {
            join(&at.env, left, right, LEFT, |v, w| Some((v?, w)))
        })
    }

    /// [`join`](Self::join), which also keeps the pairs of `other` that have no match.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let (left, right) = (sc.parallelize([(1, 'a')]), sc.parallelize([(2, 'x')]));
    /// assert_eq!(left.right_outer_join(&right).collect()?, [(2, (None, 'x'))]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn right_outer_join<W: Data>(&self, other: &Rdd<(K, W)>) -> Rdd<(K, (Option<V>, W))> {
        self.meet(Site::here("right_outer_join"), other, |at, left, right| {
            join(&at.env, left, right, RIGHT, |v, w| Some((v, w?)))
        })
    }

    /// [`join`](Self::join), which also keeps the pairs of either side that have no match.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let (left, right) = (sc.parallelize([(1, 'a')]), sc.parallelize([(2, 'x')]));
    /// assert_eq!(left.full_outer_join(&right).sort_by_key().collect()?, [(1, (Some('a'), None)), (2, (None, Some('x')))]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn full_outer_join<W: Data>(&self, other: &Rdd<(K, W)>) -> Rdd<(K, (Option<V>, Option<W>))> {
        self.meet(Site::here("full_outer_join"), other, |at, left, right| {
            join(&at.env, left, right, FULL, |v, w| Some((v, w)))
        })
    }

    /// The pairs whose key is not in `other`.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let (left, right) = (sc.parallelize([(1, 'a'), (2, 'b')]), sc.parallelize([(2, 0.5)]));
    /// assert_eq!(left.subtract_by_key(&right).collect()?, [(1, 'a')]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn subtract_by_key<W: Data>(&self, other: &Rdd<(K, W)>) -> Self {
        let keys = other.map_values(drop);
        self.meet(Site::here("subtract_by_key"), &keys, |at, left, right| {
            join(&at.env, left, right, LEFT_ONLY, |v, _| v)
        })
    }

    /// For each key of either side, its values here and in `other`, which must fit in memory.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let (left, right) = (sc.parallelize([(1, 'a'), (1, 'b')]), sc.parallelize([(1, 0.5)]));
    /// assert_eq!(left.cogroup(&right).collect()?, [(1, (vec!['a', 'b'], vec![0.5]))]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn cogroup<W: Data>(&self, other: &Rdd<(K, W)>) -> Rdd<(K, (Vec<V>, Vec<W>))> {
        self.meet(Site::here("cogroup"), other, |at, left, right| {
            let groups = Combiner::new(
                (),
                |(), table, batch| table.upsert(batch, |first| add_side(Default::default(), first), add_side),
                |(), a, b| (appended(a.0, b.0), appended(a.1, b.1)),
            );
            let (left, right) =
                (left.map(|(key, v)| (key, Side::Left(v))), right.map(|(key, w)| (key, Side::Right(w))));
            groups.combine_values(&at.env, left.chain(right))
        })
    }

    fn meet<W: Data, X: Data>(&self, site: Site, other: &Rdd<(K, W)>, meet: Meet<K, V, W, X>) -> Rdd<(K, X)> {
        Rdd::laid_out(
            self.context(),
            site,
            vec![self.node.clone(), other.node.clone()],
            move |planning, layout| {
                let partitioning = planning.partitioning_for::<K>(layout)?;
                let sides = vec![
                    planning.regroup_pairs::<K, V>(0, &partitioning)?,
                    planning.regroup_pairs::<K, W>(1, &partitioning)?,
                ];
                let open = Op::new(&Code(meet), |Code(meet), at| meet(at, at.wide(0)?, at.wide(1)?))?;
                Ok(Resolved::keyed(partitioning, open, sides))
            },
        )
    }
}

fn add_side<V, W>((left, right): (Vec<V>, Vec<W>), next: Side<V, W>) -> (Vec<V>, Vec<W>) {
    match next {
        Side::Left(value) => (pushed(left, value), right),
        Side::Right(value) => (left, pushed(right, value)),
    }
}
