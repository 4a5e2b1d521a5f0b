//! Moving rows between stages.

use std::sync::Arc;

use datafusion::common::stats::Precision;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{Distribution, ExecutionPlanProperties, Partitioning};
use firesteel::{DirectPartitioner, Rdd, StorageLevel};

use super::sizes::{self, amount};
use super::{Input, Mode, Origin, Planner, limited, statistics};
use crate::block::Block;
use crate::engine::{Plan, partitions};
use crate::error::Fallible;
use crate::leaf::{as_leaf, leaf_plan};
use crate::task::{Compact, Router};

/// A result of up to so many rows is looked for in a few partitions at a time.
const FEW_ROWS: usize = 100_000;

pub(super) fn is_hashed_by(plan: &Plan, keys: &[Arc<dyn PhysicalExpr>]) -> bool {
    let (placed, wanted) = (plan.output_partitioning(), Distribution::KeyPartitioned(keys.to_vec()));
    matches!(placed, Partitioning::Hash(_, 2..))
        && placed.satisfaction(&wanted, plan.equivalence_properties(), false).is_satisfied()
}

impl Planner {
    pub(crate) fn shuffle(&mut self, plan: Plan, partitioning: Partitioning) -> Fallible<Plan> {
        let count = partitioning.partition_count();
        let stage = self.note(&plan, || match &partitioning {
            _ if count == 1 => "shuffles into 1 partition".to_owned(),
            Partitioning::Hash(keys, _) => {
                let keys: Vec<_> = keys.iter().map(ToString::to_string).collect();
                format!("shuffles into {count} partitions by {}", keys.join(", "))
            }
            Partitioning::Range(_) | Partitioning::UnknownPartitioning(_) => {
                format!("shuffles into {count} ranges")
            }
            _ => format!("shuffles evenly into {count} partitions"),
        });
        let exchange: Plan = Arc::new(RepartitionExec::try_new(plan.clone(), partitioning.clone())?);
        let placed = self.seal::<Router>(&exchange)?.partition_by(DirectPartitioner::new(count));
        let input =
            Input::new(placed.try_map(|(_, block)| block.unpack()), format!("Shuffle from stage {stage}"));
        let partitioning = match partitioning {
            hash @ Partitioning::Hash(..) => hash,
            _ => Partitioning::UnknownPartitioning(count),
        };
        Ok(leaf_plan(input, plan.schema(), partitioning, statistics(&plan)))
    }

    pub(super) fn hash(
        &mut self,
        plan: Plan,
        keys: &[Arc<dyn PhysicalExpr>],
        count: usize,
    ) -> Fallible<Plan> {
        if count == 1 {
            self.gather(plan)
        } else {
            self.shuffle(plan, Partitioning::Hash(keys.to_vec(), count))
        }
    }

    /// One partition, with the rows of each in turn.
    pub(super) fn gather(&mut self, plan: Plan) -> Fallible<Plan> {
        if partitions(&plan) == 1 { Ok(plan) } else { self.shuffle(plan, Partitioning::RoundRobinBatch(1)) }
    }

    /// Runs `plan` and keeps its rows on the executors. The result knows its exact size.
    pub(crate) fn measure(&mut self, plan: Plan, purpose: &str) -> Fallible<Plan> {
        let blocks = self.seal::<Compact>(&plan)?;
        let mut statistics = statistics(&plan);
        if self.mode != Mode::Explain {
            let sizes = blocks
                .persist(StorageLevel::MEMORY_AND_DISK)
                .map_ref(|block| (block.0.num_rows(), sizes::of_block(block)));
            let (rows, bytes) = sizes.reduce(|a, b| (a.0 + b.0, a.1 + b.1))?.unwrap_or_default();
            (statistics.num_rows, statistics.total_byte_size) =
                (Precision::Exact(rows), Precision::Exact(bytes));
        }
        let stage = self.note(&plan, || match (&statistics.num_rows, &statistics.total_byte_size) {
            (Precision::Exact(rows), Precision::Exact(bytes)) => {
                format!("{purpose}: {rows} rows, {}", amount(*bytes))
            }
            _ => purpose.to_owned(),
        });
        Ok(Input::new(blocks, format!("Kept from stage {stage}")).in_place_of(&plan, statistics))
    }

    /// Brings the rows to the driver.
    pub(super) fn collect(&self, plan: &Plan) -> Fallible<Vec<Block>> {
        Ok(if self.mode == Mode::Explain { Vec::new() } else { self.compact(plan)?.collect()? })
    }

    fn compact(&self, plan: &Plan) -> Fallible<Rdd<Block>> {
        match as_leaf::<Input>(plan) {
            Some(Input { origin: Origin::Dataset(kept), .. }) if kept.storage_level().is_some() => {
                Ok(kept.clone())
            }
            _ => self.seal::<Compact>(plan),
        }
    }

    /// One partition of rows that the driver has collected from `plan`.
    pub(super) fn collected(&self, blocks: Vec<Block>, plan: &Plan, label: String) -> Plan {
        Input::new(self.sc.parallelize(blocks).with_partitions(1), label).into_plan(
            plan.schema(),
            1,
            statistics(plan),
        )
    }

    /// Reads no more partitions than it takes.
    pub(super) fn first_rows(&mut self, plan: Plan, rows: usize) -> Fallible<Plan> {
        let plan = limited(plan, Some(rows));
        let enough = if partitions(&plan) == 1 || rows > FEW_ROWS {
            self.gather(plan)?
        } else {
            let stage = self.note(&plan, || format!("runs until the driver has {rows} rows"));
            // `take` counts records, so each block is made to count for as many as it has rows.
            let padded = self.seal::<Compact>(&plan)?.flat_map(|block| {
                let padding = std::iter::repeat_n(None, block.0.num_rows().saturating_sub(1));
                std::iter::once(Some(block)).chain(padding)
            });
            let blocks = if self.mode == Mode::Explain { Vec::new() } else { padded.take(rows)? };
            self.collected(
                blocks.into_iter().flatten().collect(),
                &plan,
                format!("First rows of stage {stage}"),
            )
        };
        Ok(Arc::new(GlobalLimitExec::new(enough, 0, Some(rows))))
    }
}
