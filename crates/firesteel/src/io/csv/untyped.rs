//! Rows whose fields are left as text.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::rows::{Row, Start};
use super::{columns, reader};
use crate::Result;
use crate::exec::Stream;
use crate::io::input::Options;
use crate::io::part::Part;

/// A record of [`Context::csv_rows`](crate::Context::csv_rows).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CsvRow {
    file: Arc<File>,
    text: String,
    /// Of each field, in `text`.
    ends: Vec<u32>,
    line: u64,
    flaw: Option<String>,
}

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
struct File {
    path: String,
    header: Vec<String>,
}

impl CsvRow {
    /// The path or URL of its file.
    pub fn path(&self) -> &str {
        &self.file.path
    }

    /// The names of its file's columns, up to the last that has one. Empty without a header.
    pub fn header(&self) -> &[String] {
        &self.file.header
    }

    /// A field, by its position.
    #[inline]
    pub fn get(&self, column: usize) -> Option<&str> {
        let end = *self.ends.get(column)?;
        let start = column.checked_sub(1).map_or(0, |before| self.ends[before]);
        self.text.get(start as usize..end as usize)
    }

    /// Every field.
    pub fn fields(&self) -> impl ExactSizeIterator<Item = &str> {
        (0..self.ends.len()).map(|column| self.get(column).unwrap_or_default())
    }

    /// The line of its file that it starts on, from 1.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Why it is malformed, if it is: it has a stray quote, repeats the header, or has other fields than that.
    pub fn flaw(&self) -> Option<&str> {
        self.flaw.as_deref()
    }
}

pub(super) fn open(options: &Options, part: Part, start: Start) -> Result<Stream<CsvRow>> {
    let path = part.name.clone();
    let prepare = |first: &Row, _, _| {
        let header = (options.header != Some(false)).then(|| first.fields.clone());
        let mut names: Vec<String> = header.iter().flatten().map(|name| name.trim().to_owned()).collect();
        while names.pop_if(|name| name.is_empty()).is_some() {}
        Ok((header, Arc::new(File { path, header: names })))
    };
    reader::open_as(options, part, start, prepare, |(header, file), row| {
        let end = |column| row.fields.range(column).map_or(0, |range| range.end as u32);
        Ok(CsvRow {
            file: file.clone(),
            text: row.fields.as_slice().to_owned(),
            ends: (0..row.fields.len()).map(end).collect(),
            line: row.line,
            flaw: columns::flaw(row, header.as_ref(), file.header.len()),
        })
    })
}
