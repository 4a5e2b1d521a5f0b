//! Columns whose values are in the names of directories, as in `year=2024/month=5/part-00000.parquet`.

use std::iter;
use std::path::{Path, PathBuf};

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{DataType, FieldRef, SchemaRef};
use firesteel::ListedFile;
use indexmap::IndexMap;
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

use super::guess::{self, Guess};
use crate::block::{Block, batch_of};
use crate::error::{Fallible, usage};
use crate::query::fold;
use crate::types::{nullable, sql_name};

/// Hive's and Spark's name for NULL, and for the empty string.
const NO_VALUE: &str = "__HIVE_DEFAULT_PARTITION__";

pub(super) fn name_of(key: &str, value: Option<&str>) -> String {
    let escaped = |text: &str| -> String {
        let is_special = |c: char| c.is_ascii_control() || "\"#%'*/:=?\\{[]^".contains(c);
        text.chars()
            .map(|c| if is_special(c) { format!("%{:02X}", c as u8) } else { c.to_string() })
            .collect()
    };
    format!(
        "{}={}",
        escaped(key),
        value.filter(|value| !value.is_empty()).map_or_else(|| NO_VALUE.to_owned(), escaped)
    )
}

/// Only the directories below what the user named count.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Directories {
    pub(super) base: PathBuf,
}

impl Directories {
    fn pairs(&self, file: &Path) -> impl Iterator<Item = (String, Option<String>)> {
        let shared = iter::zip(&self.base, file).take_while(|(named, found)| named == found).count();
        let decoded =
            |text: &str| percent_decode_str(text).decode_utf8().map_or_else(|_| text.to_owned(), Into::into);
        file.parent().into_iter().flatten().skip(shared).filter_map(move |name| {
            let (key, value) = name.to_str()?.split_once('=').filter(|(key, _)| !key.is_empty())?;
            Some((decoded(key), (value != NO_VALUE && !value.is_empty()).then(|| decoded(value))))
        })
    }

    pub(super) fn fields(&self, files: &[ListedFile]) -> Vec<FieldRef> {
        let mut columns: IndexMap<String, (String, Guess)> = IndexMap::new();
        for (key, value) in files.iter().flat_map(|file| self.pairs(&file.path)) {
            let (_, guess) = columns.entry(fold(&key)).or_insert((key, Guess::Nothing));
            *guess = guess.including(value.as_deref().unwrap_or_default());
        }
        columns.values().map(|(name, guess)| nullable(name, guess.data_type())).collect()
    }

    /// One row for each file.
    pub(super) fn column(&self, key: &str, data_type: &DataType, files: &[&Path]) -> Fallible<ArrayRef> {
        let key = fold(key);
        let value_in = |file: &&Path| self.pairs(file).filter(|(name, _)| fold(name) == key).last()?.1;
        let values: Vec<Option<String>> = files.iter().map(value_in).collect();
        let column = guess::parse(values.iter().map(Option::as_deref), data_type)?;
        match (0..files.len()).find(|&n| values[n].is_some() && column.is_null(n)) {
            Some(n) => Err(usage(format!(
                "{} is in a directory whose `{key}` is no {}",
                files[n].display(),
                sql_name(data_type)
            ))),
            None => Ok(column),
        }
    }
}

/// Makes the columns that a query wants of those that were read from a file.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Assembly {
    directories: Directories,
    wanted: Block,
    /// For each wanted column, its place among those that are read, unless it is a directory's.
    places: Vec<Option<usize>>,
}

impl Assembly {
    pub(super) fn new(directories: Directories, wanted: SchemaRef, places: Vec<Option<usize>>) -> Self {
        Self { directories, wanted: Block::empty(wanted), places }
    }

    pub(super) fn complete(&self, read: &RecordBatch, file: &Path) -> Fallible<Block> {
        let (schema, rows) = (self.wanted.0.schema(), read.num_rows());
        let column = |(place, field): (&Option<usize>, &FieldRef)| match place {
            Some(place) => Ok(read.column(*place).clone()),
            None => {
                let value = self.directories.column(field.name(), field.data_type(), &[file])?;
                Ok(take(&value, &UInt32Array::from(vec![0; rows]), None)?)
            }
        };
        let columns = self.places.iter().zip(schema.fields()).map(column).collect::<Fallible<_>>()?;
        batch_of(schema, columns, rows).map(Block)
    }
}
