//! A table whose rows are in files.
//!
//! Its columns are settled when it is defined. Its files are listed again for each query.

use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, FieldRef, Schema, SchemaRef};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, Statistics};
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use firesteel::{Context, Input as Listing, ListedFile, Rdd};

use super::directories::{Assembly, Directories};
use super::malformed::{CORRUPT_RECORD, Malformed};
use super::{Format, TableInput, csv, json, json_schema, parquet_scan, parquet_schema, text};
use crate::block::{Block, batch_of};
use crate::engine::{ENGINE, Plan};
use crate::error::{Fallible, usage};
use crate::query::{Query, fold};
use crate::settings::{MAX_PARTITIONS, Settings};
use crate::stages::{Input, Planner};
use crate::tables::{Table, Wanted, query_of};
use crate::types::nullable;
use crate::{dialect, udf};

pub(super) const MAX_COLUMNS: usize = 20_000;
/// Opening a file is taken to cost as much as reading this many bytes.
pub(super) const OPEN_COST: u64 = 256 << 10;
/// Less than this is not worth a task of its own.
const MIN_TASK_BYTES: u64 = 4 << 20;

struct FileTable {
    input: TableInput,
    format: Format,
    /// The files' own columns, and then the directories'.
    schema: SchemaRef,
    in_files: usize,
    directories: Directories,
    csv: csv::Dialect,
    statistics: Statistics,
    /// Of the files that `statistics` describe.
    bytes: u64,
}

/// What a format's reader is asked for.
pub(super) struct Request<'a> {
    pub(super) sc: &'a Context,
    pub(super) input: &'a TableInput,
    pub(super) files: &'a [ListedFile],
    pub(super) partitions: usize,
}

/// What a look at the files has shown.
#[derive(Default)]
pub(super) struct Found {
    pub(super) fields: Vec<FieldRef>,
    pub(super) statistics: Option<Statistics>,
    pub(super) rows: Option<u64>,
}

/// Without a `format`, the files' extensions tell it.
pub(crate) fn open(
    sc: &Context,
    settings: Settings,
    format: Option<Format>,
    input: TableInput,
) -> Fallible<Query> {
    let path = input.path.clone();
    let table = FileTable::new(sc, settings, format, input).and_then(query_of);
    let table = table.map_err(|failure| match failure.0.to_string() {
        message if message.contains("`Input::with_encoding`") => usage(format!(
            "{}. In SQL, OPTIONS (encoding 'NAME') names it",
            message.replace("`Input::", "`TableInput::")
        )),
        _ => failure,
    });
    table.map_err(|failure| match failure.0.to_string().contains(&*path.to_string_lossy()) {
        true => failure,
        false => failure.context(path.display()),
    })
}

fn list(sc: &Context, input: &TableInput) -> Fallible<Vec<ListedFile>> {
    let mut files = sc.files().list(Listing::new(&input.path).with_recursion())?;
    files.retain(|file| file.len > 0);
    Ok(files)
}

fn partitions_for(sc: &Context, settings: Settings, files: &[ListedFile]) -> usize {
    let bytes: u64 = files.iter().map(|file| file.len + OPEN_COST).sum();
    let in_rounds =
        (bytes.div_ceil(settings.scan_bytes as u64) as usize).next_multiple_of(sc.default_parallelism());
    in_rounds
        .min(bytes.div_ceil(MIN_TASK_BYTES.min(settings.scan_bytes as u64)) as usize)
        .clamp(1, MAX_PARTITIONS)
}

fn format_of(input: &TableInput, files: &[ListedFile]) -> Fallible<Format> {
    let mut formats = files.iter().map(|file| (Format::of_file(&file.path), file.path.display()));
    let advice = "name it, as in CREATE TABLE t USING csv LOCATION '…'";
    match (formats.next(), Format::of_file(&input.path)) {
        (Some((Some(format), first)), _) => match formats.find(|(other, _)| *other != Some(format)) {
            Some((_, other)) => Err(usage(format!(
                "{first} and {other} are of different formats: choose with a pattern such as DIR/*.csv"
            ))),
            None => Ok(format),
        },
        (_, Some(format)) => Ok(format),
        (Some((None, file)), None) => {
            Err(usage(format!("the name of {file} does not tell its format: {advice}")))
        }
        (None, None) => Err(no_files(input)),
    }
}

