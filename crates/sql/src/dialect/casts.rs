//! Casts to and from timestamps, which Spark counts in seconds and Arrow in their own unit.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::binary::type_union_resolution;
use datafusion::logical_expr::{Case, Expr, cast, lit};

use super::expansion::{ANY, Argument, Expansion, native};
use crate::error::{Fallible, usage};
use crate::types::TIMESTAMP;

const MICROSECONDS: i64 = 1_000_000;

/// Most prepare a value for a cast to one family of types.
pub(super) const EXPANSIONS: &[Expansion] = &[
    ("before_timestamp", 1, |arguments| Ok(before_timestamp(&arguments[0]))),
    ("before_time", 1, |arguments| match &arguments[0].data_type {
        day if *day == DataType::Date32 || day.is_string() => Ok(arguments[0].to(TIMESTAMP)),
        _ => Ok(arguments[0].expr.clone()),
    }),
    ("time_only", 1, |arguments| match &arguments[0].data_type {
        time if time.is_temporal() => Ok(arguments[0].to(TIMESTAMP)),
        _ => Err(usage("to_char is supported for dates and timestamps only: for numbers, use format_string")),
    }),
    ("coalesced", ANY, coalesced),
    ("before_number", 1, |arguments| before_number(&arguments[0])),
    ("before_string", 1, |arguments| before_string(&arguments[0])),
];

fn before_timestamp(value: &Argument) -> Expr {
    match &value.data_type {
        whole if whole.is_integer() => value.to(DataType::Int64) * lit(MICROSECONDS),
        number if number.is_numeric() => {
            cast(value.to(DataType::Float64) * lit(MICROSECONDS as f64), DataType::Int64)
        }
        _ => value.expr.clone(),
    }
}

fn before_number(value: &Argument) -> Fallible<Expr> {
    match &value.data_type {
        DataType::Timestamp(..) => {
            Ok(cast(cast(value.to(TIMESTAMP), DataType::Int64), DataType::Float64) / lit(MICROSECONDS as f64))
        }
        DataType::Duration(_) => {
            let microseconds = cast(value.to(DataType::Duration(TimeUnit::Microsecond)), DataType::Int64);
            Ok(cast(microseconds, DataType::Float64) / lit(MICROSECONDS as f64))
        }
        text if text.is_string() => native("btrim", vec![value.expr.clone()]),
        _ => Ok(value.expr.clone()),
    }
}

/// Beside dates or timestamps, a string is one too.
fn coalesced(values: &[Argument]) -> Fallible<Expr> {
    let types: Vec<DataType> = values.iter().map(|value| value.data_type.clone()).collect();
    let has_times = types.iter().any(DataType::is_temporal);
    let types: Vec<DataType> =
        types.into_iter().filter(|data_type| !(has_times && data_type.is_string())).collect();
    let shared = type_union_resolution(&types)
        .ok_or_else(|| usage("the arguments of coalesce have no type in common: CAST them"))?;
    let Some((last, others)) = values.split_last() else { return Ok(lit(ScalarValue::Null)) };
    let cases: Vec<_> = others
        .iter()
        .map(|value| (Box::new(value.expr.clone().is_not_null()), Box::new(value.to(shared.clone()))))
        .collect();
    Ok(if cases.is_empty() {
        last.to(shared)
    } else {
        Expr::Case(Case::new(None, cases, Some(Box::new(last.to(shared)))))
    })
}

pub(super) fn before_string(value: &Argument) -> Fallible<Expr> {
    if !matches!(value.data_type, DataType::Timestamp(..)) {
        return Ok(value.expr.clone());
    }
    let padded = native("to_char", vec![value.to(TIMESTAMP), lit("%Y-%m-%d %H:%M:%S%.6f")])?;
    native("rtrim", vec![native("rtrim", vec![padded, lit("0")])?, lit(".")])
}
