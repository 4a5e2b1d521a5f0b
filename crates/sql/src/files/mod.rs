//! Tables in files: Parquet, CSV, JSON Lines and text.

mod csv;
mod directories;
mod guess;
mod input;
mod json;
mod json_schema;
mod malformed;
mod output;
mod parquet_file;
mod parquet_scan;
mod parquet_schema;
mod table;
mod text;
mod write;

use serde::{Deserialize, Serialize};

pub use self::input::TableInput;
pub use self::output::TableOutput;
pub(crate) use self::table::open;
pub(crate) use self::write::save;
use crate::error::{Fallible, usage};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Format {
    Parquet,
    Csv,
    Json,
    Text,
}

impl Format {
    pub(crate) fn named(name: &str) -> Fallible<Self> {
        match &*name.to_ascii_lowercase() {
            "parquet" => Ok(Self::Parquet),
            "csv" => Ok(Self::Csv),
            "json" | "jsonl" => Ok(Self::Json),
            "text" => Ok(Self::Text),
            _ => Err(usage(format!("`{name}` is not a format here: use parquet, csv, json or text"))),
        }
    }

    /// By a file's extension, after any for compression.
    fn of_file(path: &std::path::Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
        match name
            .rsplit('.')
            .find(|extension| !["gz", "zst", "bz2"].contains(extension))
            .filter(|_| name.contains('.'))?
        {
            "parquet" | "parq" | "pq" => Some(Self::Parquet),
            "csv" | "tsv" => Some(Self::Csv),
            "json" | "jsonl" | "ndjson" => Some(Self::Json),
            "txt" | "log" => Some(Self::Text),
            _ => None,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Parquet => "Parquet",
            Self::Csv => "CSV",
            Self::Json => "JSON Lines",
            Self::Text => "text",
        }
    }

    /// Each option has its name, whether it was given, and the formats that it applies to.
    fn check(self, options: &[(&str, bool, &[Self])]) -> Fallible<()> {
        match options.iter().find(|(_, is_given, formats)| *is_given && !formats.contains(&self)) {
            Some((name, ..)) => Err(usage(format!("{name} does not apply to {}: remove it", self.name()))),
            None => Ok(()),
        }
    }
}

fn flag(key: &str, value: &str) -> Fallible<bool> {
    value
        .to_ascii_lowercase()
        .parse()
        .map_err(|_| usage(format!("the option {key} is true or false, not `{value}`")))
}

fn separator(value: &str) -> Fallible<char> {
    match (value, value.parse()) {
        ("\\t", _) => Ok('\t'),
        (_, Ok(separator)) => Ok(separator),
        _ => Err(usage(format!(
            "a separator is one character, not `{value}`: read the files as text, and `split` each line"
        ))),
    }
}