fn no_files(input: &TableInput) -> crate::error::Failure {
    usage(format!(
        "{} has no file with anything in it, so its columns are unknown: check the path, or give a schema",
        input.path.display()
    ))
}

impl FileTable {
    fn new(
        sc: &Context,
        settings: Settings,
        format: Option<Format>,
        mut input: TableInput,
    ) -> Fallible<Self> {
        let files = list(sc, &input)?;
        let format = format.map_or_else(|| format_of(&input, &files), Ok)?;
        input.check(format)?;
        let given = input.schema.as_deref().map(dialect::parse_schema).transpose()?;
        if files.is_empty() && given.is_none() && format != Format::Text {
            return Err(no_files(&input));
        }
        if given.iter().flatten().any(|field| field.name() == CORRUPT_RECORD)
            && matches!(input.malformed, Malformed::Fail)
        {
            input.malformed = Malformed::Keep;
        }

        let directories = Directories { base: sc.files().absolute(&input.path)? };
        let mut keys = directories.fields(&files);
        let same = |a: &FieldRef, b: &FieldRef| fold(a.name()) == fold(b.name());
        for key in &mut keys {
            *key = given.iter().flatten().find(|field| same(field, key)).unwrap_or(key).clone();
        }
        let is_in_files = |field: &FieldRef| !keys.iter().any(|key| same(key, field));
        let given = given.map(|given| {
            given
                .into_iter()
                .filter(|field| is_in_files(field) && field.name() != CORRUPT_RECORD)
                .collect::<Vec<_>>()
        });

        let request =
            Request { sc, input: &input, files: &files, partitions: partitions_for(sc, settings, &files) };
        let csv = if format == Format::Csv {
            csv::Dialect::of(&request, given.as_deref())?
        } else {
            csv::Dialect::default()
        };
        let found = match (format, given) {
            (Format::Parquet, given) => parquet_schema::find(&request, given, &is_in_files)?,
            (Format::Text, _) => {
                Found { fields: vec![nullable("value", DataType::Utf8View)], ..Found::default() }
            }
            (_, Some(fields)) => Found { fields, ..Found::default() },
            (Format::Csv, None) => csv::find_columns(&request, &csv)?,
            (Format::Json, None) => json_schema::find(&request)?,
        };
        let mut fields: Vec<FieldRef> = found.fields.into_iter().filter(is_in_files).collect();
        if matches!(input.malformed, Malformed::Keep) {
            fields.retain(|field| field.name() != CORRUPT_RECORD);
            fields.push(nullable(CORRUPT_RECORD, DataType::Utf8View));
        }
        let in_files = fields.len();
        let schema = Arc::new(Schema::new([fields, keys].concat()));

        let bytes: u64 = files.iter().map(|file| file.len).sum();
        let mut statistics = found.statistics.unwrap_or_else(|| Statistics::new_unknown(&schema));
        statistics.column_statistics.resize(schema.fields().len(), Default::default());
        statistics.num_rows =
            Precision::Inexact(found.rows.unwrap_or(bytes / (8 * in_files.max(4) as u64)) as usize);
        Ok(Self { input, format, schema, in_files, directories, csv, statistics, bytes })
    }

