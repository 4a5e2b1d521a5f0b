//! Division, means and rounding, with Spark's types and results.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::compute::binary;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int32Type};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, ScalarUDF, cast, lit};

use super::expansion::kernel;
use super::expansion::{Argument, Expansion, native};
use crate::error::{Fallible, usage};
use crate::types::sql_name;

const MAX_DIGITS: i8 = 38;
const MAX_WIDE_DIGITS: u8 = 76;
/// Where a result has too many digits, its fraction is cut down to this, and no further.
const LEAST_SCALE: i8 = 6;

pub(super) const EXPANSIONS: &[Expansion] = &[
    // The last two arguments are the digits of the first two, where those are integers that were written out.
    ("divide", 4, |arguments| {
        divide(&arguments[0], &arguments[1], [2, 3].map(|n| written_digits(&arguments[n])))
    }),
    ("quotient", 2, |arguments| quotient(&arguments[0], &arguments[1])),
    ("rounded", 2, |arguments| round(&arguments[0], &arguments[1])),
    ("mean_of", 2, |arguments| mean(&arguments[0], &arguments[1])),
    // A mean of integers must not overflow where their sum would.
    ("before_mean", 1, |arguments| {
        if arguments[0].data_type.is_decimal() {
            Ok(arguments[0].expr.clone())
        } else {
            double(&arguments[0])
        }
    }),
    ("before_sum", 1, |arguments| {
        if arguments[0].data_type.is_string() { double(&arguments[0]) } else { Ok(arguments[0].expr.clone()) }
    }),
];

fn double(number: &Argument) -> Fallible<Expr> {
    match &number.data_type {
        other if other.is_numeric() || other.is_string() || other.is_null() => {
            Ok(number.to(DataType::Float64))
        }
        other => Err(usage(format!("a number is needed here, not {}", sql_name(other)))),
    }
}

/// Its precision and scale, as a decimal.
fn digits(data_type: &DataType) -> Option<(i8, i8)> {
    match data_type {
        DataType::Decimal128(precision, scale) => Some((precision.cast_signed(), (*scale).max(0))),
        DataType::Int8 | DataType::UInt8 => Some((3, 0)),
        DataType::Int16 | DataType::UInt16 => Some((5, 0)),
        DataType::Int32 | DataType::UInt32 => Some((10, 0)),
        DataType::Int64 | DataType::UInt64 => Some((20, 0)),
        _ => None,
    }
}

/// Division by zero gives NULL. It cannot be an error, since DataFusion may divide before it tests the divisor.
fn nonzero(divisor: Expr, data_type: &DataType) -> Fallible<Expr> {
    native("nullif", vec![divisor, lit(ScalarValue::new_zero(data_type)?)])
}

fn written_digits(count: &Argument) -> Option<(i8, i8)> {
    match count.expr {
        Expr::Literal(ScalarValue::Int64(Some(count @ 1..20)), _) => Some((count as i8, 0)),
        _ => None,
    }
}

fn divide(left: &Argument, right: &Argument, written: [Option<(i8, i8)>; 2]) -> Fallible<Expr> {
    match (written[0].or(digits(&left.data_type)), written[1].or(digits(&right.data_type))) {
        (Some((p1, s1)), Some((p2, s2))) if left.data_type.is_decimal() || right.data_type.is_decimal() => {
            let (whole, scale) = (p1 - s1 + s2, LEAST_SCALE.max(s1 + p2 + 1));
            let scale = scale.min((MAX_DIGITS - whole).max(LEAST_SCALE));
            rounded_quotient(left, right, (whole + scale).min(MAX_DIGITS), scale)
        }
        _ => Ok(double(left)? / nonzero(double(right)?, &DataType::Float64)?),
    }
}

/// Arrow's division keeps four more places than its left side has, and drops the rest. Its cast rounds half up.
fn rounded_quotient(left: &Argument, right: &Argument, precision: i8, scale: i8) -> Fallible<Expr> {
    let scale_of = |number: &Argument| digits(&number.data_type).map_or(0, |(_, scale)| scale);
    let divisor = DataType::Decimal256(MAX_WIDE_DIGITS, scale_of(right));
    let dividend = left.to(DataType::Decimal256(MAX_WIDE_DIGITS, scale_of(left).max(scale + 1 - 4)));
    Ok(cast(
        dividend / nonzero(right.to(divisor.clone()), &divisor)?,
        DataType::Decimal128(precision.cast_unsigned(), scale),
    ))
}

fn mean(sum: &Argument, count: &Argument) -> Fallible<Expr> {
    match sum.data_type {
        // A sum has ten digits more than its terms, and a mean has four.
        DataType::Decimal128(precision, scale) => {
            let precision = if precision.cast_signed() < MAX_DIGITS {
                precision.cast_signed() - 10 + 4
            } else {
                MAX_DIGITS
            };
            rounded_quotient(sum, count, precision, (scale + 4).min(MAX_DIGITS))
        }
        _ => divide(sum, count, [None; 2]),
    }
}

fn round(number: &Argument, places: &Argument) -> Fallible<Expr> {
    let places = match &places.expr {
        Expr::Literal(places, _) => lit(places.cast_to(&DataType::Int32)?),
        _ => places.to(DataType::Int32),
    };
    match &number.data_type {
        decimal if decimal.is_decimal() => native("round", vec![number.expr.clone(), places]),
        whole if whole.is_integer() => {
            Ok(datafusion_spark::function::math::round().call(vec![number.expr.clone(), places]))
        }
        _ => Ok(round_double().call(vec![double(number)?, places])),
    }
}

pub(super) fn round_double() -> ScalarUDF {
    kernel("round_double", vec![DataType::Float64, DataType::Int32], DataType::Float64, |columns| {
        let (numbers, places) =
            (columns[0].as_primitive::<Float64Type>(), columns[1].as_primitive::<Int32Type>());
        Ok(Arc::new(binary::<_, _, _, Float64Type>(numbers, places, round_as_written)?))
    })
}

/// Spark rounds the decimal that a double prints as, so 1.005 is a half although the double is a little less.
fn round_as_written(number: f64, places: i32) -> f64 {
    let power = 10f64.powi(places.saturating_abs().min(308));
    let scaled = |x: f64, is_up: bool| if is_up == (places >= 0) { x * power } else { x / power };
    let below = scaled(number.abs(), true).floor();
    if !below.is_finite() || below >= 2f64.powi(52) {
        return number;
    }
    let is_up = number.abs() >= scaled(below + 0.5, false);
    // Adding 0 makes -0 plain 0.
    scaled(below + f64::from(u8::from(is_up)), false).copysign(number) + 0.0
}

fn quotient(left: &Argument, right: &Argument) -> Fallible<Expr> {
    match (digits(&left.data_type), digits(&right.data_type)) {
        _ if [left, right]
            .iter()
            .all(|number| number.data_type.is_integer() || number.data_type.is_null()) =>
        {
            Ok(left.to(DataType::Int64) / nonzero(right.to(DataType::Int64), &DataType::Int64)?)
        }
        (Some((_, s1)), Some((_, s2))) => {
            let wide = DataType::Decimal256(MAX_WIDE_DIGITS, s1.max(s2));
            Ok(cast(left.to(wide.clone()) / nonzero(right.to(wide.clone()), &wide)?, DataType::Int64))
        }
        _ => Err(usage("DIV needs integers or decimals: for others, use `/` and `floor`")),
    }
}
