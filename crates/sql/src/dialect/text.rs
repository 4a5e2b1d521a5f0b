//! Functions on strings that Spark has, and DataFusion lacks or has otherwise.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, ListBuilder, StringArray, StringBuilder};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::logical_expr::ScalarUDF;
use regex::Regex;
use serde_json::value::RawValue;

use super::expansion::kernel;
use crate::error::{Fallible, excerpt, usage};

pub(super) fn functions() -> [ScalarUDF; 5] {
    use DataType::{Int64, Utf8};
    [
        kernel("split", vec![Utf8, Utf8], DataType::new_list(Utf8, true), split),
        kernel("regexp_extract", vec![Utf8, Utf8, Int64], Utf8, extract),
        kernel("replace_matches", vec![Utf8, Utf8, Utf8], Utf8, replace),
        kernel("initcap", vec![Utf8], Utf8, |columns| {
            Ok(Arc::new(texts(&columns[0]).map(|text| text.map(initcap)).collect::<StringArray>()))
        }),
        kernel("get_json_object", vec![Utf8, Utf8], Utf8, |columns| {
            if texts(&columns[1]).flatten().any(|path| path.contains("[*]") || path.contains(".*")) {
                return Err(usage("`*` in a path of get_json_object is not supported"));
            }
            Ok(Arc::new(
                texts(&columns[0])
                    .zip(texts(&columns[1]))
                    .map(|(json, path)| json_at(json?, path?))
                    .collect::<StringArray>(),
            ))
        }),
    ]
}

pub(super) fn texts(column: &ArrayRef) -> impl Iterator<Item = Option<&str>> {
    column.as_string::<i32>().iter()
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
    for row in texts(&columns[0]).zip(texts(&columns[1])) {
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
    let mut last = None;
    let rows =
        texts(&columns[0]).zip(texts(&columns[1])).zip(columns[2].as_primitive::<Int64Type>()).map(|row| {
            let ((Some(text), Some(pattern)), Some(group)) = row else { return Ok(None) };
            let regex = compiled(&mut last, pattern)?;
            let group = usize::try_from(group).ok().filter(|&group| group < regex.captures_len());
            let group = group.ok_or_else(|| usage(format!("{} has no such group", excerpt(pattern))))?;
            Ok(Some(
                regex.captures(text).and_then(|groups| groups.get(group)).map_or("", |found| found.as_str()),
            ))
        });
    Ok(Arc::new(rows.collect::<Fallible<StringArray>>()?))
}

fn replace(columns: &[ArrayRef]) -> Fallible<ArrayRef> {
    let mut last = None;
    let rows = texts(&columns[0]).zip(texts(&columns[1])).zip(texts(&columns[2])).map(|row| {
        let ((Some(text), Some(pattern)), Some(java)) = row else { return Ok(None) };
        let regex = compiled(&mut last, pattern)?;
        Ok(Some(regex.replace_all(text, replacement(java, regex.captures_len())?)))
    });
    Ok(Arc::new(rows.collect::<Fallible<StringArray>>()?))
}

/// In Java, a backslash escapes, and a group's number ends where it would name no group.
fn replacement(java: &str, groups: usize) -> Fallible<String> {
    let (mut rust, mut chars) = (String::new(), java.chars().peekable());
    while let Some(c) = chars.next() {
        match (c, chars.peek()) {
            ('\\', Some('$')) => rust.extend(['$', chars.next().unwrap_or('$')]),
            ('\\', _) => rust.extend(chars.next()),
            ('$', Some('{')) => rust.push('$'),
            ('$', _) => {
                let mut group = None;
                while let Some(longer) = chars
                    .peek()
                    .and_then(|c| c.to_digit(10))
                    .map(|digit| 10 * group.unwrap_or(0) + digit as usize)
                    .filter(|&longer| longer < groups)
                {
                    group = Some(longer);
                    chars.next();
                }
                rust += &format!(
                    "${{{}}}",
                    group.ok_or_else(|| usage(format!(
                        "{} names no group: write a dollar as \\\\$",
                        excerpt(java)
                    )))?
                );
            }
            _ => rust.push(c),
        }
    }
    Ok(rust)
}

/// Only a space starts a word.
fn initcap(text: &str) -> String {
    let lower = text.to_lowercase();
    lower
        .split_inclusive(' ')
        .flat_map(|word| word.chars().take(1).flat_map(char::to_uppercase).chain(word.chars().skip(1)))
        .collect()
}

/// A path is `$`, and then steps such as `.name`, `['name']` and `[0]`. An object or an array is given as it was written.
fn json_at(json: &str, path: &str) -> Option<String> {
    let member = |object: &str, name: &str| {
        serde_json::from_str::<HashMap<String, Box<RawValue>>>(object).ok()?.remove(name)
    };
    let (mut value, mut path) = (serde_json::from_str::<Box<RawValue>>(json).ok()?, path.strip_prefix('$')?);
    while !path.is_empty() {
        (value, path) = if let Some(rest) = path.strip_prefix("['") {
            rest.split_once("']").and_then(|(name, rest)| Some((member(value.get(), name)?, rest)))?
        } else if let Some(rest) = path.strip_prefix('[') {
            let (index, rest) = rest.split_once(']')?;
            (
                serde_json::from_str::<Vec<Box<RawValue>>>(value.get())
                    .ok()?
                    .into_iter()
                    .nth(index.parse().ok()?)?,
                rest,
            )
        } else {
            let rest = path.strip_prefix('.')?;
            let (name, rest) = rest.split_at(rest.find(['.', '[']).unwrap_or(rest.len()));
            (member(value.get(), name)?, rest)
        };
    }
    serde_json::from_str(value.get()).unwrap_or_else(|_| Some(value.get().to_owned()))
}
