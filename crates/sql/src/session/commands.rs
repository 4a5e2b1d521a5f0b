//! Carrying out statements.

use datafusion::arrow::datatypes::Schema;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, cast};

use super::Session;
use crate::catalog::Entry;
use crate::dialect::{self, Command, CreateTable, Name, Scope, identifier};
use crate::error::{Fallible, usage};
use crate::files::{self, Format};
use crate::frame::Cached;
use crate::query::{Query, check_distinct, fold};
use crate::stages::Mode;
use crate::tables::{Dataset, literal_rows, query_of};
use crate::types::sql_name;
use crate::{TableInput, TableOutput};

/// What separates the fields of Hive's text files.
const HIVE_SEPARATOR: char = '\u{1}';

impl Session {
    pub(super) fn run(&self, command: Command) -> Fallible<Query> {
        let (sc, catalog) = (self.context(), self.catalog());
        let plan = |syntax| dialect::plan(syntax, self, &[]);
        match command {
            Command::Query(query) => return plan(query),
            Command::Explain { query, analyze } => {
                let text =
                    self.frame(plan(query)?).stages(if analyze { Mode::Analyze } else { Mode::Explain })?;
                return literal_rows(
                    sc,
                    ["plan"],
                    &text.lines().map(|line| [line.to_owned()]).collect::<Vec<_>>(),
                );
            }
            Command::Describe(name) => {
                let schema = Scope::table(self, &name)?.schema()?;
                let rows =
                    schema.fields().iter().map(|field| [field.name().clone(), sql_name(field.data_type())]);
                return literal_rows(sc, ["col_name", "data_type"], &rows.collect::<Vec<_>>());
            }
            Command::ShowTables => {
                let rows = catalog.keys().into_iter().map(|(database, name)| [database, name]);
                return literal_rows(sc, ["namespace", "tableName"], &rows.collect::<Vec<_>>());
            }
            Command::Set(Some((key, Some(value)))) => self.set(&key, value)?,
            Command::Set(wanted) => {
                let mut settings = self.0.settings.lock().0.clone();
                settings.retain(|key, _| wanted.as_ref().is_none_or(|(wanted, _)| wanted == key));
                let rows = settings.into_iter().map(|(key, value)| [key.to_owned(), value]);
                return literal_rows(sc, ["key", "value"], &rows.collect::<Vec<_>>());
            }
            Command::CreateView { name, query, replace, if_absent } => {
                let key = catalog.key_for(&name, true)?;
                if !(if_absent && catalog.get(&key).is_some()) {
                    catalog.put(key, Entry::of(plan(query)?), replace)?;
                }
            }
            Command::CreateTable(table) => self.create_table(*table)?,
            Command::CreateDatabase { name, if_absent } => catalog.create_database(&name, if_absent)?,
            Command::Insert { table, query, overwrite } => self.insert(&table, overwrite, |_| plan(query))?,
            Command::Load { table, path, overwrite } => self.insert(&table, overwrite, |entry| {
                let schema = entry.query.schema()?;
                let columns = schema
                    .fields()
                    .iter()
                    .map(|field| format!("{} {}", identifier(field.name()), sql_name(field.data_type())));
                let input = TableInput::new(path)
                    .with_schema(columns.collect::<Vec<_>>().join(", "))
                    .with_header(false);
                files::open(
                    sc,
                    self.settings()?,
                    Some(Format::Csv),
                    input.with_separator(entry.growable.unwrap_or(HIVE_SEPARATOR)),
                )
            })?,
            Command::Drop { name, if_present } => match catalog.find(&name) {
                Ok((key, _)) => catalog.remove(&key),
                Err(_) if if_present => {}
                Err(failure) => return Err(failure),
            },
            Command::Cache { name, query, lazy } => {
                if let Some(query) = query {
                    catalog.put(catalog.key_for(&name, true)?, Entry::of(plan(query)?), false)?;
                }
                catalog.change(&catalog.find(&name)?.0, |entry| {
                    entry.cached = Some(entry.cached.take().map_or_else(|| Cached::of(&entry.query), Ok)?);
                    Ok(())
                })?;
                if !lazy {
                    self.frame(Scope::table(self, &name)?).count()?;
                }
            }
            Command::Uncache(name) => catalog.change(&catalog.find(&name)?.0, |entry| {
                entry.cached.take().inspect(|cached| cached.kept.forget());
                Ok(())
            })?,
            Command::Use(database) => catalog.use_database(&database)?,
        }
        Ok(Query { plan: LogicalPlanBuilder::empty(false).build()?, names: [].into() })
    }

    fn create_table(&self, table: CreateTable) -> Fallible<()> {
        let key = self.catalog().key_for(&table.name, table.is_temporary)?;
        match self.catalog().check_free(&key) {
            Err(_) if table.if_absent => return Ok(()),
            Err(failure) if !table.replace => return Err(failure),
            _ => {}
        }
        let replace = table.replace;
        let entry = match table.location.clone() {
            Some(location) => Entry::of(self.table_in_files(table, &location)?),
            None => self.table_of_session(table)?,
        };
        self.catalog().put(key, entry, replace)
    }

