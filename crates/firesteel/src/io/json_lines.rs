//! One JSON value on each line.

use std::any::type_name;

use super::format::{Format, excerpt};
use super::input::Options;
use super::lines::{BYTE_ORDER_MARK, LineReader, Lines};
use super::part::Part;
use super::{Input, Output, read, write};
use crate::codec::inspect;
use crate::exec::Stream;
use crate::plan::Site;
use crate::{Context, Data, Error, ErrorKind, Rdd, Result};

/// The most that a failing task reads to learn the number of a line.
const MAX_COUNTED_BYTES: u64 = 1 << 30;

impl Context {
    /// The records of files with one JSON value on each line, read as [`text_file`](Self::text_file) reads them.
    ///
    /// Blank lines are passed over. A line that is not a `T` is an error that names it, unless it is to be
    /// [skipped](Input::with_malformed_skipped).
    ///
    /// ```
    /// #[derive(Clone, serde::Serialize, serde::Deserialize)]
    /// struct Person {
    ///     name: String,
    ///     age: Option<u32>,
    /// }
    ///
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// std::fs::write("people.json", "{\"name\": \"Ada\", \"age\": 36}\n{\"name\": \"Bo\"}\n")?;
    /// assert_eq!(sc.json_lines_file::<Person>("people.json").map(|person| person.age).collect()?, [Some(36), None]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn json_lines_file<T: Data>(&self, input: impl Into<Input>) -> Rdd<T> {
        let input = (input.into(), Format::JsonLines);
        read::dataset(self, Site::here("json_lines_file"), input, read::is_named_compressed, open)
    }
}

pub(super) fn open<T: Data>(options: &Options, part: Part, (): ()) -> Result<Stream<T>> {
    let (mut lines, options) = (LineReader::new(Lines::open(&part, options)?, 0), options.clone());
    Ok(Stream::filled(move |out| {
        while out.has_room() {
            let number = lines.number + 1;
            let Some((line, _)) = lines.next()? else { break };
            // Files that were joined have marks in the middle.
            let line = line.trim_start_matches(BYTE_ORDER_MARK);
            if line.trim_start().is_empty() {
                continue;
            }
            match serde_json::from_str(line) {
                Ok(record) => out.push(record),
                Err(error) => options.malformed(|| {
                    Ok(format!("{}, {}", position(&part, &options, number)?, explain(line, &error)))
                })?,
            }
        }
        Ok(())
    }))
}

/// `number` counts from the split's first line.
fn position(part: &Part, options: &Options, number: u64) -> Result<String> {
    let start = part.range.start;
    if start > MAX_COUNTED_BYTES {
        return Ok(format!("line {number} of those that start at or after byte {start}"));
    }
    let mut before = 0;
    if start > 0 {
        let mut lines = Lines::open(&part.with_range(0..start), options)?;
        while let Some(batch) = lines.next_batch()? {
            before += batch.len() as u64;
        }
    }
    Ok(format!("line {}", before + number))
}

fn explain(line: &str, error: &serde_json::Error) -> String {
    let message = error.to_string();
    let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
    let is_document = !error.is_data() || line.trim_start().starts_with("[{");
    let rule = if is_document {
        ". Each line must be one whole record (`jq -c .` rewrites a JSON document, and `jq -c '.[]'` an array)"
    } else {
        ""
    };
    format!("column {}: {cause}, in {}{rule}", error.column(), excerpt(line))
}

impl<T: Data> Rdd<T> {
    /// Writes each record as a line of JSON, in files `part-NNNNN.jsonl` of a new directory.
    ///
    /// JSON has no NaN or infinity: a record that holds one is an error.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// sc.parallelize([('a', 1)]).with_partitions(1).save_as_json_lines_file("pairs")?;
    /// assert_eq!(std::fs::read_to_string("pairs/part-00000.jsonl")?, "[\"a\",1]\n");
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn save_as_json_lines_file(&self, output: impl Into<Output>) -> Result<()> {
        let output = (output.into(), Format::JsonLines);
        write::save(self, Site::here("save_as_json_lines_file"), output, (), |(), records, file| {
            write::each_record(records, file, |record, bytes| {
                let write =
                    |()| serde_json::to_writer(&mut *bytes, record).map_err(|error| error.to_string());
                inspect::for_json(record).and_then(write).map_err(|error| {
                    let message = format!("cannot write `{}` as JSON: {error}", type_name::<T>());
                    Error::new(ErrorKind::Serialization, message)
                })?;
                bytes.push(b'\n');
                Ok(())
            })
        })
    }
}
