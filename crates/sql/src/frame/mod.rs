//! The DataFrame, with one file for each family of operations.
//!
//! Most operations are a line of SQL on the DataFrames that they are given. So there is one dialect, whichever way a query
//! is written.

mod actions;
mod columns;
mod joins;
mod layout;
mod rows;
mod typed;

use std::fmt;
use std::panic::Location;
use std::sync::Arc;

use datafusion::common::Column as Reference;
use firesteel::Result;

pub use self::joins::JoinKind;
pub(crate) use self::layout::Cached;
pub use self::rows::Grouped;
use crate::dialect::{INPUT, identifier};
use crate::error::Fallible;
use crate::query::Query;
use crate::tables::Kept;
use crate::{Session, for_caller};

/// Rows with named, typed columns: a query that has yet to run.
///
/// Transformations are lazy and cannot fail. A mistake in one is reported by the first action, with the line that it was
/// made on. A clone is another handle to the same query.
///
/// ```
/// use firesteel_sql::{col, functions::sum};
/// # let session = firesteel_sql::Session::new(&firesteel::Context::builder().build()?);
/// let totals = session.range(0..10).group_by([(col("id") % 2).alias("odd")]).agg([sum("id")]).sort(["odd"]);
/// assert_eq!(totals.collect::<(u8, i64)>()?, [(0, 20), (1, 25)]);
/// # Ok::<(), firesteel::Error>(())
/// ```
#[derive(Clone)]
#[must_use = "a DataFrame is lazy: nothing runs until an action is called on it"]
pub struct DataFrame {
    session: Session,
    query: Fallible<Query>,
    /// Set on what `cache` gives.
    kept: Option<Arc<Kept>>,
}

impl DataFrame {
    /// Each column gets a table, if only a hidden one, so that it can be told from another of its name in a join.
    pub(crate) fn new(session: &Session, query: Fallible<Query>) -> Self {
        let query = query.and_then(|query| query.requalified(|column| column.relation.is_none()));
        Self { session: session.clone(), query, kept: None }
    }

    #[track_caller]
    pub(crate) fn made(session: &Session, operation: &str, make: impl FnOnce() -> Fallible<Query>) -> Self {
        let site = Location::caller();
        let mut made = for_caller(|| Ok(Self::new(session, make())))
            .unwrap_or_else(|error| Self::new(session, Err(error.into())));
        made.query = made.query.map_err(|failure| {
            failure.context(format_args!("{operation} at {}:{}", site.file(), site.line()))
        });
        made
    }

    #[track_caller]
    fn derive(&self, operation: &str, make: impl FnOnce(&Query) -> Fallible<Query>) -> Self {
        match &self.query {
            Ok(query) => Self::made(&self.session, operation, || make(query)),
            Err(_) => self.clone(),
        }
    }

    /// `SELECT items FROM self rest`
    #[track_caller]
    fn selecting(&self, operation: &str, items: &str, rest: &str) -> Self {
        self.derive(operation, |query| self.select_from(query, items, rest))
    }

    fn select_from(&self, query: &Query, items: &str, rest: &str) -> Fallible<Query> {
        self.session.plan(&format!("SELECT {items} FROM {INPUT}0 {rest}"), &[query])
    }

    #[track_caller]
    fn combine(
        &self,
        operation: &str,
        other: &Self,
        make: impl FnOnce(&Query, &Query) -> Fallible<Query>,
    ) -> Self {
        match &other.query {
            Ok(other) => self.derive(operation, |query| make(query, other)),
            Err(_) => other.clone(),
        }
    }

    fn query(&self) -> Fallible<&Query> {
        self.query.as_ref().map_err(Clone::clone)
    }

    /// The session that it belongs to.
    pub fn session(&self) -> &Session {
        &self.session
    }

    /// The names of its columns. The result of a statement that is no query may have none.
    pub fn columns(&self) -> Result<Vec<String>> {
        Ok(self.query()?.names.to_vec())
    }
}

/// SQL for exactly this column.
fn reference(column: &Reference) -> String {
    let parts = column.relation.iter().flat_map(|table| table.to_vec()).chain([column.name.clone()]);
    parts.map(|part| identifier(&part)).collect::<Vec<_>>().join(".")
}

impl fmt::Debug for DataFrame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.query {
            Ok(query) => write!(f, "DataFrame[{}]", query.names.join(", ")),
            Err(failure) => write!(f, "DataFrame({})", failure.0),
        }
    }
}
