//! The entry point.

mod commands;
mod sources;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use datafusion::logical_expr::ScalarUDF;
use firesteel::{Context, Data, Result};
use parking_lot::Mutex;

use crate::catalog::Catalog;
use crate::dialect::{self, Command, Name, Scope};
use crate::error::{Fallible, bug};
use crate::files::{self, Format};
use crate::query::{Query, check_distinct, fold};
use crate::settings::{Settings, Values};
use crate::stages::{Mode, Planner};
use crate::udf::UserFunction;
use crate::{Column, DataFrame, ScalarFunction, TableInput, for_caller, tables};

/// Runs SQL on a [`Context`], and knows its tables, views and functions by name. A clone is another handle to the same
/// session, and any thread may use it.
///
/// ```
/// # use firesteel_sql::Session;
/// let sc = firesteel::Context::builder().build()?;
/// let session = Session::new(&sc);
/// session.sql("CREATE TEMP VIEW squares AS SELECT id * id AS square FROM range(4)")?;
/// assert_eq!(session.sql("SELECT sum(square) FROM squares")?.collect::<i64>()?, [14]);
/// # Ok::<(), firesteel::Error>(())
/// ```
#[derive(Clone)]
pub struct Session(Arc<State>);

struct State {
    sc: Context,
    catalog: Catalog,
    settings: Mutex<Values>,
    functions: Mutex<HashMap<String, Arc<ScalarUDF>>>,
}

pub(crate) fn name_of(text: &str) -> Name {
    dialect::name_parts(text).iter().map(|(part, _)| fold(part)).collect()
}

impl Session {
    /// A session that knows no table yet.
    pub fn new(sc: &Context) -> Self {
        Self::with_catalog(sc, Catalog::new())
    }

    /// Another session, with the same tables and global views, but its own temporary views, functions and settings.
    #[must_use]
    pub fn new_session(&self) -> Self {
        Self::with_catalog(self.context(), self.0.catalog.sibling())
    }

    fn with_catalog(sc: &Context, catalog: Catalog) -> Self {
        Self(Arc::new(State {
            sc: sc.clone(),
            catalog,
            settings: Mutex::new(Values::of(sc)),
            functions: Mutex::default(),
        }))
    }

    /// The application that it runs in.
    pub fn context(&self) -> &Context {
        &self.0.sc
    }

    /// One statement. A query is checked now and runs when an action is called on it. Any other statement runs now.
    #[track_caller]
    pub fn sql(&self, statement: &str) -> Result<DataFrame> {
        self.sql_with(statement, [])
    }

