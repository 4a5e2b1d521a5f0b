//! Saved models: lines of JSON, of which the first is a header and any others are the rows of a large model.
//!
//! Every later release must read what this one writes, so no field of a model may change its name or meaning: see
//! `tests/tests/libraries/models-1`.

use firesteel::{Context, Data, Error, ErrorKind, Input, Output, Rdd, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::usage;

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Header<M> {
    firesteel_model: u32,
    kind: String,
    /// How many lines follow.
    rows: u64,
    model: M,
}

/// Keeps a failure to write or read JSON from being tried again.
fn json_error(doing: &str, error: &serde_json::Error) -> Error {
    Error::new(ErrorKind::Serialization, format!("{doing}: {error}"))
}

pub(crate) fn save<M: Data, R: Data>(kind: &str, model: &M, rows: &Rdd<R>, output: Output) -> Result<()> {
    let header = Header { firesteel_model: FORMAT, kind: kind.to_owned(), rows: rows.count()?, model };
    let header =
        serde_json::to_string(&header).map_err(|error| json_error("cannot save the model", &error))?;
    // The reader's limit for a line.
    crate::require(
        header.len() < 256 << 20,
        "a saved model",
        "under 256 MiB",
        format_args!("{} MiB", header.len() >> 20),
    )?;
    // JSON has no NaN, and that must not first be found when the model is needed.
    serde_json::from_str::<Header<M>>(&header).map_err(|error| {
        json_error("the model would not load again, as when it holds NaN or an infinity", &error)
    })?;
    let lines = rows.try_map(|row| serde_json::to_string(&row));
    rows.context()
        .parallelize([header])
        .with_partitions(1)
        .union(&lines)
        .save_as_text_file(output.with_sync())
}

pub(crate) fn load<M: Data, R: Data>(sc: &Context, kind: &str, input: Input) -> Result<(M, Rdd<R>)> {
    let lines = sc.text_file(input);
    let first = lines.first()?.unwrap_or_default();
    let header: Value = serde_json::from_str(&first).unwrap_or_default();
    match (header["firesteel_model"].as_u64(), header["kind"].as_str()) {
        (None, _) => {
            return Err(usage("it is not a saved model, or is damaged: give the directory that `save` made"));
        }
        (Some(format), _) if format != u64::from(FORMAT) => {
            return Err(usage(format!(
                "the model is of format {format}, and this job reads format {FORMAT}: build it with a newer Firesteel"
            )));
        }
        (_, found) if found != Some(kind) => {
            return Err(usage(format!(
                "the saved model is `{}`, not `{kind}`: load it as the type that was saved",
                found.unwrap_or_default()
            )));
        }
        _ => {}
    }
    let header =
        Header::<M>::deserialize(header).map_err(|error| json_error("the model is damaged", &error))?;
    let rows = lines.filter(|line| !line.starts_with("{\"firesteel_model\""));
    let rows = crate::pipeline::kept(&rows.try_map(|line| {
        serde_json::from_str(&line).map_err(|error| json_error("the model is damaged", &error))
    }));
    match rows.count()? {
        count if count == header.rows => Ok((header.model, rows)),
        count => {
            Err(usage(format!("the model has {count} of its {} rows: copy its directory again", header.rows)))
        }
    }
}
