//! Finding the columns of JSON Lines.

use std::collections::BTreeMap;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::json::{objects_in, trimmed};
use super::malformed::Tally;
use super::table::{Found, MAX_COLUMNS, Request};
use super::text::{self, Line};
use crate::error::{Fallible, usage};
use crate::types::{nullable, plain};

/// Arrow's and protobuf's decoders go only so deep. Whatever is deeper stays JSON, in a string.
const MAX_DEPTH: usize = 12;

/// What the values in one place have in common. Where that is nothing, they are strings.
#[derive(Clone, Default, Serialize, Deserialize)]
enum Shape {
    #[default]
    Null,
    Boolean,
    Integer,
    /// Past 63 bits.
    LongInteger,
    Double,
    Text,
    List(Box<Shape>),
    Object(BTreeMap<String, Shape>),
}

impl Shape {
    fn of(value: Value, depth: usize) -> Self {
        match value {
            Value::Null => Self::Null,
            Value::Bool(_) => Self::Boolean,
            Value::Number(number) if number.is_i64() => Self::Integer,
            Value::Number(number) if number.is_u64() => Self::LongInteger,
            Value::Number(_) => Self::Double,
            Value::Array(items) if depth < MAX_DEPTH => {
                let mut shape = Self::Null;
                items.into_iter().for_each(|item| shape.merge(Self::of(item, depth + 1)));
                Self::List(Box::new(shape))
            }
            Value::Object(members) if depth < MAX_DEPTH => Self::Object(
                members.into_iter().map(|(key, member)| (key, Self::of(member, depth + 1))).collect(),
            ),
            _ => Self::Text,
        }
    }

    fn merge(&mut self, other: Self) {
        use Shape::{Boolean, Double, Integer, List, LongInteger, Null, Object, Text};
        match (&mut *self, other) {
            (_, Null)
            | (Boolean, Boolean)
            | (Integer | LongInteger, Integer)
            | (LongInteger, LongInteger) => {}
            (Double, Integer | LongInteger | Double) => {}
            (Null, other) | (Integer | LongInteger, other @ (LongInteger | Double)) => *self = other,
            (List(item), List(other)) => item.merge(*other),
            (Object(members), Object(others)) if members.len() <= MAX_COLUMNS => {
                others.into_iter().for_each(|(key, other)| members.entry(key).or_default().merge(other));
            }
            _ => *self = Text,
        }
    }

    fn data_type(&self) -> DataType {
        match self {
            Self::Boolean => DataType::Boolean,
            Self::Integer => DataType::Int64,
            Self::LongInteger => DataType::Decimal128(20, 0),
            Self::Double => DataType::Float64,
            Self::List(item) => DataType::List(nullable(Field::LIST_FIELD_DEFAULT_NAME, item.data_type())),
            Self::Object(members) if !members.is_empty() => DataType::Struct(
                members.iter().map(|(key, member)| nullable(key, member.data_type())).collect(),
            ),
            _ => DataType::Utf8,
        }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Survey {
    shape: Shape,
    rows: u64,
    malformed: Tally,
}

fn survey(lines: impl Iterator<Item = Line>) -> Survey {
    let mut survey = Survey::default();
    for (path, line) in lines.filter(|(_, line)| !trimmed(line).is_empty()) {
        match objects_in(trimmed(&line)) {
            Ok(objects) => {
                survey.rows += objects.len() as u64;
                objects.into_iter().for_each(|object| survey.shape.merge(Shape::of(object, 0)));
            }
            Err(cause) => survey.malformed.add(&path, &line, || cause),
        }
    }
    survey
}

pub(super) fn find(request: &Request<'_>) -> Fallible<Found> {
    let mut all = Survey::default();
    for survey in text::lines(request).map_partitions(|lines| [survey(lines)]).collect()? {
        all.shape.merge(survey.shape);
        all.malformed.merge(survey.malformed);
        all.rows += survey.rows;
    }
    all.malformed.report(&request.input.malformed, |path, text| {
        let file = request
            .files
            .iter()
            .filter(|file| file.path.to_string_lossy() == path)
            .cloned()
            .collect::<Vec<_>>();
        let lines = request.sc.text_file(request.input.of_files(&file)).zip_with_index();
        let found = lines.filter_with(text.to_owned(), |text, (line, _)| line.as_str() == text).first()?;
        Ok(found.map_or_else(|| format!("{path}: "), |(_, index)| format!("{path}: line {}: ", index + 1)))
    })?;
    let fields: Vec<FieldRef> = match &all.shape {
        Shape::Object(members) if members.len() <= MAX_COLUMNS => {
            members.iter().map(|(key, member)| nullable(key, plain(&member.data_type()))).collect()
        }
        Shape::Null if all.malformed.count > 0 => Vec::new(),
        Shape::Null => return Err(usage("it has no rows, so its columns are unknown: give a schema")),
        _ => {
            return Err(usage(format!(
                "it has more than {MAX_COLUMNS} different keys: give a schema of those that are wanted"
            )));
        }
    };
    Ok(Found { fields, rows: Some(all.rows), statistics: None })
}
