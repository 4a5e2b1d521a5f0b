//! How large the rows of a plan are, and how many partitions they need.

use datafusion::common::Statistics;
use datafusion::common::stats::Precision;
use datafusion::common::utils::memory::get_record_batch_memory_size;
use datafusion::physical_plan::statistics::{StatisticsArgs, StatisticsContext};

use super::{Input, Planner};
use crate::block::Block;
use crate::engine::{Plan, partitions};
use crate::leaf::as_leaf;

/// Taken for a string, a list or a struct.
const VARIABLE_WIDTH: usize = 32;
const MAX_SHUFFLE_PARTITIONS: usize = 10_000;
/// An estimate is not believed to be more than this many times its stage's input.
const MAX_GROWTH: usize = 16;

/// Only those of a leaf that has been measured are exact.
pub(crate) fn statistics(plan: &Plan) -> Statistics {
    let found = StatisticsContext::new().compute_arc(plan, &StatisticsArgs::new());
    let found =
        found.map_or_else(|_| Statistics::new_unknown(&plan.schema()), |found| Statistics::clone(&found));
    if as_leaf::<Input>(plan).is_some() { found } else { found.to_inexact() }
}

/// In bytes of memory.
pub(super) fn measured(plan: &Plan) -> Option<usize> {
    match statistics(plan).total_byte_size {
        Precision::Exact(bytes) => Some(bytes),
        _ => None,
    }
}

/// In bytes of memory.
pub(super) fn estimate(plan: &Plan) -> Option<usize> {
    let schema = plan.schema();
    let widths =
        schema.fields().iter().map(|field| field.data_type().primitive_width().unwrap_or(VARIABLE_WIDTH));
    measured(plan).or_else(|| Some(statistics(plan).num_rows.get_value()?.saturating_mul(widths.sum())))
}

/// A block that was read back from disk has all its columns in one allocation, which must count once.
pub(super) fn of_block(block: &Block) -> usize {
    get_record_batch_memory_size(&block.0)
}

pub(super) fn amount(bytes: usize) -> String {
    match bytes {
        ..0x10_0000 => format!("{} KiB", bytes.div_ceil(1 << 10)),
        _ => format!("{} MiB", bytes.div_ceil(1 << 20)),
    }
}

impl Planner {
    /// For one shuffle of each of `plans`, whose partitions are then read side by side.
    pub(super) fn shuffle_partitions(&self, plans: &[&Plan]) -> usize {
        if let Some(count) = self.settings.shuffle_partitions {
            return count;
        }
        let (aim, cores) = (self.settings.partition_bytes, self.sc.default_parallelism());
        if plans
            .iter()
            .map(|plan| measured(plan))
            .sum::<Option<usize>>()
            .is_some_and(|bytes| bytes <= aim / 16)
        {
            return 1;
        }
        let needed = plans.iter().map(|plan| match (measured(plan), estimate(plan)) {
            (Some(bytes), _) => bytes,
            (None, Some(bytes)) => bytes.min((MAX_GROWTH * partitions(plan)).saturating_mul(aim)),
            (None, None) => partitions(plan).saturating_mul(aim),
        });
        needed
            .fold(0, usize::saturating_add)
            .div_ceil(aim)
            .clamp(1, MAX_SHUFFLE_PARTITIONS)
            .next_multiple_of(cores)
    }
}
