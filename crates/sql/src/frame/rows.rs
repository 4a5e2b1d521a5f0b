//! Choosing, ordering and grouping rows.

use super::DataFrame;
use super::columns::{items_of, place_of};
use crate::column::{clause, columns, condition, list};
use crate::dialect::INPUT;
use crate::functions::count;
use crate::query::Query;
use crate::{Column, Condition};

impl DataFrame {
    /// The rows for which a condition is true: `col("age").gt(18)`, or `"age > 18"`.
    #[track_caller]
    pub fn filter(&self, test: impl Condition) -> Self {
        self.keeping_columns("filter", "*", &format!("WHERE {}", condition(test).sql()))
    }

    /// In order of the first key, then of the next. See [`Column::desc`].
    #[track_caller]
    pub fn sort(&self, keys: impl IntoIterator<Item: Into<Column>>) -> Self {
        self.keeping_columns("sort", "*", &clause("ORDER BY", columns(keys).iter().map(Column::sort_key)))
    }

    /// The first rows.
    #[track_caller]
    pub fn limit(&self, rows: usize) -> Self {
        self.keeping_columns("limit", "*", &format!("LIMIT {}", rows.min(i64::MAX as usize)))
    }

    /// Each different row once.
    #[track_caller]
    pub fn distinct(&self) -> Self {
        self.keeping_columns("distinct", "DISTINCT *", "")
    }

    /// One row, whichever it may be, for each different value of these columns.
    #[track_caller]
    pub fn drop_duplicates(&self, names: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.derive("drop_duplicates", |query| {
            let items = items_of(query);
            let keys = names.into_iter().map(|name| Ok(items[place_of(query, name.as_ref())?].clone()));
            let keys = clause("PARTITION BY", keys.collect::<crate::error::Fallible<Vec<_>>>()?);
            let first =
                self.select_from(query, &list(items), &format!("QUALIFY row_number() OVER ({keys}) = 1"))?;
            Ok(Query { names: query.names.clone(), ..first })
        })
    }

    #[track_caller]
    fn keeping_columns(&self, operation: &str, items: &str, rest: &str) -> Self {
        self.derive(operation, |query| {
            let items = items.replace('*', &list(items_of(query)));
            Ok(Query { names: query.names.clone(), ..self.select_from(query, &items, rest)? })
        })
    }

    /// The rows of both, repeats and all. Columns are matched by position.
    #[track_caller]
    pub fn union(&self, other: &Self) -> Self {
        self.set_operation("union", "UNION ALL", other)
    }

    /// Each different row that both have.
    #[track_caller]
    pub fn intersect(&self, other: &Self) -> Self {
        self.set_operation("intersect", "INTERSECT", other)
    }

    /// Each different row that `other` does not have.
    #[track_caller]
    pub fn except(&self, other: &Self) -> Self {
        self.set_operation("except", "EXCEPT", other)
    }

    #[track_caller]
    fn set_operation(&self, operation: &str, keywords: &str, other: &Self) -> Self {
        self.combine(operation, other, |left, right| {
            let sides = [left.clone().requalified(|_| true)?, right.clone().requalified(|_| true)?];
            let both = self.session.plan(
                &format!("SELECT * FROM {INPUT}0 {keywords} SELECT * FROM {INPUT}1"),
                &[&sides[0], &sides[1]],
            )?;
            Ok(Query { names: left.names.clone(), ..both })
        })
    }

    /// Groups the rows that have the same values of these.
    pub fn group_by(&self, keys: impl IntoIterator<Item: Into<Column>>) -> Grouped {
        Grouped { rows: self.clone(), keys: columns(keys) }
    }

    /// One row, of aggregates over all of them.
    #[track_caller]
    pub fn agg(&self, aggregates: impl IntoIterator<Item = Column>) -> Self {
        Grouped { rows: self.clone(), keys: Vec::new() }.agg(aggregates)
    }
}

/// What [`DataFrame::group_by`] gives.
#[derive(Clone, Debug)]
#[must_use = "call `agg` or `count`"]
pub struct Grouped {
    rows: DataFrame,
    keys: Vec<Column>,
}

impl Grouped {
    /// A row for each group, with its keys and then these.
    #[track_caller]
    pub fn agg(&self, aggregates: impl IntoIterator<Item = Column>) -> DataFrame {
        let items = list(self.keys.iter().cloned().chain(aggregates).map(|item| item.item()));
        self.rows.selecting("agg", &items, &clause("GROUP BY", (1..=self.keys.len()).map(|n| n.to_string())))
    }

    /// A row for each group, with its keys and a column `count`.
    #[track_caller]
    pub fn count(&self) -> DataFrame {
        self.agg([count("*").alias("count")])
    }
}
