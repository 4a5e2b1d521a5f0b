//! Arrow's types, as Spark knows them.

use std::fmt::Write;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields, TimeUnit};

use crate::print::visible;

/// Every timestamp is in UTC.
pub(crate) const TIMESTAMP: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);

pub(crate) fn nullable(name: &str, data_type: DataType) -> FieldRef {
    Arc::new(Field::new(name, data_type, true))
}

/// The one type of its family that columns have here.
pub(crate) fn plain(data_type: &DataType) -> DataType {
    match rebuilt(data_type, &plain_leaf) {
        // Many functions on lists and structs do not know views, so those hold ordinary strings.
        DataType::Utf8 => DataType::Utf8View,
        other => other,
    }
}

pub(crate) fn plain_leaf(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Dictionary(_, values) => plain_leaf(values),
        DataType::Utf8View | DataType::LargeUtf8 => DataType::Utf8,
        DataType::BinaryView | DataType::LargeBinary => DataType::Binary,
        DataType::Timestamp(..) => TIMESTAMP,
        DataType::Date64 => DataType::Date32,
        DataType::Float16 => DataType::Float32,
        DataType::Decimal32(digits, scale) | DataType::Decimal64(digits, scale) => {
            DataType::Decimal128(*digits, *scale)
        }
        other => other.clone(),
    }
}

/// The same nesting, with other leaves, no metadata, and NULL allowed wherever it can be.
pub(crate) fn rebuilt(data_type: &DataType, leaf: &dyn Fn(&DataType) -> DataType) -> DataType {
    let inner = |name: &str, field: &Field| nullable(name, rebuilt(field.data_type(), leaf));
    match data_type {
        DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
            DataType::List(inner(Field::LIST_FIELD_DEFAULT_NAME, item))
        }
        DataType::Struct(fields) => {
            DataType::Struct(fields.iter().map(|field| inner(field.name(), field)).collect())
        }
        DataType::Map(entries, _) => match entry_of(entries) {
            Some((key, value)) => map_of(rebuilt(key.data_type(), leaf), rebuilt(value.data_type(), leaf)),
            None => data_type.clone(),
        },
        other => leaf(other),
    }
}

fn map_of(key: DataType, value: DataType) -> DataType {
    let entry = Fields::from([Arc::new(Field::new("key", key, false)), nullable("value", value)]);
    DataType::Map(Arc::new(Field::new("entries", DataType::Struct(entry), false)), false)
}

fn entry_of(entries: &Field) -> Option<(&Field, &Field)> {
    match entries.data_type() {
        DataType::Struct(entry) => Some((entry.first()?, entry.get(1)?)),
        _ => None,
    }
}

/// As in SQL: `bigint`, `array<string>`.
pub(crate) fn sql_name(data_type: &DataType) -> String {
    let name = match rebuilt(data_type, &plain_leaf) {
        DataType::Null => "void",
        DataType::Boolean => "boolean",
        DataType::Int8 => "tinyint",
        DataType::Int16 => "smallint",
        DataType::Int32 => "int",
        DataType::Int64 => "bigint",
        DataType::UInt8 => "tinyint unsigned",
        DataType::UInt16 => "smallint unsigned",
        DataType::UInt32 => "int unsigned",
        DataType::UInt64 => "bigint unsigned",
        DataType::Float32 => "float",
        DataType::Float64 => "double",
        DataType::Utf8 => "string",
        DataType::Binary | DataType::FixedSizeBinary(_) => "binary",
        DataType::Date32 => "date",
        DataType::Timestamp(..) => "timestamp",
        DataType::Time32(_) | DataType::Time64(_) => "time",
        DataType::Duration(_) | DataType::Interval(_) => "interval",
        DataType::Decimal128(digits, scale) | DataType::Decimal256(digits, scale) => {
            return format!("decimal({digits},{scale})");
        }
        DataType::List(item) => return format!("array<{}>", sql_name(item.data_type())),
        DataType::Struct(fields) => {
            let fields: Vec<_> = fields
                .iter()
                .map(|field| format!("{}:{}", field.name(), sql_name(field.data_type())))
                .collect();
            return format!("struct<{}>", fields.join(","));
        }
        DataType::Map(entries, _) => {
            let (key, value) = entry_of(&entries)
                .map(|(key, value)| (sql_name(key.data_type()), sql_name(value.data_type())))
                .unwrap_or_default();
            return format!("map<{key},{value}>");
        }
        other => return other.to_string().to_lowercase(),
    };
    name.to_owned()
}

/// Laid out as by Spark's `printSchema`.
pub(crate) fn tree(fields: &Fields) -> String {
    let mut text = "root\n".to_owned();
    for field in fields {
        branch(field.name(), &plain(field.data_type()), " (nullable = true)", 0, &mut text);
    }
    text
}

fn branch(name: &str, data_type: &DataType, nulls: &str, depth: usize, text: &mut String) {
    let full = sql_name(data_type);
    let kind = match full.split('<').next().unwrap_or_default() {
        "tinyint" => "byte",
        "smallint" => "short",
        "int" => "integer",
        "bigint" => "long",
        other => other,
    };
    let _ = writeln!(text, " |{}-- {}: {kind}{nulls}", "    |".repeat(depth), visible(name));
    let mut child =
        |name: &str, field: &Field, nulls: &str| branch(name, field.data_type(), nulls, depth + 1, text);
    match data_type {
        DataType::List(item) => child("element", item, " (containsNull = true)"),
        DataType::Struct(fields) => {
            fields.iter().for_each(|field| child(field.name(), field, " (nullable = true)"))
        }
        DataType::Map(entries, _) => {
            if let Some((key, value)) = entry_of(entries) {
                child("key", key, "");
                child("value", value, " (valueContainsNull = true)");
            }
        }
        _ => {}
    }
}
