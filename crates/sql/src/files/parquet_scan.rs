//! Reading Parquet: only the columns that are wanted, and only the row groups and pages that may pass the filters.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::datatypes::{FieldRef, Schema};
use datafusion::common::config::TableParquetOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSource;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::conjunction;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::filter::FilterExec;
use firesteel::{ListedFile, Rdd, Source};
use futures_util::StreamExt;
use serde::{Deserialize, Serialize};

use super::directories::Assembly;
use super::parquet_file::ParquetFile;
use super::table::{OPEN_COST, Request, depends_only_on};
use crate::block::Block;
use crate::engine::{self, ENGINE, Plan};
use crate::error::{Failure, Fallible};
use crate::query::fold;
use crate::task::{Shared, Shipped};

/// Some bytes of a file. A row group belongs to the split in which it starts.
type Split = (ListedFile, Range<u64>);

#[derive(Clone, Serialize, Deserialize)]
struct Scan {
    #[serde(skip)]
    partitions: Vec<Vec<Split>>,
    table: Block,
    columns: Vec<usize>,
    /// A filter on nothing, which carries the condition.
    filter: Option<Shipped>,
    assembly: Assembly,
}

pub(super) fn scan(
    request: &Request<'_>,
    fields: &[FieldRef],
    columns: &[usize],
    filters: &[Expr],
    assembly: Assembly,
) -> Fallible<Rdd<Block>> {
    let table = Arc::new(Schema::new(fields.to_vec()));
    let spelled = |expr: Expr| match &expr {
        Expr::Column(column) => match fields.iter().find(|field| fold(field.name()) == column.name) {
            Some(field) => Ok(Transformed::yes(Expr::Column(Column::new_unqualified(field.name())))),
            None => Ok(Transformed::no(expr)),
        },
        _ => Ok(Transformed::no(expr)),
    };
    let ship = |filter: Expr| -> Fallible<Shipped> {
        let filter = ENGINE
            .create_physical_expr(filter.transform_up(spelled)?.data, &DFSchema::try_from(table.clone())?)?;
        let carrier: Plan = Arc::new(FilterExec::try_new(filter, Arc::new(EmptyExec::new(table.clone())))?);
        Ok(Shipped::of(&carrier)?.0)
    };
    let filter = conjunction(filters.iter().filter(|filter| depends_only_on(filter, &table)).cloned())
        .map(ship)
        .transpose()?;
    let partitions = divide(request.files, request.partitions as u64);
    Ok(request.sc.source(Scan {
        partitions,
        table: Block::empty(table),
        columns: columns.to_vec(),
        filter,
        assembly,
    }))
}

/// Lays the files end to end, and cuts them into `count` equal shares.
fn divide(files: &[ListedFile], count: u64) -> Vec<Vec<Split>> {
    let share = files.iter().map(|file| file.len + OPEN_COST).sum::<u64>().div_ceil(count);
    let (mut partitions, mut start) = (vec![Vec::new(); count as usize], 0);
    for file in files {
        for partition in start / share..(start + file.len).div_ceil(share) {
            let range =
                (partition * share).saturating_sub(start)..((partition + 1) * share - start).min(file.len);
            partitions[partition as usize].push((file.clone(), range));
        }
        start += file.len + OPEN_COST;
    }
    partitions
}

impl Source for Scan {
    type Partition = Vec<Split>;
    type Record = Block;

    fn partitions(&self) -> firesteel::Result<Vec<Vec<Split>>> {
        Ok(self.partitions.clone())
    }

    fn compute(
        mut self,
        splits: Vec<Split>,
    ) -> firesteel::Result<impl Iterator<Item = firesteel::Result<Block>>> {
        let shared = Shared::current()?;
        let carrier = self.filter.take().map(|filter| filter.receive_expressions(&shared)).transpose()?;
        let filter =
            carrier.and_then(|carrier| Some(carrier.downcast_ref::<FilterExec>()?.predicate().clone()));
        let scan = Arc::new(self);
        Ok(splits.into_iter().flat_map(move |(file, range)| {
            let (scan, path) = (scan.clone(), file.path.clone());
            let mut batches = Some(scan.open(&shared, file, range, filter.clone()));
            std::iter::from_fn(move || {
                let batch = match batches.as_mut()? {
                    Ok(batches) => engine::finish(batches.next())?.map_err(Failure::from),
                    Err(_) => Err(batches.take()?.err()?),
                };
                Some(batch.and_then(|batch| scan.assembly.complete(&batch, &path)).map_err(|failure| {
                    let is_named = failure.0.to_string().contains(&*path.to_string_lossy());
                    if is_named { failure.0 } else { failure.0.context(path.display()) }
                }))
            })
        }))
    }
}

impl Scan {
    fn open(
        &self,
        shared: &Shared,
        file: ListedFile,
        range: Range<u64>,
        filter: Option<Arc<dyn PhysicalExpr>>,
    ) -> Fallible<SendableRecordBatchStream> {
        // The reader is given the file itself, so neither its name nor its store matters.
        let split = PartitionedFile::new("file", file.len)
            .with_range(range.start.cast_signed(), range.end.cast_signed());
        let mut options = TableParquetOptions::default();
        // Spark writes timestamps in this form by default. As nanoseconds, they would end in the year 2262.
        options.global.coerce_int96 = Some("us".parse()?);
        let source = ParquetSource::new(self.table.0.schema())
            .with_table_parquet_options(options)
            .with_parquet_file_reader_factory(Arc::new(ParquetFile::open(shared.task.files(), file)?));
        let source = filter.map_or(source.clone(), |filter| source.with_predicate(filter));
        let scan =
            FileScanConfigBuilder::new(ObjectStoreUrl::local_filesystem(), Arc::new(source)).with_file(split);
        Ok(scan
            .with_projection_indices(Some(self.columns.clone()))?
            .build()
            .open(0, shared.services.clone())?)
    }
}
