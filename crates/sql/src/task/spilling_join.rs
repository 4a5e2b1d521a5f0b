//! A join that fits in any memory.
//!
//! DataFusion's hash join cannot spill. So a task first gathers the side that would become the table. If that grows too
//! large, it sorts both sides, which can spill, and merges them.

use std::fmt;
use std::sync::{Arc, OnceLock};

use datafusion::arrow::compute::SortOptions;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::utils::memory::RecordBatchMemoryCounter;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{LexOrdering, PhysicalExpr, PhysicalSortExpr};
use datafusion::physical_plan::joins::{HashJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures_util::{StreamExt, TryStreamExt, stream};

use crate::engine::{Plan, with_children};
use crate::error::bug;
use crate::leaf::stream_plan;

/// What a hash table takes for each row, beside the row itself.
const TABLE_BYTES_PER_ROW: usize = 40;

#[derive(Debug)]
struct SpillingJoinExec {
    join: Plan,
    chosen: Arc<OnceLock<Plan>>,
}

pub(super) fn install(plan: Plan) -> Result<Plan> {
    let wrapped = plan.transform_up(|node| match node.downcast_ref::<HashJoinExec>() {
        // A merge has no form for NOT IN.
        Some(join) if !join.null_aware => {
            Ok(Transformed::yes(Arc::new(SpillingJoinExec { join: node, chosen: Arc::default() }) as Plan))
        }
        _ => Ok(Transformed::no(node)),
    });
    Ok(wrapped?.data)
}

/// By all the operators of a plan that has run.
pub(super) fn spilled_bytes(plan: &Plan) -> u64 {
    let own = match plan.downcast_ref::<SpillingJoinExec>() {
        Some(join) => join.chosen.get().map_or(0, spilled_bytes),
        None => plan.metrics().and_then(|metrics| metrics.spilled_bytes()).unwrap_or(0) as u64,
    };
    own + plan.children().into_iter().map(spilled_bytes).sum::<u64>()
}

async fn choose(plan: Plan, context: &Arc<TaskContext>) -> Result<Plan> {
    let join = plan.downcast_ref::<HashJoinExec>().ok_or_else(|| bug("a join is of another kind"))?;
    let pool = context.memory_pool();
    let MemoryLimit::Finite(share) = pool.memory_limit() else {
        return Err(bug("a task has no limit").into());
    };
    let memory = MemoryConsumer::new("a join's table").register(pool);

    let (mut left, mut gathered) = (join.left().execute(0, context.clone())?.fuse(), Vec::new());
    let (mut counter, mut fits) = (RecordBatchMemoryCounter::new(), true);
    while fits && let Some(batch) = left.try_next().await? {
        // Twice, since the join copies its rows into one batch.
        memory.grow(2 * counter.count_batch(&batch) + TABLE_BYTES_PER_ROW * batch.num_rows());
        gathered.push(Ok(batch));
        fits = memory.size() <= share / 8 || pool.reserved() <= share - share / 4;
    }
    let left = RecordBatchStreamAdapter::new(join.left().schema(), stream::iter(gathered).chain(left));
    let (left, right) = (stream_plan(Box::pin(left)), stream_plan(join.right().execute(0, context.clone())?));
    if fits { Ok(with_children(&plan, vec![left, right])?) } else { by_merging(join, left, right) }
}

fn by_merging(join: &HashJoinExec, left: Plan, right: Plan) -> Result<Plan> {
    let sorted = |side: Plan, keys: Vec<&Arc<dyn PhysicalExpr>>| -> Plan {
        match LexOrdering::new(keys.into_iter().cloned().map(PhysicalSortExpr::new_default)) {
            Some(order) => Arc::new(SortExec::new(order, side)),
            None => side,
        }
    };
    let merge = SortMergeJoinExec::try_new(
        sorted(left, join.on().iter().map(|(key, _)| key).collect()),
        sorted(right, join.on().iter().map(|(_, key)| key).collect()),
        join.on().to_vec(),
        join.filter().cloned(),
        join.join_type,
        vec![SortOptions::default(); join.on().len()],
        join.null_equality,
    )?;
    let merge = Arc::new(merge.with_projection(join.projection.as_deref().map(<[usize]>::to_vec))?);
    // A hash join keeps the order of its right side, and what follows may count on that.
    Ok(match join.properties().output_ordering() {
        Some(order) => Arc::new(SortExec::new(order.clone(), merge)),
        None => merge,
    })
}

impl ExecutionPlan for SpillingJoinExec {
    fn name(&self) -> &str {
        "SpillingJoinExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.join.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        self.join.children()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.join.apply_expressions(visit)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self { join: with_children(&self.join, children)?, chosen: Arc::default() }))
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (join, chosen) = (self.join.clone(), self.chosen.clone());
        let batches = stream::once(async move {
            let plan = choose(join, &context).await?;
            chosen.get_or_init(|| plan).execute(0, context)
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches.try_flatten())))
    }
}

impl DisplayAs for SpillingJoinExec {
    fn fmt_as(&self, style: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.join.fmt_as(style, f)
    }
}