    fn table_in_files(&self, mut table: CreateTable, location: &str) -> Fallible<Query> {
        let format = table.format.as_deref().map(Format::named).transpose()?;
        let mut input = TableInput::new(location);
        if let Some(query) = table.query {
            if !table.columns.is_empty() {
                return Err(usage(
                    "a table that is made AS a query has that query's columns: leave them out",
                ));
            }
            let (query, format) = (dialect::plan(query, self, &[])?, format.unwrap_or(Format::Parquet));
            let output = TableOutput::new(location).with_partition_columns(&table.partition_columns);
            let output = table
                .options
                .iter()
                .try_fold(output, |output, (key, value)| output.with_option(key, value))?;
            files::save(
                &mut self.planner(Mode::Run)?,
                &query,
                format,
                &if table.replace { output.with_overwrite() } else { output },
            )?;
            table.options.retain(|(key, _)| key != "compression");
            // Text does not say what its types are, and the directories' names do not either.
            let schema = query.schema()?;
            let is_typed = |name: &String| {
                format != Format::Parquet || table.partition_columns.iter().any(|key| fold(key) == fold(name))
            };
            if format != Format::Text
                && schema
                    .fields()
                    .iter()
                    .any(|field| is_typed(field.name()) && !field.data_type().is_nested())
            {
                let columns = schema
                    .fields()
                    .iter()
                    .map(|field| format!("{} {}", identifier(field.name()), sql_name(field.data_type())));
                table.columns = columns.collect();
            }
            if format == Format::Csv {
                input = input.with_separator(',');
            }
        }
        if !table.columns.is_empty() {
            input = input.with_schema(table.columns.join(", "));
        }
        let input =
            table.options.iter().try_fold(input, |input, (key, value)| input.with_option(key, value))?;
        files::open(self.context(), self.settings()?, format, input)
    }

    /// One without a LOCATION.
    fn table_of_session(&self, table: CreateTable) -> Fallible<Entry> {
        if table.format.as_deref().is_some_and(|format| !["hive", "textfile"].contains(&format))
            || !table.partition_columns.is_empty()
        {
            return Err(usage("say where the files are, with LOCATION '…'. There is no warehouse directory"));
        }
        let separator =
            table.options.iter().find(|(key, _)| key == "sep").and_then(|(_, text)| text.parse().ok());
        let query = match table.query {
            Some(query) => self.fixed(dialect::plan(query, self, &[])?)?,
            None => {
                let schema = Schema::new(dialect::parse_schema(&table.columns.join(", "))?).into();
                query_of(Dataset {
                    blocks: self.context().empty(),
                    schema,
                    label: "No rows".to_owned(),
                    rows: Some(0),
                })?
            }
        };
        check_distinct(&*query.names)?;
        Ok(Entry { growable: Some(separator.unwrap_or(HIVE_SEPARATOR)), ..Entry::of(query) })
    }

    /// Computed now, so that a mistake in it is this statement's and not every later one's.
    fn fixed(&self, query: Query) -> Fallible<Query> {
        let cached = Cached::of(&query)?.query;
        self.frame(cached.clone()).count()?;
        Ok(cached)
    }

    fn insert(
        &self,
        table: &Name,
        overwrite: bool,
        rows: impl FnOnce(&Entry) -> Fallible<Query>,
    ) -> Fallible<()> {
        let (key, entry) = self.catalog().find(table)?;
        if entry.growable.is_none() {
            let advice =
                "To write files, use CREATE [OR REPLACE] TABLE … USING parquet LOCATION '…' AS SELECT …";
            return Err(usage(format!(
                "`{}` is a view or has a LOCATION, so rows cannot be added to it. {advice}",
                table.join(".")
            )));
        }
        let (rows, schema) = (rows(&entry)?, entry.query.schema()?);
        if rows.names.len() != schema.fields().len() {
            return Err(usage(format!(
                "`{}` has {} columns, and the rows have {}",
                table.join("."),
                schema.fields().len(),
                rows.names.len()
            )));
        }
        let columns = rows.columns().into_iter().zip(schema.fields());
        let columns: Vec<Expr> = columns
            .map(|(column, field)| {
                cast(Expr::Column(column), field.data_type().clone()).alias(fold(field.name()))
            })
            .collect();
        let rows = self.fixed(Query {
            plan: LogicalPlanBuilder::from(rows.plan).project(columns)?.build()?,
            names: entry.query.names,
        })?;
        self.catalog().change(&key, |entry| {
            entry.query.plan = if overwrite {
                rows.plan
            } else {
                LogicalPlanBuilder::from(entry.query.plan.clone()).union(rows.plan)?.build()?
            };
            entry.cached = None;
            Ok(())
        })
    }
}
