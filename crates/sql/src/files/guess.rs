//! The type that a column of text could have without losing anything.

use datafusion::arrow::array::{Array, ArrayRef, StringArray, StringViewArray};
use datafusion::arrow::compute::kernels::cast_utils::{Parser, string_to_timestamp_nanos};
use datafusion::arrow::compute::kernels::zip::zip;
use datafusion::arrow::compute::{cast, is_null};
use datafusion::arrow::datatypes::{DataType, Date32Type};
use serde::{Deserialize, Serialize};

use crate::error::Fallible;
use crate::types::TIMESTAMP;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Guess {
    #[default]
    Nothing,
    Boolean,
    Integer,
    /// Too long for 64 bits.
    LongInteger,
    Double,
    Date,
    Timestamp,
    Text,
}

impl Guess {
    pub(super) fn of(text: &str) -> Self {
        let text = text.trim_ascii();
        let digits = text.strip_prefix('-').unwrap_or(text).as_bytes();
        match digits {
            [] if text.is_empty() => Self::Nothing,
            // A postcode, or a telephone number.
            [b'0', next, ..] if next.is_ascii_digit() => Self::Text,
            [b'+', ..] => Self::Text,
            [_, ..] if digits.iter().all(u8::is_ascii_digit) => match text.parse::<i64>() {
                Ok(_) => Self::Integer,
                Err(_) if digits.len() <= 38 => Self::LongInteger,
                Err(_) => Self::Text,
            },
            [b'0'..=b'9' | b'.', ..] if text.parse::<f64>().is_ok_and(f64::is_finite) => Self::Double,
            b"NaN" | b"Infinity" => Self::Double,
            [b'0'..=b'9', _, _, _, b'-', ..] if text.len() <= 10 && Date32Type::parse(text).is_some() => {
                Self::Date
            }
            [b'0'..=b'9', _, _, _, b'-', ..] if string_to_timestamp_nanos(text).is_ok() => Self::Timestamp,
            _ if text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false") => Self::Boolean,
            _ => Self::Text,
        }
    }

    pub(super) fn including(self, text: &str) -> Self {
        if self == Self::Text { self } else { self.merged(Self::of(text)) }
    }

    pub(super) fn merged(self, other: Self) -> Self {
        match (self.min(other), self.max(other)) {
            (narrow, wide) if narrow == wide || narrow == Self::Nothing => wide,
            (Self::Integer, wide @ (Self::LongInteger | Self::Double))
            | (Self::Date, wide @ Self::Timestamp) => wide,
            _ => Self::Text,
        }
    }

    pub(super) fn data_type(self) -> DataType {
        match self {
            Self::Boolean => DataType::Boolean,
            Self::Integer => DataType::Int64,
            Self::LongInteger => DataType::Decimal128(38, 0),
            Self::Double => DataType::Float64,
            Self::Date => DataType::Date32,
            Self::Timestamp => TIMESTAMP,
            Self::Nothing | Self::Text => DataType::Utf8View,
        }
    }
}

/// Fields of text as a column of any type. One that is not of the type becomes NULL.
pub(super) fn parse<'a>(fields: impl Iterator<Item = Option<&'a str>>, to: &DataType) -> Fallible<ArrayRef> {
    if to.is_string() {
        return Ok(cast(&fields.collect::<StringViewArray>(), to)?);
    }
    let texts: StringArray = fields.map(|field| field.map(str::trim_ascii)).collect();
    let parsed = cast(&texts, to)?;
    if !matches!(to, DataType::Timestamp(..)) || parsed.null_count() == texts.null_count() {
        return Ok(parsed);
    }
    // Arrow reads `2015-3-7` only as a date.
    let midnights = cast(&cast(&texts, &DataType::Date32)?, to)?;
    Ok(zip(&is_null(&parsed)?, &midnights, &parsed)?)
}
