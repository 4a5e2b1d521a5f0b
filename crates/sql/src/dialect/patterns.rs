//! Spark's `split` and `regexp_extract`, and its patterns for times.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, ListBuilder, StringArray, StringBuilder};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::Result;
use datafusion::functions::utils::make_scalar_function;
use datafusion::logical_expr::{ScalarUDF, Volatility, create_udf};
use regex::Regex;

use crate::error::{Fallible, excerpt, usage};

pub(super) fn kernel(
    name: &str,
    arguments: Vec<DataType>,
    result: DataType,
    run: fn(&[ArrayRef]) -> Fallible<ArrayRef>,
) -> ScalarUDF {
    let run = make_scalar_function(move |columns| Result::Ok(run(columns)?), Vec::new());
    create_udf(name, arguments, result, Volatility::Immutable, Arc::new(run))
}

pub(super) fn functions() -> [ScalarUDF; 3] {
    use DataType::{Int64, Utf8};
    [
        kernel("split", vec![Utf8, Utf8], DataType::new_list(Utf8, true), split),
        kernel("regexp_extract", vec![Utf8, Utf8, Int64], Utf8, extract),
        kernel("time_pattern", vec![Utf8], Utf8, |columns| {
            let patterns =
                columns[0].as_string::<i32>().iter().map(|pattern| pattern.map(time_pattern).transpose());
            Ok(Arc::new(patterns.collect::<Fallible<StringArray>>()?))
        }),
    ]
}

/// Compiles a pattern only when it differs from the row before.
fn compiled<'a>(last: &'a mut Option<Regex>, pattern: &str) -> Fallible<&'a Regex> {
    let regex = match last.take().filter(|last| last.as_str() == pattern) {
        Some(same) => same,
        None => Regex::new(pattern).map_err(|error| usage(error.to_string()))?,
    };
    Ok(last.insert(regex))
}

fn split(columns: &[ArrayRef]) -> Fallible<ArrayRef> {
    let (mut lists, mut last) = (ListBuilder::new(StringBuilder::new()), None);
    for row in columns[0].as_string::<i32>().iter().zip(columns[1].as_string::<i32>()) {
        match row {
            (Some(text), Some("")) if !text.is_empty() => {
                lists.append_value(text.split_inclusive(|_| true).map(Some))
            }
            (Some(text), Some(pattern)) => {
                lists.append_value(compiled(&mut last, pattern)?.split(text).map(Some))
            }
            _ => lists.append_null(),
        }
    }
    Ok(Arc::new(lists.finish()))
}

fn extract(columns: &[ArrayRef]) -> Fallible<ArrayRef> {
    let (texts, patterns, mut last) = (columns[0].as_string::<i32>(), columns[1].as_string::<i32>(), None);
    let rows = texts.iter().zip(patterns).zip(columns[2].as_primitive::<Int64Type>()).map(|row| {
        let ((Some(text), Some(pattern)), Some(group)) = row else { return Ok(None) };
        let regex = compiled(&mut last, pattern)?;
        let group = usize::try_from(group).ok().filter(|&group| group < regex.captures_len());
        let group = group.ok_or_else(|| usage(format!("{} has no such group", excerpt(pattern))))?;
        Ok(Some(regex.captures(text).and_then(|groups| groups.get(group)).map_or("", |found| found.as_str())))
    });
    Ok(Arc::new(rows.collect::<Fallible<StringArray>>()?))
}

/// From Java's `yyyy-MM-dd` to strftime's `%Y-%m-%d`.
fn time_pattern(java: &str) -> Fallible<String> {
    let mut pattern = String::new();
    for (n, stretch) in java.split('\'').enumerate() {
        if n % 2 == 1 {
            pattern += &if stretch.is_empty() { "'".to_owned() } else { stretch.replace('%', "%%") };
            continue;
        }
        for run in stretch.chars().collect::<Vec<_>>().chunk_by(char::eq) {
            let text = String::from_iter(run);
            pattern += match (run[0], run.len()) {
                ('y', 2) => "%y",
                ('y', _) => "%Y",
                ('M' | 'L', count) => ["%-m", "%m", "%b", "%B"][count.min(4) - 1],
                ('E', count) => {
                    if count < 4 {
                        "%a"
                    } else {
                        "%A"
                    }
                }
                ('d', count @ ..=2) => ["%-d", "%d"][count - 1],
                ('H', count @ ..=2) => ["%-H", "%H"][count - 1],
                ('h', count @ ..=2) => ["%-I", "%I"][count - 1],
                ('m', count @ ..=2) => ["%-M", "%M"][count - 1],
                ('s', count @ ..=2) => ["%-S", "%S"][count - 1],
                ('S', count @ (3 | 6 | 9)) => ["%3f", "%6f", "%9f"][count / 3 - 1],
                ('D', count) => {
                    if count < 3 {
                        "%-j"
                    } else {
                        "%j"
                    }
                }
                ('a', _) => "%p",
                ('Z', ..=3) => "%z",
                (letter, _) if letter.is_ascii_alphabetic() || letter == '%' => {
                    return Err(usage(format!(
                        "`{text}` in {} is not supported: write a pattern such as yyyy-MM-dd HH:mm:ss.SSS",
                        excerpt(java)
                    )));
                }
                _ => &text,
            };
        }
    }
    Ok(pattern)
}
