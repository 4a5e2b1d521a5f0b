//! Saving a query's rows, through the engine's commit.

use std::io::Write;
use std::iter::Peekable;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::partition;
use datafusion::arrow::datatypes::{DataType, FieldRef, Fields, Schema, SchemaRef, TimeUnit};
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::arrow::arrow_writer::ArrowWriterOptions;
use datafusion::parquet::basic::Compression as Codec;
use datafusion::parquet::file::properties::WriterProperties;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::sorts::sort::SortExec;
use firesteel::{Compression, Output, PartFiles, Records, or_fail};
use serde::{Deserialize, Serialize};

use super::{Format, TableOutput, directories};
use crate::block::{Block, relabel};
use crate::error::{Fallible, usage};
use crate::print::{self, Cells};
use crate::query::{Query, check_distinct, fold};
use crate::stages::Planner;
use crate::task::Compact;
use crate::types::{nullable, plain_leaf, rebuilt, sql_name};

/// A row group is held in memory until it is written.
const ROW_GROUP_BYTES: usize = 64 << 20;

#[derive(Clone, Serialize, Deserialize)]
struct Writer {
    format: Format,
    /// Of the rows as they come.
    all: Block,
    keys: Vec<usize>,
    /// The other columns, and what they are in the files.
    columns: Vec<usize>,
    stored: Block,
    compression: Option<Compression>,
    separator: char,
    header: bool,
}

pub(crate) fn save(
    planner: &mut Planner,
    query: &Query,
    format: Format,
    output: &TableOutput,
) -> Fallible<()> {
    let writer = Writer::new(query.schema()?, format, output)?;
    let mut target = Output::new(&output.dir);
    if output.overwrite {
        target = target.with_overwrite();
    } else if planner.sc.files().exists(&output.dir)? {
        let advice = "remove it, choose another directory, or save with `TableOutput::with_overwrite` (in SQL, OR REPLACE)";
        return Err(usage(format!("{} already exists: {advice}", output.dir.display())));
    }
    if let Some(compression) = output.compression.filter(|_| format != Format::Parquet) {
        target = target.with_compression(compression);
    }
    let mut plan = planner.last_stage_of(query)?;
    // So a task has one file open at a time, however many directories it writes to.
    let keys = writer
        .keys
        .iter()
        .map(|&n| PhysicalSortExpr::new_default(Arc::new(Column::new(plan.schema().field(n).name(), n))));
    let keys: Vec<_> = keys.collect();
    if !keys.is_empty()
        && let Some(order) =
            LexOrdering::new(keys.into_iter().chain(plan.output_ordering().into_iter().flatten().cloned()))
    {
        plan = Arc::new(SortExec::new(order, plan).with_preserve_partitioning(true));
    }
    Ok(planner
        .seal::<Compact>(&plan)?
        .save_with(target, writer, |writer, blocks, files| Ok(writer.write(blocks, files)?))?)
}

impl Writer {
    fn new(all: SchemaRef, format: Format, output: &TableOutput) -> Fallible<Self> {
        format.check(&[
            ("a separator", output.separator.is_some(), &[Format::Csv]),
            ("the option for a header", output.header.is_some(), &[Format::Csv]),
            (
                "bzip2",
                output.compression == Some(Compression::Bzip2),
                &[Format::Csv, Format::Json, Format::Text],
            ),
        ])?;
        let separator = output.separator.unwrap_or(',');
        if !separator.is_ascii() || matches!(separator, '"' | '\r' | '\n') {
            return Err(usage(format!(
                "{separator:?} cannot separate fields: use an ASCII character other than a quote or a line end"
            )));
        }
        let names: Vec<String> = all.fields().iter().map(|field| field.name().clone()).collect();
        check_distinct(&names).and(check_distinct(&output.partition_columns))?;
        let key = |key: &String| match names.iter().position(|name| fold(name) == fold(key)) {
            Some(n) if !all.field(n).data_type().is_nested() && !key.starts_with('.') => Ok(n),
            Some(_) => {
                Err(usage(format!("`{key}` cannot name directories: choose a column of plain values")))
            }
            None => Err(usage(format!(
                "there is no column `{key}` to partition by. The columns are {}",
                names.join(", ")
            ))),
        };
        let keys: Vec<usize> = output.partition_columns.iter().map(key).collect::<Fallible<_>>()?;
        let columns: Vec<usize> = (0..names.len()).filter(|n| !keys.contains(n)).collect();
        let stored = all.project(&columns)?;
        match (format, &stored.fields()[..]) {
            (_, []) => return Err(usage("there is no column left to put in the files")),
            (Format::Text, [only]) if only.data_type().is_string() => {}
            (Format::Text, _) => {
                return Err(usage("text files hold one column of strings: select one, or save as CSV"));
            }
            (Format::Csv, fields) => {
                if let Some(field) = fields.iter().find(|field| field.data_type().is_nested()) {
                    let (name, kind) = (field.name(), sql_name(field.data_type()));
                    return Err(usage(format!(
                        "CSV cannot hold `{name}`, which is {kind}: drop it, or save as Parquet or JSON"
                    )));
                }
            }
            _ => {}
        }
        let stored = if format == Format::Parquet { portable(&stored)? } else { stored };
        let (all, stored) = (Block::empty(all), Block::empty(Arc::new(stored)));
        Ok(Self {
            format,
            all,
            keys,
            columns,
            stored,
            compression: output.compression,
            separator,
            header: output.header.unwrap_or(true),
        })
    }