    /// Drops the files whose directories show that none of their rows would pass.
    fn prune(&self, mut files: Vec<ListedFile>, filters: &[Expr]) -> Fallible<Vec<ListedFile>> {
        let keys = self.schema.fields()[self.in_files..]
            .iter()
            .map(|key| nullable(&fold(key.name()), key.data_type().clone()));
        let keys = Arc::new(Schema::new(keys.collect::<Vec<_>>()));
        for filter in
            filters.iter().filter(|filter| !keys.fields().is_empty() && depends_only_on(filter, &keys))
        {
            let paths: Vec<&Path> = files.iter().map(|file| &*file.path).collect();
            let values =
                keys.fields().iter().map(|key| self.directories.column(key.name(), key.data_type(), &paths));
            let values = batch_of(keys.clone(), values.collect::<Fallible<_>>()?, files.len())?;
            let test = ENGINE.create_physical_expr(filter.clone(), &DFSchema::try_from(keys.clone())?)?;
            // If it fails here it may not on the rows, where other conditions come first.
            let Ok(verdicts) = test.evaluate(&values).and_then(|verdicts| verdicts.into_array(files.len()))
            else {
                continue;
            };
            if let Some(verdicts) = verdicts.as_boolean_opt() {
                let mut verdicts = verdicts.iter();
                files.retain(|_| verdicts.next() == Some(Some(true)));
            }
        }
        Ok(files)
    }

    fn scan(&self, request: &Request<'_>, wanted: &Wanted<'_>, filters: &[Expr]) -> Fallible<Rdd<Block>> {
        let fields = &self.schema.fields()[..self.in_files];
        let columns: Vec<usize> = wanted.columns.iter().copied().filter(|&n| n < self.in_files).collect();
        let parsed = self.input.malformed.to_parse(fields, &columns);
        // Past those that are parsed, there is only the text of malformed rows.
        let place = |n: usize| parsed.iter().position(|field| *field == fields[n]).unwrap_or(parsed.len());
        let places = wanted.columns.iter().map(|&n| (n < self.in_files).then(|| place(n))).collect();
        let assembly =
            Assembly::new(self.directories.clone(), Arc::new(self.schema.project(wanted.columns)?), places);
        Ok(match self.format {
            Format::Parquet => parquet_scan::scan(request, fields, &columns, filters, assembly)?,
            Format::Csv => csv::scan(request, &self.csv, fields, parsed, assembly),
            Format::Json => json::scan(request, parsed, assembly),
            Format::Text => text::scan(request, assembly),
        })
    }
}

/// Whether it can be worked out, anywhere and at any time, from the columns of `schema`.
pub(super) fn depends_only_on(filter: &Expr, schema: &Schema) -> bool {
    let is_elsewhere = |expr: &Expr| match expr {
        Expr::Column(column) => !schema.fields().iter().any(|field| fold(field.name()) == column.name),
        Expr::ScalarFunction(call) => udf::UserFunction::of(&call.func).is_some(),
        other => matches!(
            other,
            Expr::ScalarSubquery(_) | Expr::InSubquery(_) | Expr::Exists(_) | Expr::OuterReferenceColumn(..)
        ),
    };
    !filter.is_volatile() && filter.exists(|expr| Ok(is_elsewhere(expr))).is_ok_and(|found| !found)
}

impl Table for FileTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn statistics(&self) -> Statistics {
        self.statistics.clone()
    }

    fn open(&self, planner: &mut Planner, wanted: &Wanted<'_>) -> Fallible<Plan> {
        let filters: Vec<Expr> = wanted.filters.iter().cloned().map(unnormalize_col).collect();
        let listed = list(&planner.sc, &self.input)?;
        let (all, files) = (listed.len(), self.prune(listed, &filters)?);
        let partitions = partitions_for(&planner.sc, planner.settings, &files);
        let request = Request { sc: &planner.sc, input: &self.input, files: &files, partitions };
        let blocks =
            if files.is_empty() { planner.nothing(1) } else { self.scan(&request, wanted, &filters)? };

        let mut statistics = self.statistics().project(Some(&wanted.columns)).to_inexact();
        let share = files.iter().map(|file| file.len).sum::<u64>() as f64 / self.bytes.max(1) as f64;
        statistics.num_rows = statistics.num_rows.map(|rows| (rows as f64 * share) as usize);
        let names: Vec<&str> = wanted.columns.iter().map(|&n| &**self.schema.field(n).name()).collect();
        let (format, path) = (self.format.name(), self.input.path.display());
        let label =
            format!("Scan {format} {path}: {} of {all} files, columns [{}]", files.len(), names.join(", "));
        Ok(Input::new(blocks, label).into_plan(wanted.schema.clone(), partitions, statistics))
    }
}
