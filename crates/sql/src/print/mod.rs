//! Rows as text.

mod cell;

use std::borrow::Cow;
use std::io::Write;

use datafusion::arrow::array::{RecordBatch, StructArray};
use datafusion::arrow::datatypes::Schema;
use unicode_width::UnicodeWidthStr;

pub(crate) use self::cell::Cells;
use crate::error::Fallible;

/// A longer cell is shown whole, but the others of its column are not padded to match it.
const MAX_COLUMN_WIDTH: usize = 200;

/// How [`DataFrame::print_to`](crate::DataFrame::print_to) writes rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layout {
    /// Lined up between rules, for people to read. Control characters are shown as escapes.
    Table,
    /// CSV with a header. NULL is an empty field, and an empty string is `""`.
    Csv,
    /// One JSON object on each line.
    JsonLines,
}

/// With nothing that a terminal would act on.
pub(crate) fn visible(text: &str) -> Cow<'_, str> {
    if !text.contains(char::is_control) {
        return text.into();
    }
    text.chars()
        .map(|c| if c.is_control() { c.escape_debug().to_string() } else { c.to_string() })
        .collect::<String>()
        .into()
}

pub(crate) fn print(
    out: &mut dyn Write,
    layout: Layout,
    schema: &Schema,
    batches: &[RecordBatch],
) -> Fallible<()> {
    match layout {
        Layout::Table => table(out, schema, batches),
        Layout::Csv => {
            csv_header(out, schema, ',')?;
            batches.iter().try_for_each(|batch| csv(out, batch, ','))
        }
        Layout::JsonLines => batches.iter().try_for_each(|batch| json_lines(out, batch)),
    }
}

fn cells_of(batch: &RecordBatch) -> Fallible<Vec<Cells<'_>>> {
    batch.columns().iter().map(|column| Cells::of(column)).collect()
}

fn table(out: &mut dyn Write, schema: &Schema, batches: &[RecordBatch]) -> Fallible<()> {
    // Each cell is written twice, so that no more than a row of them is held as text.
    let each_row = |visit: &mut dyn FnMut(&[String]) -> Fallible<()>| -> Fallible<()> {
        let mut texts = vec![String::new(); schema.fields().len()];
        for batch in batches {
            let columns = cells_of(batch)?;
            for row in 0..batch.num_rows() {
                for (column, text) in columns.iter().zip(&mut texts) {
                    text.clear();
                    column.text(row, text)?;
                }
                visit(&texts)?;
            }
        }
        Ok(())
    };
    let header: Vec<String> = schema.fields().iter().map(|field| field.name().clone()).collect();
    let mut widths = vec![3; header.len()];
    let mut widen = |texts: &[String]| {
        widths
            .iter_mut()
            .zip(texts)
            .for_each(|(width, text)| *width = visible(text).width().clamp(*width, MAX_COLUMN_WIDTH));
        Ok(())
    };
    widen(&header)?;
    each_row(&mut widen)?;

    let rule: String = widths.iter().map(|&width| format!("+{}", "-".repeat(width))).collect();
    let line = |out: &mut dyn Write, texts: &[String]| -> Fallible<()> {
        for ((text, width), field) in texts.iter().zip(&widths).zip(schema.fields()) {
            let text = visible(text);
            let padding = width.saturating_sub(text.width());
            let (before, after) = if field.data_type().is_numeric() { (padding, 0) } else { (0, padding) };
            write!(out, "|{:before$}{text}{:after$}", "", "")?;
        }
        Ok(writeln!(out, "|")?)
    };
    writeln!(out, "{rule}+")?;
    line(out, &header)?;
    writeln!(out, "{rule}+")?;
    each_row(&mut |texts| line(out, texts))?;
    Ok(writeln!(out, "{rule}+")?)
}

pub(crate) fn csv_header(out: &mut dyn Write, schema: &Schema, separator: char) -> Fallible<()> {
    let mut text = String::new();
    for (n, field) in schema.fields().iter().enumerate() {
        text.extend((n > 0).then_some(separator));
        let start = text.len();
        text.push_str(field.name());
        quote_from(start, &mut text, separator);
    }
    Ok(writeln!(out, "{text}")?)
}

pub(crate) fn csv(out: &mut dyn Write, batch: &RecordBatch, separator: char) -> Fallible<()> {
    let (columns, mut text) = (cells_of(batch)?, String::new());
    for row in 0..batch.num_rows() {
        // Readers pass over a row that has nothing in it.
        if columns.iter().all(|column| column.is_null(row)) {
            text.push_str("\"\"");
        }
        for (n, column) in columns.iter().enumerate() {
            text.extend((n > 0).then_some(separator));
            if !column.is_null(row) {
                let start = text.len();
                column.text(row, &mut text)?;
                quote_from(start, &mut text, separator);
            }
        }
        text.push('\n');
    }
    Ok(out.write_all(text.as_bytes())?)
}

/// Quotes the field at the end of `text`, if it would be misread otherwise.
fn quote_from(start: usize, text: &mut String, separator: char) {
    let field = &text[start..];
    if field.is_empty() || field.trim_ascii() != field || field.contains([separator, '"', '\n', '\r']) {
        let field = text.split_off(start);
        text.extend(["\"", &field.replace('"', "\"\""), "\""]);
    }
}

pub(crate) fn json_lines(out: &mut dyn Write, batch: &RecordBatch) -> Fallible<()> {
    let (rows, mut text) = (StructArray::from(batch.clone()), String::new());
    let objects = Cells::of(&rows)?;
    for row in 0..batch.num_rows() {
        objects.json(row, &mut text)?;
        text.push('\n');
    }
    Ok(out.write_all(text.as_bytes())?)
}