    fn write(&self, blocks: Records<Block>, files: &mut PartFiles) -> Fallible<()> {
        let is_first = blocks.partition_index() == 0;
        let mut pieces = blocks.flat_map(|block| or_fail(self.by_directory(block))).peekable();
        // Even a table of no rows has its columns.
        if pieces.peek().is_none() && is_first && self.keys.is_empty() {
            return self.write_file("", &mut pieces, files);
        }
        while let Some((dir, _)) = pieces.peek() {
            self.write_file(&dir.clone(), &mut pieces, files)?;
        }
        Ok(())
    }

    fn by_directory(&self, block: Block) -> Fallible<Vec<(String, RecordBatch)>> {
        let all = relabel(block.0, self.all.0.schema_ref())?;
        let stored = relabel(all.project(&self.columns)?, self.stored.0.schema_ref())?;
        if self.keys.is_empty() {
            return Ok(vec![(String::new(), stored)]);
        }
        let keys = all.project(&self.keys)?;
        let cells: Vec<Cells<'_>> =
            keys.columns().iter().map(|key| Cells::of(key)).collect::<Fallible<_>>()?;
        let piece = |rows: std::ops::Range<usize>| {
            let mut names = Vec::new();
            for (key, values) in keys.schema_ref().fields().iter().zip(&cells) {
                let mut value = String::new();
                values.text(rows.start, &mut value)?;
                names.push(directories::name_of(key.name(), (!values.is_null(rows.start)).then_some(&value)));
            }
            Ok((names.join("/"), stored.slice(rows.start, rows.len())))
        };
        partition(keys.columns())?.ranges().into_iter().map(piece).collect()
    }

    fn write_file(
        &self,
        dir: &str,
        pieces: &mut Peekable<impl Iterator<Item = (String, RecordBatch)>>,
        files: &mut PartFiles,
    ) -> Fallible<()> {
        let mut batches =
            std::iter::from_fn(|| pieces.next_if(|(next, _)| next == dir).map(|(_, batch)| batch));
        let extension = match self.format {
            Format::Parquet => ".parquet",
            Format::Csv => ".csv",
            Format::Json => ".jsonl",
            Format::Text => ".txt",
        };
        Ok(files.write(dir, extension, |file| {
            if self.format == Format::Csv && self.header {
                print::csv_header(file, self.stored.0.schema_ref(), self.separator)?;
            }
            Ok(match self.format {
                Format::Parquet => self.write_parquet(file, batches),
                Format::Csv => batches.try_for_each(|batch| print::csv(file, &batch, self.separator)),
                Format::Json => batches.try_for_each(|batch| print::json_lines(file, &batch)),
                Format::Text => batches.try_for_each(|batch| write_lines(file, &batch)),
            }?)
        })?)
    }

    fn write_parquet(
        &self,
        file: &mut dyn Write,
        batches: impl Iterator<Item = RecordBatch>,
    ) -> Fallible<()> {
        let codec = match self.compression {
            Some(Compression::Gzip) => Codec::GZIP(Default::default()),
            Some(Compression::Zstd) => Codec::ZSTD(Default::default()),
            _ => Codec::SNAPPY,
        };
        let properties = WriterProperties::builder().set_compression(codec).set_coerce_types(true).build();
        let options = ArrowWriterOptions::new().with_properties(properties).with_skip_arrow_metadata(true);
        let mut writer = ArrowWriter::try_new_with_options(Vec::new(), self.stored.0.schema(), options)?;
        for batch in batches {
            writer.write(&batch)?;
            if writer.memory_size() > ROW_GROUP_BYTES {
                writer.flush()?;
            }
            file.write_all(&std::mem::take(writer.inner_mut()))?;
        }
        Ok(file.write_all(&writer.into_inner()?)?)
    }
}

fn write_lines(file: &mut dyn Write, batch: &RecordBatch) -> Fallible<()> {
    let (lines, mut text) = (Cells::of(batch.column(0))?, String::new());
    for row in 0..batch.num_rows() {
        if !lines.is_null(row) {
            lines.text(row, &mut text)?;
        }
        text.push('\n');
    }
    Ok(file.write_all(text.as_bytes())?)
}

/// In types that Spark reads as what they are.
fn portable(schema: &Schema) -> Fallible<Schema> {
    let leaf = |data_type: &DataType| match plain_leaf(data_type) {
        DataType::Timestamp(..) => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        DataType::Null => DataType::Utf8,
        other => other,
    };
    let field = |field: &FieldRef| match field.data_type() {
        DataType::Interval(_) | DataType::Duration(_) => {
            Err(usage(format!("Parquet cannot hold `{}`, an interval: make it a number", field.name())))
        }
        DataType::Utf8View => Ok(field.clone()),
        other => Ok(nullable(field.name(), rebuilt(other, &leaf))),
    };
    Ok(Schema::new(schema.fields().iter().map(field).collect::<Fallible<Fields>>()?))
}
