//! The columns of Parquet files, and estimates of what is in them, from their footers.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, new_null_array};
use datafusion::arrow::datatypes::{DataType, FieldRef, Fields, Schema, TimeUnit};
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, ScalarValue, Statistics};
use datafusion::datasource::physical_plan::parquet::Int96Coercer;
use datafusion::datasource::physical_plan::parquet::metadata::DFParquetMetadata;
use datafusion::logical_expr::binary::binary_numeric_coercion;
use datafusion::parquet::arrow::parquet_to_arrow_schema;
use firesteel::{Files, ListedFile, TaskContext};
use indexmap::IndexMap;

use super::parquet_file::ParquetFile;
use super::table::{Found, Request};
use crate::block::{Block, batch_of};
use crate::error::{Fallible, bug, usage};
use crate::query::fold;
use crate::types::{nullable, plain, sql_name};

/// The footers of more files than this are read by a job.
const MAX_FILES_ON_DRIVER: usize = 32;

/// A file's rows, and a block of two with the least and the greatest value of each column.
type Summary = (u64, Block);

fn summarise(files: Files, file: &ListedFile) -> Fallible<Summary> {
    let footer = ParquetFile::open(files, file.clone())?.footer;
    let about = footer.file_metadata();
    let schema = parquet_to_arrow_schema(about.schema_descr(), about.key_value_metadata())?;
    let schema =
        Int96Coercer::new(about.schema_descr(), &schema, &TimeUnit::Microsecond).coerce().unwrap_or(schema);
    let fields: Fields =
        schema.fields().iter().map(|field| nullable(field.name(), plain(field.data_type()))).collect();
    let schema = Arc::new(Schema::new(fields));
    let statistics = DFParquetMetadata::statistics_from_parquet_metadata(&footer, &schema)
        .unwrap_or_else(|_| Statistics::new_unknown(&schema));
    let extremes = |(field, column): (&FieldRef, &ColumnStatistics)| {
        let known = [&column.min_value, &column.max_value]
            .map(|value| value.get_value().filter(|value| value.data_type() == *field.data_type()).cloned());
        match known {
            [Some(least), Some(greatest)] if field.data_type().is_primitive() => {
                ScalarValue::iter_to_array([least, greatest])
            }
            _ => Ok(new_null_array(field.data_type(), 2)),
        }
    };
    let columns =
        schema.fields().iter().zip(&statistics.column_statistics).map(extremes).collect::<Result<_, _>>()?;
    Ok((about.num_rows() as u64, Block(batch_of(schema, columns, 2)?)))
}

/// All the columns of all the files, or the `given` ones as the files spell them.
pub(super) fn find(
    request: &Request<'_>,
    given: Option<Vec<FieldRef>>,
    is_wanted: &dyn Fn(&FieldRef) -> bool,
) -> Fallible<Found> {
    let summaries: Vec<Summary> = if request.files.len() <= MAX_FILES_ON_DRIVER {
        request.files.iter().map(|file| summarise(request.sc.files(), file)).collect::<Fallible<_>>()?
    } else {
        let files = request.sc.parallelize(request.files.iter().cloned());
        files
            .try_map(|file| {
                summarise(
                    TaskContext::current().ok_or_else(|| bug("a footer is read outside a task"))?.files(),
                    &file,
                )
            })
            .collect()?
    };

    let mut columns: IndexMap<String, (FieldRef, &ListedFile)> = IndexMap::new();
    for ((_, extremes), file) in summaries.iter().zip(request.files) {
        for field in extremes.0.schema_ref().fields().iter().filter(|field| is_wanted(field)) {
            let (known, first) = columns.entry(fold(field.name())).or_insert_with(|| (field.clone(), file));
            let shared =
                widest(known.data_type(), field.data_type()).filter(|_| known.name() == field.name());
            match shared {
                Some(shared) => *known = nullable(field.name(), shared),
                None if given.is_some() && known.name() == field.name() => {}
                None => {
                    let describe = |field: &FieldRef, file: &ListedFile| {
                        format!(
                            "`{}` {} in {}",
                            field.name(),
                            sql_name(field.data_type()),
                            file.path.display()
                        )
                    };
                    return Err(usage(format!(
                        "its files disagree: {}, but {}. Read them apart, or give a schema",
                        describe(known, first),
                        describe(field, file)
                    )));
                }
            }
        }
    }
    let respelled = |field: FieldRef| {
        columns
            .get(&fold(field.name()))
            .map_or(field.clone(), |(found, _)| nullable(found.name(), field.data_type().clone()))
    };
    let fields: Vec<FieldRef> = match given {
        Some(given) => given.into_iter().map(respelled).collect(),
        None => columns.values().map(|(field, _)| field.clone()).collect(),
    };

    let mut statistics = Statistics::new_unknown(&Schema::empty());
    statistics.column_statistics = fields
        .iter()
        .map(|field| extremes_of(field, summaries.iter().map(|(_, extremes)| &extremes.0)))
        .collect();
    Ok(Found {
        fields,
        statistics: Some(statistics),
        rows: Some(summaries.iter().map(|(rows, _)| rows).sum()),
    })
}

/// The type that holds the values of both.
fn widest(one: &DataType, other: &DataType) -> Option<DataType> {
    match (one, other) {
        _ if one == other => Some(one.clone()),
        (DataType::Null, known) | (known, DataType::Null) => Some(known.clone()),
        (DataType::List(item), DataType::List(others)) => {
            Some(DataType::List(nullable(item.name(), widest(item.data_type(), others.data_type())?)))
        }
        (DataType::Struct(members), DataType::Struct(others)) => {
            let mut all: IndexMap<&String, DataType> = IndexMap::new();
            for member in members.iter().chain(others) {
                let known = all.entry(member.name()).or_insert(DataType::Null);
                *known = widest(known, member.data_type())?;
            }
            Some(DataType::Struct(
                all.into_iter().map(|(name, data_type)| nullable(name, data_type)).collect(),
            ))
        }
        _ => binary_numeric_coercion(one, other),
    }
}

fn extremes_of<'a>(
    field: &FieldRef,
    files: impl Iterator<Item = &'a RecordBatch> + Clone,
) -> ColumnStatistics {
    let of_row = |row: usize| {
        let columns = files
            .clone()
            .filter_map(|file| file.column_by_name(field.name()))
            .filter(|column| column.data_type() == field.data_type());
        columns
            .filter_map(move |column| ScalarValue::try_from_array(column, row).ok())
            .filter(|value| !value.is_null())
    };
    let estimate = |value: Option<ScalarValue>| value.map_or(Precision::Absent, Precision::Inexact);
    ColumnStatistics::new_unknown()
        .with_min_value(estimate(of_row(0).reduce(|least, value| if value < least { value } else { least })))
        .with_max_value(estimate(
            of_row(1).reduce(|greatest, value| if value > greatest { value } else { greatest }),
        ))
}
