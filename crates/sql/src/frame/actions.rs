//! Running a query, looking at it, and giving it a name.

use std::io::{self, BufWriter, Write};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use firesteel::Result;
use serde::de::DeserializeOwned;

use super::DataFrame;
use crate::block::relabel;
use crate::catalog::{Entry, GLOBAL_TEMP};
use crate::error::{Fallible, bug};
use crate::files::{self, Format};
use crate::functions::count;
use crate::query::fold;
use crate::records::Mapping;
use crate::stages::Mode;
use crate::task::Compact;
use crate::{Layout, TableOutput, for_caller, print, types};

impl DataFrame {
    /// `check` sees the columns before the last stage runs.
    fn batches(
        &self,
        check: impl FnOnce(&SchemaRef) -> Fallible<()>,
    ) -> Fallible<(SchemaRef, Vec<RecordBatch>)> {
        let (query, mut planner) = (self.query()?, self.session.planner(Mode::Run)?);
        let plan = planner.last_stage_of(query)?;
        let schema = query.spelled(&plan.schema());
        check(&schema)?;
        let batches =
            planner.seal::<Compact>(&plan)?.collect()?.into_iter().map(|block| relabel(block.0, &schema));
        Ok((schema.clone(), batches.collect::<Fallible<_>>()?))
    }

    /// Every row, as a `T`: see [`to_rdd`](Self::to_rdd).
    #[track_caller]
    pub fn collect<T: DeserializeOwned>(&self) -> Result<Vec<T>> {
        for_caller(|| {
            let (mapping, mut rows) = (Mapping::<T>::new()?, Vec::new());
            for batch in self.batches(|schema| mapping.check(schema))?.1 {
                rows.append(&mut mapping.rows_of(batch)?);
            }
            Ok(rows)
        })
    }

    /// The first rows.
    #[track_caller]
    pub fn take<T: DeserializeOwned>(&self, rows: usize) -> Result<Vec<T>> {
        self.limit(rows).collect()
    }

    /// The first row, if there is one.
    #[track_caller]
    pub fn first<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        Ok(self.take(1)?.pop())
    }

    /// The number of rows.
    #[track_caller]
    pub fn count(&self) -> Result<u64> {
        Ok(self.agg([count("*")]).collect()?.pop().ok_or_else(|| bug("a count gave no row"))?)
    }

    /// Prints up to so many rows as a table.
    #[track_caller]
    pub fn show(&self, rows: usize) -> Result<()> {
        self.print_to(&mut io::stdout(), Layout::Table, Some(rows)).map(drop)
    }

    /// Writes all rows, or up to `limit`, and gives their number. A table says so if there are more. Nothing is written
    /// unless the query succeeds.
    ///
    /// ```
    /// use firesteel_sql::Layout;
    /// # let session = firesteel_sql::Session::new(&firesteel::Context::builder().build()?);
    /// let mut text = Vec::new();
    /// session.range(7..9).print_to(&mut text, Layout::Table, Some(1))?;
    /// assert_eq!(text, b"+---+\n| id|\n+---+\n|  7|\n+---+\nonly showing top 1 row\n");
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn print_to(&self, out: &mut dyn Write, layout: Layout, limit: Option<usize>) -> Result<usize> {
        let enough = match limit {
            Some(limit) if !self.columns()?.is_empty() => self.limit(limit.saturating_add(1)),
            _ => self.clone(),
        };
        for_caller(|| {
            let (schema, mut batches) = enough.batches(|_| Ok(()))?;
            let found: usize = batches.iter().map(RecordBatch::num_rows).sum();
            let rows = found.min(limit.unwrap_or(found));
            if let Some(last) = batches.last_mut().filter(|_| found > rows) {
                *last = last.slice(0, last.num_rows() - 1);
            }
            let mut out = BufWriter::new(out);
            print::print(&mut out, layout, &schema, &batches)?;
            if found > rows && layout == Layout::Table {
                writeln!(out, "only showing top {rows} row{}", if rows == 1 { "" } else { "s" })?;
            }
            out.flush()?;
            Ok(rows)
        })
    }

    /// Each column's name, and its type as SQL writes it.
    pub fn schema(&self) -> Result<Vec<(String, String)>> {
        let schema = self.query()?.schema()?;
        Ok(schema
            .fields()
            .iter()
            .map(|field| (field.name().clone(), types::sql_name(field.data_type())))
            .collect())
    }

    /// Prints the columns as a tree, as Spark does.
    pub fn print_schema(&self) -> Result<()> {
        Ok(io::stdout().write_all(types::tree(self.query()?.schema()?.fields()).as_bytes())?)
    }

    /// The stages that the query would run in, by estimates. It does not run.
    #[track_caller]
    pub fn explain(&self) -> Result<String> {
        for_caller(|| self.stages(Mode::Explain))
    }

    /// Runs the query, and gives the stages that it ran in, with the sizes that were measured on the way.
    #[track_caller]
    pub fn explain_analyze(&self) -> Result<String> {
        for_caller(|| self.stages(Mode::Analyze))
    }

    pub(crate) fn stages(&self, mode: Mode) -> Fallible<String> {
        let mut planner = self.session.planner(mode)?;
        let blocks = planner.rows_of(self.query()?)?;
        if mode == Mode::Analyze {
            blocks.count()?;
        }
        Ok(planner.into_text())
    }

    /// Writes files `part-NNNNN.parquet` in a new directory, which appears whole or not at all.
    #[track_caller]
    pub fn save_as_parquet(&self, output: impl Into<TableOutput>) -> Result<()> {
        self.save(Format::Parquet, &output.into())
    }

    /// The same, as CSV. NULL is an empty field.
    #[track_caller]
    pub fn save_as_csv(&self, output: impl Into<TableOutput>) -> Result<()> {
        self.save(Format::Csv, &output.into())
    }

    /// The same, as JSON Lines.
    #[track_caller]
    pub fn save_as_json(&self, output: impl Into<TableOutput>) -> Result<()> {
        self.save(Format::Json, &output.into())
    }

    #[track_caller]
    fn save(&self, format: Format, output: &TableOutput) -> Result<()> {
        for_caller(|| files::save(&mut self.session.planner(Mode::Run)?, self.query()?, format, output))
    }

    /// Gives it a name for the SQL of its session. The name must be free.
    pub fn create_temp_view(&self, name: &str) -> Result<()> {
        self.create_view(&[fold(name)], false)
    }

    /// The same, in place of any view that has the name.
    pub fn create_or_replace_temp_view(&self, name: &str) -> Result<()> {
        self.create_view(&[fold(name)], true)
    }

    /// Makes it `global_temp.NAME`, also for the sessions of [`new_session`](crate::Session::new_session).
    pub fn create_global_temp_view(&self, name: &str) -> Result<()> {
        self.create_view(&[GLOBAL_TEMP.to_owned(), fold(name)], false)
    }

    fn create_view(&self, name: &[String], replace: bool) -> Result<()> {
        let catalog = self.session.catalog();
        Ok(catalog.put(catalog.key_for(name, true)?, Entry::of(self.query()?.clone()), replace)?)
    }
}
