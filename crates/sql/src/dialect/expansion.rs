//! Making functions: those that stand for an expression, which depends on the types of their arguments, and plain ones.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, FieldRef, Fields, Schema};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::functions::utils::make_scalar_function;
use datafusion::logical_expr::create_udf;
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ExprSchemable, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, Volatility, cast, ident, lit,
};

use crate::block::batch_of;
use crate::engine::{ENGINE, NATIVE_FUNCTIONS};
use crate::error::{Fallible, bug, usage};
use crate::types::nullable;

pub(super) struct Argument {
    pub(super) expr: Expr,
    pub(super) data_type: DataType,
}

impl Argument {
    pub(super) fn to(&self, data_type: DataType) -> Expr {
        if self.data_type == data_type { self.expr.clone() } else { cast(self.expr.clone(), data_type) }
    }
}

/// A name, a number of arguments, and the expression. That comes after type coercion, so it must cast for itself.
pub(super) type Expansion = (&'static str, usize, fn(&[Argument]) -> Fallible<Expr>);

pub(super) const ANY: usize = usize::MAX;

pub(super) fn function(expansion: Expansion) -> ScalarUDF {
    ScalarUDF::new_from_impl(Expanding {
        expansion,
        signature: Signature::variadic_any(Volatility::Immutable),
    })
}

/// A function that works on whole columns of exactly these types.
pub(super) fn kernel(
    name: &str,
    arguments: Vec<DataType>,
    result: DataType,
    run: fn(&[ArrayRef]) -> Fallible<ArrayRef>,
) -> ScalarUDF {
    let run = make_scalar_function(move |columns| Result::Ok(run(columns)?), Vec::new());
    create_udf(name, arguments, result, Volatility::Immutable, Arc::new(run))
}

/// A call of one of DataFusion's own functions.
pub(super) fn native(name: &str, arguments: Vec<Expr>) -> Fallible<Expr> {
    Ok(NATIVE_FUNCTIONS.get(name).ok_or_else(|| bug(&format!("DataFusion has no `{name}`")))?.call(arguments))
}

#[derive(Debug)]
struct Expanding {
    expansion: Expansion,
    signature: Signature,
}

impl Expanding {
    fn expand(&self, exprs: impl Iterator<Item = Expr>, types: &[DataType]) -> Fallible<Expr> {
        let (name, count, expand) = self.expansion;
        if types.len() != count && (count != ANY || types.is_empty()) {
            return Err(usage(format!("`{name}` takes {count} arguments")));
        }
        expand(
            &exprs
                .zip(types.iter().cloned())
                .map(|(expr, data_type)| Argument { expr, data_type })
                .collect::<Vec<_>>(),
        )
    }

    /// With a column for each argument but the `constants`.
    fn over_columns(
        &self,
        types: &[DataType],
        constants: &[Option<&ScalarValue>],
    ) -> Fallible<(Expr, DFSchema)> {
        let fields: Fields = types
            .iter()
            .enumerate()
            .map(|(n, data_type)| nullable(&n.to_string(), data_type.clone()))
            .collect();
        let argument = |(n, field): (usize, &FieldRef)| {
            constants
                .get(n)
                .copied()
                .flatten()
                .map_or_else(|| ident(field.name()), |value| lit(value.clone()))
        };
        Ok((
            self.expand(fields.iter().enumerate().map(argument), types)?,
            DFSchema::try_from(Schema::new(fields))?,
        ))
    }
}

impl ScalarUDFImpl for Expanding {
    fn name(&self) -> &str {
        self.expansion.0
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        let (expr, schema) = self.over_columns(types, &[])?;
        expr.get_type(&schema)
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs<'_>) -> Result<FieldRef> {
        let types: Vec<DataType> = call.arg_fields.iter().map(|field| field.data_type().clone()).collect();
        let (expr, schema) = self.over_columns(&types, call.scalar_arguments)?;
        Ok(nullable(self.name(), expr.get_type(&schema)?))
    }

    fn simplify(&self, arguments: Vec<Expr>, context: &SimplifyContext) -> Result<ExprSimplifyResult> {
        let types: Vec<_> =
            arguments.iter().map(|argument| context.get_data_type(argument)).collect::<Result<_>>()?;
        Ok(ExprSimplifyResult::Simplified(self.expand(arguments.into_iter(), &types)?))
    }

    /// For constants, which are evaluated before anything is simplified.
    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let (expr, schema) = {
            let types: Vec<DataType> = call.args.iter().map(ColumnarValue::data_type).collect();
            let constants: Vec<_> = call
                .args
                .iter()
                .map(|value| if let ColumnarValue::Scalar(value) = value { Some(value) } else { None })
                .collect();
            self.over_columns(&types, &constants)?
        };
        let columns =
            call.args.iter().map(|argument| argument.to_array(call.number_rows)).collect::<Result<_>>()?;
        let rows = batch_of(Arc::clone(schema.inner()), columns, call.number_rows)?;
        ENGINE.create_physical_expr(expr, &schema)?.evaluate(&rows)
    }
}

impl PartialEq for Expanding {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Expanding {}

impl Hash for Expanding {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name().hash(state);
    }
}
