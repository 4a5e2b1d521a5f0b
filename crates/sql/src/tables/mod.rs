//! What queries read from.

mod datasets;

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Column, Result, Statistics};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, TableProviderFilterPushDown, TableType,
};
use datafusion::physical_plan::Partitioning;

pub(crate) use self::datasets::{Dataset, Derived, Kept, literal_rows, numbers, sampled};
use crate::engine::{NOMINAL_PARTITIONS, Plan};
use crate::error::Fallible;
use crate::leaf::{Leaf, leaf_plan};
use crate::query::{Query, check_distinct, fold, hidden_table};
use crate::stages::Planner;

pub(crate) trait Table: Send + Sync + 'static {
    /// With the names as they are spelled.
    fn schema(&self) -> SchemaRef;

    /// Estimates, of every column.
    fn statistics(&self) -> Statistics {
        Statistics::new_unknown(&self.schema())
    }

    /// A plan whose leaves are datasets. It may leave out rows that fail the filters.
    fn open(&self, planner: &mut Planner, wanted: &Wanted<'_>) -> Fallible<Plan>;
}

pub(crate) struct Wanted<'a> {
    pub(crate) columns: &'a [usize],
    /// Of those columns, as the plan names them.
    pub(crate) schema: &'a SchemaRef,
    pub(crate) filters: &'a [Expr],
}

/// All of a table.
pub(crate) fn query_of(table: impl Table) -> Fallible<Query> {
    let schema = table.schema();
    let names: Arc<[String]> = schema.fields().iter().map(|field| field.name().clone()).collect();
    check_distinct(&*names)?;
    Ok(Query { plan: scan(Arc::new(table), names.iter().map(|name| fold(name)))?, names })
}

/// All of a table that has the columns of `original`, under the same names. Those may repeat.
pub(crate) fn query_like(original: &Query, table: Arc<dyn Table>) -> Fallible<Query> {
    let columns = original.columns();
    let is_repeated = |n: usize| columns[..n].iter().any(|other: &Column| other.name == columns[n].name);
    let names = (0..columns.len())
        .map(|n| if is_repeated(n) { format!("{}:{n}", columns[n].name) } else { columns[n].name.clone() });
    Query { plan: scan(table, names)?, names: original.names.clone() }.relabelled(columns)
}

fn scan(table: Arc<dyn Table>, names: impl Iterator<Item = String>) -> Fallible<LogicalPlan> {
    let spelled = table.schema();
    let fields = spelled
        .fields()
        .iter()
        .zip(names)
        .map(|(field, name)| Field::new(name, field.data_type().clone(), field.is_nullable()));
    let provider = Provider { schema: Arc::new(Schema::new(fields.collect::<Vec<_>>())), table };
    Ok(LogicalPlanBuilder::scan(hidden_table(), provider_as_source(Arc::new(provider)), None)?.build()?)
}

struct Provider {
    table: Arc<dyn Table>,
    schema: SchemaRef,
}

#[async_trait]
impl TableProvider for Provider {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        _: &dyn Session,
        columns: Option<&[usize]>,
        filters: &[Expr],
        _: Option<usize>,
    ) -> Result<Plan> {
        let columns = columns.map_or_else(|| (0..self.schema.fields().len()).collect(), <[usize]>::to_vec);
        // Never exact, or a query might be answered from figures that are out of date.
        let statistics = self.table.statistics().project(Some(&columns)).to_inexact();
        let schema = Arc::new(self.schema.project(&columns)?);
        let scan = Scan { table: self.table.clone(), columns, filters: filters.to_vec() };
        Ok(leaf_plan(scan, schema, Partitioning::UnknownPartitioning(NOMINAL_PARTITIONS), statistics))
    }
}

impl fmt::Debug for Provider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table").finish_non_exhaustive()
    }
}

/// A table's place in DataFusion's plan, until it is opened.
pub(crate) struct Scan {
    table: Arc<dyn Table>,
    columns: Vec<usize>,
    filters: Vec<Expr>,
}

impl Scan {
    pub(crate) fn open(&self, planner: &mut Planner, schema: &SchemaRef) -> Fallible<Plan> {
        self.table.open(planner, &Wanted { columns: &self.columns, schema, filters: &self.filters })
    }
}

impl Leaf for Scan {}

impl fmt::Display for Scan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Scan")
    }
}
