//! Operators without children: what a table, a shuffle and a task's input look like to DataFusion.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::statistics::StatisticsArgs;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties};
use parking_lot::Mutex;

use crate::engine::Plan;
use crate::error::bug;

pub(crate) trait Leaf: fmt::Display + Send + Sync + 'static {
    fn open(&self) -> Option<SendableRecordBatchStream> {
        None
    }
}

pub(crate) struct LeafExec<L> {
    leaf: L,
    properties: Arc<PlanProperties>,
    statistics: Arc<Statistics>,
}

pub(crate) fn leaf_plan(
    leaf: impl Leaf,
    schema: SchemaRef,
    partitioning: Partitioning,
    statistics: Statistics,
) -> Plan {
    let equivalences = EquivalenceProperties::new(schema);
    let properties =
        PlanProperties::new(equivalences, partitioning, EmissionType::Incremental, Boundedness::Bounded);
    Arc::new(LeafExec { leaf, properties: Arc::new(properties), statistics: Arc::new(statistics) })
}

pub(crate) fn as_leaf<L: Leaf>(plan: &Plan) -> Option<&L> {
    plan.downcast_ref::<LeafExec<L>>().map(|exec| &exec.leaf)
}

/// One partition that can be read once.
pub(crate) fn stream_plan(stream: SendableRecordBatchStream) -> Plan {
    let schema = stream.schema();
    let statistics = Statistics::new_unknown(&schema);
    leaf_plan(Once(Mutex::new(Some(stream))), schema, Partitioning::UnknownPartitioning(1), statistics)
}

struct Once(Mutex<Option<SendableRecordBatchStream>>);

impl Leaf for Once {
    fn open(&self) -> Option<SendableRecordBatchStream> {
        self.0.lock().take()
    }
}

impl fmt::Display for Once {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a task's input")
    }
}

impl<L: Leaf> ExecutionPlan for LeafExec<L> {
    fn name(&self) -> &str {
        "LeafExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Plan>) -> Result<Plan> {
        Ok(self)
    }

    fn execute(&self, _: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        self.leaf.open().ok_or_else(|| bug(&format!("{} cannot be read here", self.leaf)).into())
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(match args.partition() {
            Some(_) => Arc::new(Statistics::new_unknown(&self.schema())),
            None => self.statistics.clone(),
        })
    }
}

impl<L: Leaf> DisplayAs for LeafExec<L> {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.leaf.fmt(f)
    }
}

impl<L: Leaf> fmt::Debug for LeafExec<L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.leaf.fmt(f)
    }
}
