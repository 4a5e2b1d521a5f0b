//! Arrays, maps and structs: members are found whatever the letter case, and elements are counted from 0.

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Column, DFSchema, Result, ScalarValue, TableReference};
use datafusion::functions::core::expr_fn::get_field;
use datafusion::logical_expr::binary::comparison_coercion;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawFieldAccessExpr};
use datafusion::logical_expr::{Expr, ExprSchemable, GetFieldAccess, cast, lit, when};
use datafusion_spark::function::string::concat;

use super::casts::before_string;
use super::expansion::{ANY, Argument, Expansion, native};
use crate::error::{Fallible, usage};
use crate::query::fold;

pub(super) const EXPANSIONS: &[Expansion] = &[
    ("element_of", 2, element),
    ("concatenated", ANY, concatenated),
    ("reversed", 1, reversed),
    ("from_to", 2, from_to),
];

/// datafusion-spark would join the texts of arrays.
fn concatenated(parts: &[Argument]) -> Fallible<Expr> {
    let shared =
        parts.iter().try_fold(DataType::Null, |shared, part| comparison_coercion(&shared, &part.data_type));
    let all = |data_type: DataType| parts.iter().map(|part| part.to(data_type.clone())).collect();
    match shared {
        Some(list @ DataType::List(_)) => {
            let is_whole = parts.iter().fold(lit(true), |all, part| all.and(part.expr.clone().is_not_null()));
            Ok(when(is_whole, native("array_concat", all(list))?).end()?)
        }
        Some(bytes @ (DataType::Binary | DataType::BinaryView)) => Ok(concat().call(all(bytes))),
        _ => {
            let texts = parts.iter().map(|part| Ok(cast(before_string(part)?, DataType::Utf8View)));
            Ok(concat().call(texts.collect::<Fallible<_>>()?))
        }
    }
}

fn reversed(arguments: &[Argument]) -> Fallible<Expr> {
    match &arguments[0].data_type {
        DataType::List(_) => native("array_reverse", vec![arguments[0].expr.clone()]),
        _ => native("reverse", vec![arguments[0].to(DataType::Utf8View)]),
    }
}

/// Spark's `sequence` of whole numbers or of days, which may count down.
fn from_to(ends: &[Argument]) -> Fallible<Expr> {
    let (data_type, [up, down]) = match ends[0].data_type {
        DataType::Date32 => (DataType::Date32, [1, -1].map(|days| ScalarValue::new_interval_mdn(0, days, 0))),
        _ if ends.iter().all(|end| end.data_type.is_integer()) => {
            (DataType::Int64, [1i64, -1].map(ScalarValue::from))
        }
        _ => return Err(usage("a sequence without a step is of whole numbers or of dates")),
    };
    let (first, last) = (ends[0].to(data_type.clone()), ends[1].to(data_type));
    let step = when(first.clone().gt(last.clone()), lit(down)).otherwise(lit(up))?;
    native("generate_series", vec![first, last, step])
}

fn element(arguments: &[Argument]) -> Fallible<Expr> {
    match &arguments[0].data_type {
        DataType::Map(..) => {
            let values = native("map_extract", vec![arguments[0].expr.clone(), arguments[1].expr.clone()])?;
            native("array_element", vec![values, lit(1i64)])
        }
        _ => native("array_element", vec![arguments[0].expr.clone(), arguments[1].to(DataType::Int64)]),
    }
}

#[derive(Debug)]
pub(crate) struct Members;

fn member<'a>(of: &'a DataType, name: &str) -> Option<&'a Field> {
    let DataType::Struct(members) = of else { return None };
    let exact = members.iter().find(|member| member.name() == name);
    exact.or_else(|| members.iter().find(|member| fold(member.name()) == fold(name))).map(|member| &**member)
}

impl ExprPlanner for Members {
    fn plan_field_access(
        &self,
        mut access: RawFieldAccessExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawFieldAccessExpr>> {
        match (&mut access.field_access, access.expr.get_type(schema)?) {
            (GetFieldAccess::NamedStructField { name }, whole) => {
                if let Some(member) = name.try_as_str().flatten().and_then(|name| member(&whole, name)) {
                    *name = ScalarValue::from(&**member.name());
                }
            }
            (
                GetFieldAccess::ListIndex { key },
                DataType::List(_) | DataType::LargeList(_) | DataType::FixedSizeList(..),
            ) => {
                **key = cast((**key).clone(), DataType::Int64) + lit(1i64);
            }
            _ => {}
        }
        Ok(PlannerResult::Original(access))
    }

    fn plan_compound_identifier(
        &self,
        field: &Field,
        table: Option<&TableReference>,
        names: &[String],
    ) -> Result<PlannerResult<Vec<Expr>>> {
        let (mut expr, mut whole) = (Expr::Column(Column::new(table.cloned(), field.name())), Some(field));
        for name in names {
            whole = whole.and_then(|whole| member(whole.data_type(), name));
            expr = get_field(expr, &**whole.map_or(name, Field::name));
        }
        Ok(PlannerResult::Planned(expr))
    }
}
