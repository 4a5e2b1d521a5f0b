//! Sorting within partitions, and across them.

use std::sync::Arc;

use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::ScalarValue;
use datafusion::physical_expr::{LexOrdering, RangePartitioning, SplitPoint};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlanProperties, Partitioning};

use super::{Mode, Planner, statistics};
use crate::engine::{Plan, partitions, with_children};
use crate::error::Fallible;
use crate::tables::sampled;
use crate::task::Compact;

const SAMPLES_PER_RANGE: usize = 100;

/// Sorts each partition, unless it is in that order already.
pub(super) fn in_order(plan: Plan, order: &LexOrdering) -> Fallible<Plan> {
    if plan.equivalence_properties().ordering_satisfy(order.iter().cloned())? {
        return Ok(plan);
    }
    Ok(Arc::new(SortExec::new(order.clone(), plan).with_preserve_partitioning(true)))
}

/// Leaves out a last sort, for rows that are about to be shuffled.
pub(super) fn without_sort(plan: &Plan) -> Fallible<Plan> {
    match (plan.downcast_ref::<SortExec>(), plan.downcast_ref::<ProjectionExec>()) {
        (Some(sort), _) if sort.fetch().is_none() => Ok(sort.input().clone()),
        (_, Some(projection)) => with_children(plan, vec![without_sort(projection.input())?]),
        _ => Ok(plan.clone()),
    }
}

impl Planner {
    /// Partitions that are in order when they are read one after another.
    pub(super) fn sort_across_partitions(&mut self, plan: Plan, order: &LexOrdering) -> Fallible<Plan> {
        if partitions(&plan) == 1 {
            return in_order(plan, order);
        }
        let kept = self.measure(plan, "is sampled for a sort")?;
        let placed = match self.shuffle_partitions(&[&kept]) {
            1 => self.gather(kept)?,
            count if self.mode == Mode::Explain => {
                self.shuffle(kept, Partitioning::UnknownPartitioning(count))?
            }
            count => {
                let bounds = self.bounds(&kept, order, count)?;
                self.shuffle(kept, Partitioning::Range(RangePartitioning::try_new(order.clone(), bounds)?))?
            }
        };
        in_order(placed, order)
    }

    /// Keys that divide the rows into about `count` equal ranges.
    fn bounds(&self, kept: &Plan, order: &LexOrdering, count: usize) -> Fallible<Vec<SplitPoint>> {
        let keys = order.iter().enumerate().map(|(n, key)| (key.expr.clone(), n.to_string()));
        let keys: Plan = Arc::new(ProjectionExec::try_new(keys, kept.clone())?);
        let rows = statistics(kept).num_rows.get_value().map_or(1, |&rows| rows.max(1));
        let share = (SAMPLES_PER_RANGE * count) as f64 / rows as f64;
        let blocks = sampled(&self.seal::<Compact>(&keys)?, 0.0..share, 0).collect()?;
        let sample = concat_batches(&keys.schema(), blocks.iter().map(|block| &block.0))?;

        let fields = sample.columns().iter().zip(order.iter());
        let fields =
            fields.map(|(column, key)| SortField::new_with_options(column.data_type().clone(), key.options));
        let rows = RowConverter::new(fields.collect())?.convert_columns(sample.columns())?;
        let mut sorted: Vec<usize> = (0..sample.num_rows()).collect();
        sorted.sort_by_key(|&row| rows.row(row));
        let mut chosen: Vec<usize> =
            (1..count).filter_map(|n| sorted.get(n * sorted.len() / count).copied()).collect();
        chosen.dedup_by_key(|row| rows.row(*row));
        let bound = |row| {
            let values = sample.columns().iter().map(|column| ScalarValue::try_from_array(column, row));
            Ok(SplitPoint::new(values.collect::<Result<_, _>>()?))
        };
        chosen.into_iter().map(bound).collect()
    }
}
