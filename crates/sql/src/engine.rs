//! DataFusion, set up for plans that are cut into stages.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, Waker};

use datafusion::execution::{SessionState, SessionStateBuilder, SessionStateDefaults};
use datafusion::logical_expr::ScalarUDF;
use datafusion::physical_plan::execution_plan::{ChildrenPropertiesMode, ReplaceChildrenOptions};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use datafusion::prelude::SessionConfig;
use datafusion_spark::planner::SparkFunctionPlanner;

use crate::block::BLOCK_ROWS;
use crate::dialect;
use crate::error::Fallible;

pub(crate) type Plan = Arc<dyn ExecutionPlan>;

/// DataFusion is told that every table and every exchange has this many partitions, so that it never counts on having
/// all rows in one. The real numbers are chosen as the stages run.
pub(crate) const NOMINAL_PARTITIONS: usize = 2;

/// It holds rules and functions, and nothing of any session.
pub(crate) static ENGINE: LazyLock<SessionState> = LazyLock::new(|| {
    let mut builder = SessionStateBuilder::new().with_config(config()).with_default_features();
    let planners = builder.expr_planners().get_or_insert_default();
    planners.insert(0, Arc::new(SparkFunctionPlanner));
    planners.insert(0, Arc::new(dialect::Members));
    // Of two functions with one name, the later wins.
    let scalars = builder.scalar_functions().get_or_insert_default();
    scalars.extend(datafusion_spark::all_default_scalar_functions());
    scalars.extend(dialect::functions());
    builder.window_functions().get_or_insert_default().extend(dialect::window_functions());
    let aggregates = datafusion_spark::all_default_aggregate_functions().into_iter();
    builder
        .aggregate_functions()
        .get_or_insert_default()
        .extend(aggregates.filter(|function| function.name() != "avg"));
    builder.build()
});

/// DataFusion's own scalar functions, which its optimiser calls even where one of Spark's has taken the name.
pub(crate) static NATIVE_FUNCTIONS: LazyLock<HashMap<String, Arc<ScalarUDF>>> = LazyLock::new(|| {
    let functions = SessionStateDefaults::default_scalar_functions().into_iter();
    functions.map(|function| (function.name().to_owned(), function)).collect()
});

fn config() -> SessionConfig {
    let mut config =
        SessionConfig::new().with_target_partitions(NOMINAL_PARTITIONS).with_batch_size(BLOCK_ROWS);
    let options = config.options_mut();

    let parser = &mut options.sql_parser;
    parser.enable_ident_normalization = false;
    parser.parse_float_as_decimal = true;
    parser.default_null_ordering = "nulls_min".to_owned();
    // A sorted DataFrame is a subquery of whatever is done to it next.
    parser.enable_subquery_sort_elimination = false;

    let optimizer = &mut options.optimizer;
    optimizer.enable_round_robin_repartition = false;
    optimizer.repartition_file_scans = false;
    // Which joins are broadcast is decided by measuring.
    optimizer.hash_join_single_partition_threshold = 0;
    optimizer.hash_join_single_partition_threshold_rows = 0;
    // These are shared between operators, which here may be in different processes.
    optimizer.enable_dynamic_filter_pushdown = false;
    optimizer.enable_join_dynamic_filter_pushdown = false;
    optimizer.enable_topk_dynamic_filter_pushdown = false;
    optimizer.enable_aggregate_dynamic_filter_pushdown = false;

    let execution = &mut options.execution;
    execution.enable_recursive_ctes = false;
    execution.enable_file_stream_work_stealing = false;
    execution.skip_physical_aggregate_schema_check = true;
    execution.sort_spill_reservation_bytes = 2 << 20;
    config
}

/// Finishes a future that waits for nothing, because all that it calls blocks. Outside a runtime, those calls may run jobs
/// and read remote files.
pub(crate) fn finish<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(value) => return value,
            Poll::Pending => std::thread::yield_now(),
        }
    }
}

/// Parsing and planning recurse as deep as the query nests.
pub(crate) fn with_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 20, 256 << 20, work)
}

pub(crate) fn partitions(plan: &Plan) -> usize {
    plan.output_partitioning().partition_count()
}

pub(crate) fn with_children(plan: &Plan, children: Vec<Plan>) -> Fallible<Plan> {
    Ok(plan
        .clone()
        .replace_children(children, ReplaceChildrenOptions::new(ChildrenPropertiesMode::Recompute))?)
}
