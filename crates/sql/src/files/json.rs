//! Reading JSON Lines.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, new_null_array};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{DataType, FieldRef, Fields, Schema};
use datafusion::arrow::json::ReaderBuilder;
use firesteel::{Rdd, or_fail};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::directories::Assembly;
use super::malformed::{Flaw, Malformed};
use super::table::Request;
use super::text::{self, Line};
use crate::block::{Block, batch_of, cast};
use crate::error::{Fallible, excerpt};
use crate::types::{nullable, rebuilt, sql_name};

/// Files that were joined have byte-order marks in the middle.
pub(super) fn trimmed(line: &str) -> &str {
    line.trim_start_matches('\u{feff}').trim_ascii()
}

/// A line is an object, or an array of them.
pub(super) fn objects_in(line: &str) -> Result<Vec<Value>, String> {
    let cause = match serde_json::from_str(line) {
        Ok(object @ Value::Object(_)) => return Ok(vec![object]),
        Ok(Value::Array(objects)) if objects.iter().all(Value::is_object) => return Ok(objects),
        Ok(_) => "it is no object".to_owned(),
        Err(error) => error.to_string().replace(" at line 1 column ", " at column "),
    };
    let rule =
        "Each line must be one whole object (`jq -c .` rewrites a JSON document, and `jq -c '.[]'` an array)";
    Err(format!("{cause}, in {}. {rule}", excerpt(line)))
}

#[derive(Clone, Serialize, Deserialize)]
struct Reader {
    parsed: Block,
    /// The same, as Arrow's decoder is asked for it.
    decoded: Block,
    malformed: Malformed,
    assembly: Assembly,
}

pub(super) fn scan(request: &Request<'_>, mut parsed: Vec<FieldRef>, assembly: Assembly) -> Rdd<Block> {
    let malformed = request.input.malformed.clone();
    if parsed.is_empty() && !matches!(malformed, Malformed::Keep) {
        // Rows are counted by their first column.
        parsed.push(nullable("\0", DataType::Utf8));
    }
    // Arrow would take 1.5 for the integer 1. Where the type was not seen to fit, the text is read and then cast.
    let is_given = request.input.schema.is_some();
    let leaf = |leaf: &DataType| if is_given && leaf.is_integer() { DataType::Utf8 } else { leaf.clone() };
    let decoded: Fields =
        parsed.iter().map(|field| nullable(field.name(), rebuilt(field.data_type(), &leaf))).collect();
    let reader = Reader {
        decoded: Block::empty(Arc::new(Schema::new(decoded))),
        parsed: Block::empty(Arc::new(Schema::new(parsed))),
        malformed,
        assembly,
    };
    text::lines(request).map_partitions_with(reader, |reader, lines| {
        let lines = lines.filter(|(_, line)| !trimmed(line).is_empty());
        text::runs_of_lines(lines).map(move |run| or_fail(reader.read(&run)))
    })
}

#[derive(Default)]
struct Pieces {
    batches: Vec<RecordBatch>,
    rows: usize,
    flaws: BTreeMap<usize, Flaw>,
}

impl Reader {
    fn read(&self, run: &[Line]) -> Fallible<Block> {
        let (lines, mut pieces) =
            (run.iter().map(|(_, line)| trimmed(line)).collect::<Vec<_>>(), Pieces::default());
        self.read_halving(&run[0].0, &lines, &mut pieces)?;
        let batch = concat_batches(self.parsed.0.schema_ref(), &pieces.batches)?;
        self.assembly.complete(&self.malformed.settle(batch, &pieces.flaws)?, Path::new(&*run[0].0))
    }

    /// Arrow's decoder fails a whole batch for one line, so that line is found by halving.
    fn read_halving(&self, path: &str, lines: &[&str], pieces: &mut Pieces) -> Fallible<()> {
        let batch = match (self.decode(lines), lines) {
            (Ok(batch), _) => batch,
            (Err(_), [line]) => match self.decode_with_care(line) {
                Ok(batch) => batch,
                Err(cause) => {
                    pieces.flaws.insert(
                        pieces.rows,
                        Flaw { cause: format!("{path}: {cause}"), text: (*line).to_owned() },
                    );
                    let schema = self.parsed.0.schema();
                    batch_of(
                        schema.clone(),
                        schema.fields().iter().map(|field| new_null_array(field.data_type(), 1)).collect(),
                        1,
                    )?
                }
            },
            (Err(_), _) => {
                return lines
                    .chunks(lines.len().div_ceil(2))
                    .try_for_each(|half| self.read_halving(path, half, pieces));
            }
        };
        pieces.rows += batch.num_rows();
        pieces.batches.push(batch);
        Ok(())
    }

    fn decode(&self, lines: &[impl AsRef<str>]) -> Result<RecordBatch, String> {
        let builder = ReaderBuilder::new(self.decoded.0.schema()).with_batch_size(lines.len() + 1);
        let mut decoder =
            builder.with_coerce_primitive(true).build_decoder().map_err(|error| error.to_string())?;
        for (n, line) in lines.iter().map(AsRef::as_ref).enumerate() {
            let taken = decoder.decode(line.as_bytes()).map_err(|error| error.to_string())?;
            if !line.starts_with('{')
                || taken < line.len()
                || decoder.has_partial_record()
                || decoder.len() != n + 1
            {
                return Err("it is not one object".to_owned());
            }
        }
        let batch =
            decoder.flush().map_err(|error| error.to_string())?.unwrap_or_else(|| self.decoded.0.clone());
        let typed = |(column, field): (&ArrayRef, &FieldRef)| {
            cast(column, field.data_type())
                .map_err(|_| format!("`{}` is no {}", field.name(), sql_name(field.data_type())))
        };
        let schema = self.parsed.0.schema();
        let columns = batch.columns().iter().zip(schema.fields()).map(typed).collect::<Result<_, _>>()?;
        batch_of(schema, columns, batch.num_rows()).map_err(|failure| failure.0.to_string())
    }

    fn decode_with_care(&self, line: &str) -> Result<RecordBatch, String> {
        let row = DataType::Struct(self.parsed.0.schema_ref().fields().clone());
        let objects = objects_in(line)?.into_iter().map(|mut object| {
            quote_nested(&mut object, &row);
            object.to_string()
        });
        let batch = self.decode(&objects.collect::<Vec<_>>());
        batch.map_err(|cause| format!("{}, in {}", cause.trim_start_matches("Json error: "), excerpt(line)))
    }
}

/// Where a string is wanted, an object or an array is taken as its own text.
fn quote_nested(value: &mut Value, wanted: &DataType) {
    match (&mut *value, wanted) {
        (Value::Object(_) | Value::Array(_), _) if wanted.is_string() => {
            *value = Value::String(value.to_string())
        }
        (Value::Array(items), DataType::List(item)) => {
            items.iter_mut().for_each(|value| quote_nested(value, item.data_type()))
        }
        (Value::Object(members), DataType::Struct(fields)) => {
            for field in fields {
                members
                    .get_mut(field.name())
                    .into_iter()
                    .for_each(|value| quote_nested(value, field.data_type()));
            }
        }
        _ => {}
    }
}
