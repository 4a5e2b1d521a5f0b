//! Where a session's DataFrames come from.

use std::any::type_name;
use std::ops::Range;

use firesteel::{Data, Rdd, Result};

use super::Session;
use crate::files::{self, Format};
use crate::records::{Mapping, blocks_of};
use crate::tables::{self, Dataset, query_of};
use crate::{DataFrame, TableInput, for_caller};

impl Session {
    /// The records of a dataset as rows, converted where they are.
    ///
    /// A struct's fields are the columns; a tuple's are `_1`, `_2`…; and anything else is one column, `value`. They may be
    /// numbers, booleans, strings, options, vectors, maps, structs, tuples and enums without data. A `char` is its number.
    ///
    /// ```
    /// #[derive(Clone, serde::Serialize, serde::Deserialize)]
    /// struct Square {
    ///     side: i64,
    ///     area: i64,
    /// }
    ///
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let session = firesteel_sql::Session::new(&sc);
    /// let squares = session.create_data_frame(&sc.range(0..10).map(|side| Square { side, area: side * side }));
    /// assert_eq!(squares.filter("area > 50").select(["side"]).collect::<i64>()?, [8, 9]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn create_data_frame<T: Data>(&self, records: &Rdd<T>) -> DataFrame {
        DataFrame::made(self, "create_data_frame", || {
            let (schema, label) = (Mapping::<T>::new()?.schema(), format!("Records of {}", type_name::<T>()));
            query_of(Dataset { blocks: blocks_of(records), schema, label, rows: None })
        })
    }

    /// A column `id`, with each of the numbers.
    #[track_caller]
    pub fn range(&self, ids: Range<i64>) -> DataFrame {
        DataFrame::made(self, "range", || tables::numbers(self.context(), ids.start, ids.end, 1))
    }

    /// Files in whichever format their extensions tell: `.parquet`, `.csv`, `.tsv`, `.json`, `.jsonl`, `.ndjson`, `.txt` or
    /// `.log`, perhaps before `.gz`, `.zst` or `.bz2`.
    ///
    /// This and the other `read` methods settle the columns now. Each query reads the files that are there when it starts.
    #[track_caller]
    pub fn read(&self, input: impl Into<TableInput>) -> Result<DataFrame> {
        self.read_as(None, input.into())
    }

    /// Parquet files. The table has the columns of all of them.
    #[track_caller]
    pub fn read_parquet(&self, input: impl Into<TableInput>) -> Result<DataFrame> {
        self.read_as(Some(Format::Parquet), input.into())
    }

    /// CSV files, which are decoded and split as by [`Context::csv_file`](firesteel::Context::csv_file). An empty field is
    /// NULL.
    #[track_caller]
    pub fn read_csv(&self, input: impl Into<TableInput>) -> Result<DataFrame> {
        self.read_as(Some(Format::Csv), input.into())
    }

    /// Files with a JSON object on each line. Their keys are the columns, in alphabetical order.
    #[track_caller]
    pub fn read_json(&self, input: impl Into<TableInput>) -> Result<DataFrame> {
        self.read_as(Some(Format::Json), input.into())
    }

    /// Text files, with each line in a column `value`.
    #[track_caller]
    pub fn read_text(&self, input: impl Into<TableInput>) -> Result<DataFrame> {
        self.read_as(Some(Format::Text), input.into())
    }

    #[track_caller]
    fn read_as(&self, format: Option<Format>, input: TableInput) -> Result<DataFrame> {
        for_caller(|| Ok(self.frame(files::open(self.context(), self.settings()?, format, input)?)))
    }
}
