//! One value as text, the way that Spark writes it.

use std::fmt::Write;
use std::ops::Range;

use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};

use crate::error::{Fallible, usage};

const TIMESTAMP_FORMAT: Option<&str> = Some("%Y-%m-%d %H:%M:%S%.f");
const OPTIONS: FormatOptions<'static> =
    FormatOptions::new().with_timestamp_format(TIMESTAMP_FORMAT).with_timestamp_tz_format(TIMESTAMP_FORMAT);

/// The values of one array.
pub(crate) struct Cells<'a> {
    nulls: Option<NullBuffer>,
    shape: Shape<'a>,
}

enum Shape<'a> {
    Leaf(ArrayFormatter<'a>, &'a DataType),
    List(Box<dyn Fn(usize) -> Range<usize> + 'a>, Box<Cells<'a>>),
    Struct(Vec<(&'a str, Cells<'a>)>),
    Map(&'a [i32], Box<[Cells<'a>; 2]>),
}

impl<'a> Cells<'a> {
    pub(crate) fn of(array: &'a dyn Array) -> Fallible<Self> {
        let shape = match array.data_type() {
            DataType::List(_) => {
                let (offsets, items) = (array.as_list::<i32>().offsets(), array.as_list::<i32>().values());
                Shape::List(
                    Box::new(|row| offsets[row] as usize..offsets[row + 1] as usize),
                    Box::new(Self::of(items)?),
                )
            }
            DataType::LargeList(_) => {
                let (offsets, items) = (array.as_list::<i64>().offsets(), array.as_list::<i64>().values());
                Shape::List(
                    Box::new(|row| offsets[row] as usize..offsets[row + 1] as usize),
                    Box::new(Self::of(items)?),
                )
            }
            DataType::Struct(fields) => {
                let members = fields.iter().zip(array.as_struct().columns());
                Shape::Struct(
                    members
                        .map(|(field, column)| Ok((&**field.name(), Self::of(column)?)))
                        .collect::<Fallible<_>>()?,
                )
            }
            DataType::Map(..) => {
                let map = array.as_map();
                Shape::Map(map.value_offsets(), Box::new([Self::of(map.keys())?, Self::of(map.values())?]))
            }
            leaf => Shape::Leaf(ArrayFormatter::try_new(array, &OPTIONS)?, leaf),
        };
        Ok(Self { nulls: array.logical_nulls(), shape })
    }

    pub(crate) fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }

    pub(crate) fn text(&self, row: usize, out: &mut String) -> Fallible<()> {
        match &self.shape {
            _ if self.is_null(row) => out.push_str("NULL"),
            Shape::Leaf(values, data_type) => {
                let start = out.len();
                values.value(row).write(out)?;
                match data_type {
                    float if float.is_floating() && out[start..].ends_with("inf") => {
                        out.truncate(out.len() - "inf".len());
                        out.push_str("Infinity");
                    }
                    DataType::Timestamp(..) if out[start..].contains('.') => {
                        out.truncate(out.trim_end_matches('0').len())
                    }
                    _ => {}
                }
            }
            Shape::List(rows, items) => {
                joined(out, ['[', ']'], ", ", rows(row), |item, out| items.text(item, out))?
            }
            Shape::Struct(members) => {
                joined(out, ['{', '}'], ", ", members, |(_, member), out| member.text(row, out))?
            }
            Shape::Map(offsets, entry) => {
                joined(out, ['{', '}'], ", ", offsets[row]..offsets[row + 1], |n, out| {
                    entry[0].text(n as usize, out)?;
                    out.push_str(" -> ");
                    entry[1].text(n as usize, out)
                })?
            }
        }
        Ok(())
    }

    pub(crate) fn json(&self, row: usize, out: &mut String) -> Fallible<()> {
        match &self.shape {
            _ if self.is_null(row) => out.push_str("null"),
            Shape::Leaf(_, data_type) => {
                let start = out.len();
                self.text(row, out)?;
                // JSON has no NaN or infinity, so Spark writes those as strings.
                let is_number = data_type.is_numeric() && out.ends_with(|last: char| last.is_ascii_digit());
                if !is_number && **data_type != DataType::Boolean {
                    let text = out.split_off(start);
                    json_string(&text, out)?;
                }
            }
            Shape::List(rows, items) => {
                joined(out, ['[', ']'], ",", rows(row), |item, out| items.json(item, out))?
            }
            Shape::Struct(members) => joined(out, ['{', '}'], ",", members, |(name, member), out| {
                json_string(name, out)?;
                out.push(':');
                member.json(row, out)
            })?,
            Shape::Map(offsets, entry) => {
                joined(out, ['{', '}'], ",", offsets[row]..offsets[row + 1], |n, out| {
                    let mut key = String::new();
                    entry[0].text(n as usize, &mut key)?;
                    json_string(&key, out)?;
                    out.push(':');
                    entry[1].json(n as usize, out)
                })?
            }
        }
        Ok(())
    }
}

fn json_string(text: &str, out: &mut String) -> Fallible<()> {
    if text.bytes().all(|byte| byte >= b' ' && !matches!(byte, b'"' | b'\\')) {
        return write!(out, "\"{text}\"").map_err(|error| usage(error.to_string()));
    }
    out.push_str(&serde_json::to_string(text).map_err(|error| usage(error.to_string()))?);
    Ok(())
}

fn joined<T>(
    out: &mut String,
    [open, close]: [char; 2],
    separator: &str,
    items: impl IntoIterator<Item = T>,
    mut write: impl FnMut(T, &mut String) -> Fallible<()>,
) -> Fallible<()> {
    out.push(open);
    for (n, item) in items.into_iter().enumerate() {
        out.push_str(if n == 0 { "" } else { separator });
        write(item, out)?;
    }
    out.push(close);
    Ok(())
}
