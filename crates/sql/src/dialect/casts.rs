//! Casts to and from timestamps, which Spark counts in seconds and Arrow in their own unit.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{Expr, cast, lit};

use super::expansion::{Argument, Expansion, native};
use crate::error::Fallible;
use crate::types::TIMESTAMP;

const MICROSECONDS: i64 = 1_000_000;

/// Each prepares a value for a cast to one family of types.
pub(super) const EXPANSIONS: &[Expansion] = &[
    ("before_timestamp", 1, |arguments| Ok(before_timestamp(&arguments[0]))),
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
        text if text.is_string() => native("btrim", vec![value.expr.clone()]),
        _ => Ok(value.expr.clone()),
    }
}

fn before_string(value: &Argument) -> Fallible<Expr> {
    if !matches!(value.data_type, DataType::Timestamp(..)) {
        return Ok(value.expr.clone());
    }
    let padded = native("to_char", vec![value.to(TIMESTAMP), lit("%Y-%m-%d %H:%M:%S%.6f")])?;
    native("rtrim", vec![native("rtrim", vec![padded, lit("0")])?, lit(".")])
}
