//! What becomes of a row of text that does not fit its table.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, StringViewArray};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::{DataType, FieldRef, Schema};
use firesteel::Accumulator;
use serde::{Deserialize, Serialize};

use crate::block::batch_of;
use crate::error::{Failure, Fallible, usage};
use crate::types::nullable;

pub(super) const CORRUPT_RECORD: &str = "_corrupt_record";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Malformed {
    Fail,
    Skip(Option<Accumulator<u64>>),
    Keep,
}

pub(super) struct Flaw {
    /// Where it is, and what is wrong.
    pub(super) cause: String,
    pub(super) text: String,
}

pub(super) fn refusal(cause: &str) -> Failure {
    usage(format!(
        "{cause}. Correct the file, or say what becomes of such rows: `TableInput::with_malformed_skipped` or \
         `with_malformed_kept`, which in SQL are OPTIONS (mode 'DROPMALFORMED') and OPTIONS (mode 'PERMISSIVE')"
    ))
}

impl Malformed {
    /// Of the table's `fields`, those that must be parsed to give the `wanted` ones. Where a flaw does not end the query,
    /// that is all, so that which rows there are never depends on which columns are asked for.
    pub(super) fn to_parse(&self, fields: &[FieldRef], wanted: &[usize]) -> Vec<FieldRef> {
        match self {
            Self::Fail => wanted.iter().map(|&n| fields[n].clone()).collect(),
            Self::Skip(_) => fields.to_vec(),
            Self::Keep => fields.iter().filter(|field| field.name() != CORRUPT_RECORD).cloned().collect(),
        }
    }

    /// With [`CORRUPT_RECORD`] at the end, if it is kept. `flaws` are by row.
    pub(super) fn settle(&self, batch: RecordBatch, flaws: &BTreeMap<usize, Flaw>) -> Fallible<RecordBatch> {
        let rows = || 0..batch.num_rows();
        match (self, flaws.values().next()) {
            (Self::Fail | Self::Skip(_), None) => Ok(batch),
            (Self::Fail, Some(first)) => Err(refusal(&first.cause)),
            (Self::Skip(count), Some(_)) => {
                count.iter().for_each(|count| count.add(flaws.len() as u64));
                Ok(filter_record_batch(&batch, &rows().map(|row| Some(!flaws.contains_key(&row))).collect())?)
            }
            (Self::Keep, _) => {
                let mut columns = batch.columns().to_vec();
                columns.push(Arc::new(
                    rows().map(|row| flaws.get(&row).map(|flaw| &flaw.text)).collect::<StringViewArray>(),
                ));
                let fields = batch
                    .schema_ref()
                    .fields()
                    .iter()
                    .cloned()
                    .chain([nullable(CORRUPT_RECORD, DataType::Utf8View)]);
                batch_of(Arc::new(Schema::new(fields.collect::<Vec<_>>())), columns, batch.num_rows())
            }
        }
    }
}

/// The malformed rows that a search for the columns has met.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Tally {
    pub(super) count: u64,
    /// Its file, its text and its cause.
    pub(super) first: Option<(String, String, String)>,
}

impl Tally {
    pub(super) fn add(&mut self, path: &str, text: &str, cause: impl FnOnce() -> String) {
        self.count += 1;
        self.first.get_or_insert_with(|| (path.to_owned(), text.to_owned(), cause()));
    }

    pub(super) fn merge(&mut self, later: Self) {
        self.count += later.count;
        self.first = self.first.take().or(later.first);
    }

    /// Fails or warns. `place` says where a text is in a file.
    pub(super) fn report(
        &self,
        policy: &Malformed,
        place: impl FnOnce(&str, &str) -> Fallible<String>,
    ) -> Fallible<()> {
        let Some((path, text, cause)) = &self.first else { return Ok(()) };
        let (first, count) = (format!("{}{cause}", place(path, text)?), self.count);
        match policy {
            Malformed::Fail => return Err(refusal(&first)),
            Malformed::Skip(_) => tracing::warn!("{count} malformed rows are skipped. The first: {first}"),
            Malformed::Keep => {
                tracing::warn!("{count} malformed rows are kept in {CORRUPT_RECORD}. The first: {first}")
            }
        }
        Ok(())
    }
}
