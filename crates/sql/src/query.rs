//! A logical plan, and how its columns are spelled.
//!
//! Spark's names keep their letter case but do not depend on it, while DataFusion's are exact. So every name in a plan is
//! in lower case, and the spelling travels beside it.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::{Column, TableReference};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};

use crate::error::{Fallible, usage};

const HIDDEN: &str = "__frame_";

#[derive(Clone, Debug)]
pub(crate) struct Query {
    pub(crate) plan: LogicalPlan,
    pub(crate) names: Arc<[String]>,
}

pub(crate) fn fold(name: &str) -> String {
    name.to_lowercase()
}

/// A table name of its own for a DataFrame's columns, by which they can be told apart in a join.
pub(crate) fn hidden_table() -> TableReference {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    TableReference::bare(format!("{HIDDEN}{}", NEXT.fetch_add(1, Ordering::Relaxed)))
}

pub(crate) fn is_hidden(table: &TableReference) -> bool {
    table.table().starts_with(HIDDEN)
}

pub(crate) fn check_distinct<'a>(names: impl IntoIterator<Item = &'a String>) -> Fallible<()> {
    let mut seen = HashSet::new();
    match names.into_iter().find(|name| !seen.insert(fold(name))) {
        Some(name) => {
            Err(usage(format!("two columns are named `{name}`, letter case aside: rename or drop one")))
        }
        None => Ok(()),
    }
}

impl Query {
    pub(crate) fn columns(&self) -> Vec<Column> {
        self.plan.schema().columns()
    }

    /// With the names as they are spelled.
    pub(crate) fn schema(&self) -> Fallible<SchemaRef> {
        // Only the analyser settles the types of a union, or of arithmetic on mixed types.
        let engine = &crate::engine::ENGINE;
        let analyse =
            || engine.analyzer().execute_and_check(self.plan.clone(), engine.config_options(), |_, _| {});
        Ok(self.spelled(crate::engine::with_stack(analyse)?.schema().as_arrow()))
    }

    /// `schema` is that of a physical plan for this query.
    pub(crate) fn spelled(&self, schema: &Schema) -> SchemaRef {
        let fields = schema.fields().iter().zip(&*self.names);
        Arc::new(Schema::new(
            fields.map(|(field, name)| Field::new(name, field.data_type().clone(), true)).collect::<Vec<_>>(),
        ))
    }

    /// Gives the columns the tables and names of `columns`.
    pub(crate) fn relabelled(self, columns: Vec<Column>) -> Fallible<Self> {
        let present = self.columns();
        if present == columns {
            return Ok(self);
        }
        let exprs = present.into_iter().zip(columns).map(|(old, new)| match old == new {
            true => Expr::Column(old),
            false => Expr::Column(old).alias_qualified(new.relation, new.name),
        });
        Ok(Self { plan: LogicalPlanBuilder::from(self.plan).project(exprs)?.build()?, names: self.names })
    }

    /// Moves the columns that are `chosen` to a new hidden table.
    pub(crate) fn requalified(self, chosen: impl Fn(&Column) -> bool) -> Fallible<Self> {
        let (table, columns) = (hidden_table(), self.columns());
        if !columns.is_empty() && columns.iter().all(&chosen) {
            return Ok(Self {
                plan: LogicalPlanBuilder::from(self.plan).alias(table)?.build()?,
                names: self.names,
            });
        }
        let moved =
            |column: Column| if chosen(&column) { column.with_relation(table.clone()) } else { column };
        self.relabelled(columns.into_iter().map(moved).collect())
    }
}
