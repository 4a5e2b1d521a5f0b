//! The window functions that take a value from another row.
//!
//! A plan that is sent to executors loses two flags of these: IGNORE NULLS, and that the optimiser has turned the function
//! round to save a sort. So the first is made part of the name, and the second never happens.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::functions_window::{lead_lag, nth_value};
use datafusion::logical_expr::function::{ExpressionArgs, PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{PartitionEvaluator, Signature, WindowUDF, WindowUDFImpl};
use datafusion::physical_expr::PhysicalExpr;

pub(super) const NAMES: [&str; 5] = ["lag", "lead", "first_value", "last_value", "nth_value"];
pub(super) const IGNORING_NULLS: &str = "_ignoring_nulls";

pub(crate) fn window_functions() -> impl Iterator<Item = Arc<WindowUDF>> {
    let natives = [
        lead_lag::lag_udwf(),
        lead_lag::lead_udwf(),
        nth_value::first_value_udwf(),
        nth_value::last_value_udwf(),
        nth_value::nth_value_udwf(),
    ];
    natives.into_iter().flat_map(|native| {
        ["", IGNORING_NULLS].map(|suffix| {
            Arc::new(Neighbour { name: [native.name(), suffix].concat(), native: native.clone() }.into())
        })
    })
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Neighbour {
    name: String,
    native: Arc<WindowUDF>,
}

impl WindowUDFImpl for Neighbour {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        self.native.signature()
    }

    fn expressions(&self, call: ExpressionArgs<'_>) -> Vec<Arc<dyn PhysicalExpr>> {
        self.native.expressions(call)
    }

    fn partition_evaluator(&self, call: PartitionEvaluatorArgs<'_>) -> Result<Box<dyn PartitionEvaluator>> {
        let ignores_nulls = self.name.ends_with(IGNORING_NULLS);
        self.native.partition_evaluator_factory(PartitionEvaluatorArgs::new(
            call.input_exprs(),
            call.input_fields(),
            false,
            ignores_nulls,
        ))
    }

    fn field(&self, call: WindowUDFFieldArgs<'_>) -> Result<FieldRef> {
        self.native.field(call)
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.native.coerce_types(types)
    }
}