    /// [`sql`](Self::sql), with a value for each `?`. No text in a value is ever taken for SQL.
    ///
    /// ```
    /// # use firesteel_sql::{Session, lit};
    /// # let session = Session::new(&firesteel::Context::builder().build()?);
    /// let greeting = session.sql_with("SELECT repeat(?, ?)", [lit("it's "), lit(2)])?;
    /// assert_eq!(greeting.collect::<String>()?, ["it's it's "]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn sql_with(&self, statement: &str, values: impl IntoIterator<Item = Column>) -> Result<DataFrame> {
        let values: Vec<String> = values.into_iter().map(|value| value.sql().to_owned()).collect();
        for_caller(|| {
            let query = self.run(dialect::parse(statement, &values)?)?;
            // Two statements may well use one alias, and then their results could not be joined.
            let are_distinct = check_distinct(&*query.names).is_ok();
            Ok(self.frame(query.requalified(|_| are_distinct)?))
        })
    }

    /// A table or a view, such as `people` or `global_temp.people`.
    pub fn table(&self, name: &str) -> Result<DataFrame> {
        let name = name_of(name);
        Ok(self.frame(Scope::table(self, &name)?).alias(&name[name.len() - 1]))
    }

    /// Has the table's rows kept on the executors, from the first query that reads it.
    pub fn cache_table(&self, name: &str) -> Result<()> {
        for_caller(|| self.run(Command::Cache { name: name_of(name), query: None, lazy: true }).map(drop))
    }

    /// Frees what [`cache_table`](Self::cache_table) has kept.
    pub fn uncache_table(&self, name: &str) -> Result<()> {
        for_caller(|| self.run(Command::Uncache(name_of(name))).map(drop))
    }

    /// Changes one of the `spark.sql.*` settings, for the queries that start from now on.
    pub fn set(&self, key: &str, value: impl ToString) -> Result<()> {
        Ok(self.0.settings.lock().set(key, &value.to_string())?)
    }

    /// A setting of the session, or else of the application.
    pub fn setting(&self, key: &str) -> Option<String> {
        self.0.settings.lock().0.get(key).cloned().or_else(|| self.context().setting_or_default(key))
    }

    /// Makes a closure of one to four arguments a SQL function, in place of any other of that name.
    ///
    /// Its types are those that [`create_data_frame`](Self::create_data_frame) takes. If an argument is NULL and no
    /// `Option`, the result is NULL. Like every closure it must capture nothing, and always give the same result.
    ///
    /// ```
    /// # let session = firesteel_sql::Session::new(&firesteel::Context::builder().build()?);
    /// session.register_function("initials", |name: String| -> String {
    ///     name.split(' ').filter_map(|word| word.chars().next()).collect()
    /// })?;
    /// assert_eq!(session.sql("SELECT initials('New York')")?.collect::<String>()?, ["NY"]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn register_function<Signature, F: ScalarFunction<(), Signature>>(
        &self,
        name: &str,
        f: F,
    ) -> Result<()> {
        self.register_function_with(name, (), f)
    }

    /// [`register_function`](Self::register_function), for a closure that is given `value` before its arguments.
    ///
    /// ```
    /// # let session = firesteel_sql::Session::new(&firesteel::Context::builder().build()?);
    /// session.register_function_with("taxed", 1.25, |rate: &f64, price: f64| price * rate)?;
    /// assert_eq!(session.sql("SELECT taxed(8)")?.collect::<f64>()?, [10.0]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn register_function_with<S: Data, Signature, F: ScalarFunction<S, Signature>>(
        &self,
        name: &str,
        value: S,
        f: F,
    ) -> Result<()> {
        self.0.functions.lock().insert(fold(name), Arc::new(UserFunction::create(fold(name), value, f)?));
        Ok(())
    }

    pub(crate) fn catalog(&self) -> &Catalog {
        &self.0.catalog
    }

    fn settings(&self) -> Fallible<Settings> {
        self.0.settings.lock().settings()
    }

    pub(crate) fn planner(&self, mode: Mode) -> Fallible<Planner> {
        Ok(Planner::new(self.context(), self.settings()?, mode))
    }

    fn frame(&self, query: Query) -> DataFrame {
        DataFrame::new(self, Ok(query))
    }

    /// A query that this crate has written, on other queries.
    pub(crate) fn plan(&self, sql: &str, inputs: &[&Query]) -> Fallible<Query> {
        match dialect::parse(sql, &[])? {
            Command::Query(syntax) => dialect::plan(syntax, self, inputs),
            _ => Err(bug("an operation is no query")),
        }
    }
}

impl Scope for Session {
    fn table(&self, name: &[String]) -> Fallible<Query> {
        let (_, entry) = self.0.catalog.find(name)?;
        Ok(entry.cached.map_or(entry.query, |cached| cached.query))
    }

    fn files(&self, format: Format, path: &str) -> Fallible<Query> {
        files::open(self.context(), self.settings()?, Some(format), TableInput::new(path))
    }

    fn range(&self, start: i64, end: i64, step: i64) -> Fallible<Query> {
        tables::numbers(self.context(), start, end, step)
    }

    fn function(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        self.0.functions.lock().get(name).cloned()
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Session").field(self.context()).finish()
    }
}
