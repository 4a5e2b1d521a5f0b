//! Lines of text, a block at a time.

use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringViewArray};
use firesteel::{Rdd, Text, or_fail};

use super::directories::Assembly;
use super::table::Request;
use crate::block::{BLOCK_BYTES, BLOCK_ROWS, Block};

/// A line, after the path of its file.
pub(super) type Line = (Arc<str>, Text);

pub(super) fn lines(request: &Request<'_>) -> Rdd<Line> {
    request.sc.text_file_with_paths(request.input.of_files(request.files)).with_partitions(request.partitions)
}

/// Runs of rows, each from one file and no larger than a block. `describe` gives a row's file and its length.
pub(super) fn runs<T>(
    rows: impl Iterator<Item = T>,
    describe: fn(&T) -> (&str, usize),
) -> impl Iterator<Item = Vec<T>> {
    let mut rows = rows.peekable();
    std::iter::from_fn(move || {
        let mut run = vec![rows.next()?];
        let mut bytes = describe(&run[0]).1;
        while run.len() < BLOCK_ROWS
            && bytes < BLOCK_BYTES
            // The rows of one file share its path.
            && let Some(row) = rows.next_if(|row| std::ptr::eq(describe(row).0, describe(&run[0]).0))
        {
            bytes += describe(&row).1;
            run.push(row);
        }
        Some(run)
    })
}

pub(super) fn runs_of_lines(lines: impl Iterator<Item = Line>) -> impl Iterator<Item = Vec<Line>> {
    runs(lines, |(path, line)| (path, line.len()))
}

pub(super) fn scan(request: &Request<'_>, assembly: Assembly) -> Rdd<Block> {
    lines(request).map_partitions_with(assembly, |assembly, lines| {
        runs_of_lines(lines).map(move |run| {
            let values: ArrayRef =
                Arc::new(StringViewArray::from_iter_values(run.iter().map(|(_, line)| line.as_str())));
            or_fail(
                assembly.complete(
                    &or_fail(RecordBatch::try_from_iter([("value", values)])),
                    Path::new(&*run[0].0),
                ),
            )
        })
    })
}
