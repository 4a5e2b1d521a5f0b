//! Where rows are, which are kept, and which are drawn by lot.

use std::ops::Range;
use std::sync::Arc;

use datafusion::physical_plan::Partitioning;
use firesteel::Rdd;

use super::DataFrame;
use crate::block::Block;
use crate::engine::Plan;
use crate::error::{Fallible, usage};
use crate::query::Query;
use crate::settings::MAX_PARTITIONS;
use crate::stages::Planner;
use crate::tables::{Dataset, Derived, Kept, query_like, sampled};
use crate::task::Compact;

#[derive(Clone)]
pub(crate) struct Cached {
    pub(crate) query: Query,
    pub(crate) kept: Arc<Kept>,
}

impl Cached {
    pub(crate) fn of(query: &Query) -> Fallible<Self> {
        let kept = Kept::new(query, true)?;
        Ok(Self { query: query_like(query, kept.clone())?, kept })
    }
}

/// The same columns, after `reshape` has been at the last stage and `step` at its dataset.
fn stepped(
    query: &Query,
    label: &'static str,
    reshape: impl Fn(&mut Planner, Plan) -> Fallible<Plan> + Send + Sync + 'static,
    step: impl Fn(Rdd<Block>) -> Rdd<Block> + Send + Sync + 'static,
) -> Fallible<Query> {
    let input = query.clone();
    let step = move |planner: &mut Planner| {
        let plan = planner.last_stage_of(&input).and_then(|plan| reshape(planner, plan))?;
        Ok((Dataset::of(&plan, step(planner.seal::<Compact>(&plan)?), label), vec![plan]))
    };
    query_like(query, Arc::new(Derived { schema: query.schema()?, step: Box::new(step) }))
}

fn check_count(count: usize) -> Fallible<()> {
    match count {
        1..=MAX_PARTITIONS => Ok(()),
        _ => Err(usage(format!("the number of partitions must be from 1 to {MAX_PARTITIONS}, not {count}"))),
    }
}

fn drawn(query: &Query, range: Range<f64>, seed: u64) -> Fallible<Query> {
    stepped(query, "Sample", |_, plan| Ok(plan), move |blocks| sampled(&blocks, range.clone(), seed))
}

impl DataFrame {
    /// The same rows, kept on the executors from the first query that reads them: in memory, and on disk past that. Only
    /// what this returns reads them from there. They are freed with its last handle.
    #[track_caller]
    pub fn cache(&self) -> Self {
        let mut kept = None;
        let cached = self.derive("cache", |query| {
            let cached = Cached::of(query)?;
            kept = Some(cached.kept);
            Ok(cached.query)
        });
        Self { kept, ..cached }
    }

    /// Frees now what [`cache`](Self::cache) has kept. The next query that reads it keeps it again.
    pub fn unpersist(&self) {
        self.kept.iter().for_each(|kept| kept.forget());
    }

    /// Deals the rows evenly over `count` partitions, through a shuffle.
    #[track_caller]
    pub fn repartition(&self, count: usize) -> Self {
        self.derive("repartition", |query| {
            check_count(count)?;
            stepped(
                query,
                "",
                move |planner, plan| planner.shuffle(plan, Partitioning::RoundRobinBatch(count)),
                |blocks| blocks,
            )
        })
    }

    /// Joins neighbouring partitions until there are at most `count`, without a shuffle.
    #[track_caller]
    pub fn coalesce(&self, count: usize) -> Self {
        self.derive("coalesce", |query| {
            check_count(count)?;
            stepped(query, "Coalesce", |_, plan| Ok(plan), move |blocks| blocks.coalesce(count))
        })
    }

    /// Each row with the probability `fraction`. The same seed draws the same rows from the same partitions.
    #[track_caller]
    pub fn sample(&self, fraction: f64, seed: u64) -> Self {
        self.derive("sample", |query| match fraction {
            0.0..=1.0 => drawn(query, 0.0..fraction, seed),
            _ => Err(usage(format!("the fraction must be from 0 to 1, not {fraction}"))),
        })
    }

    /// Puts each row in exactly one part, by lot, in proportion to the weights.
    ///
    /// ```
    /// # let session = firesteel_sql::Session::new(&firesteel::Context::builder().build()?);
    /// let [training, test] = session.range(0..1000).random_split([0.8, 0.2], 7);
    /// assert_eq!((training.count()? + test.count()?, training.intersect(&test).count()?), (1000, 0));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn random_split<const N: usize>(&self, weights: [f64; N], seed: u64) -> [Self; N] {
        let total: f64 = weights.iter().sum();
        let shared = self.derive("random_split", |query| {
            if !(weights.iter().all(|weight| *weight >= 0.0) && total > 0.0 && total.is_finite()) {
                return Err(usage(format!("the weights must be 0 or more, and not all 0: {weights:?}")));
            }
            query_like(query, Kept::new(query, false)?)
        });
        let edge = |n: usize| weights[..n].iter().sum::<f64>() / total;
        std::array::from_fn(|n| {
            shared.derive("random_split", |query| drawn(query, edge(n)..edge(n + 1), seed))
        })
    }
}
