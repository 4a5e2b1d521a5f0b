//! CSV, in and out.
//!
//! No split can tell from its own bytes whether it starts inside a quoted field. So when a file is split, a
//! first job surveys each split but the last for both cases, and the driver chains the answers.

mod columns;
pub(super) mod reader;
pub(super) mod rows;
mod untyped;
mod writer;

use std::any::type_name;

use rows::{Start, Survey};
pub use untyped::CsvRow;

use super::format::{Format, check_separator};
use super::input::Options;
use super::shape::Shape;
use super::splits::Split;
use super::{Input, Output, read, write};
use crate::exec::Stream;
use crate::plan::Site;
use crate::{Context, Data, Error, Rdd, Result};

impl Context {
    /// The rows of CSV files, decompressed and decoded as by [`text_file`](Self::text_file).
    ///
    /// Each file starts with a header, unless [told otherwise](Input::with_header). A struct takes its fields
    /// from the columns of the same name, letter case, spaces, hyphens and underscores aside; a tuple or a `Vec`
    /// takes them by position. An `Option` is `None` where its field is empty or its column absent. Quoted fields
    /// may hold separators and line breaks. Blank rows are passed over. A row that is not a `T` is an error that
    /// names it, unless it is to be [skipped](Input::with_malformed_skipped).
    ///
    /// ```
    /// #[derive(Clone, serde::Serialize, serde::Deserialize)]
    /// struct Sale {
    ///     item: String,
    ///     unit_price: f64,
    /// }
    ///
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// std::fs::write("sales.csv", "Item,Unit Price\n\"nuts, salted\",2.5\nfigs,4\n")?;
    /// assert_eq!(sc.csv_file::<Sale>("sales.csv").map(|sale| sale.unit_price).sum()?, 6.5);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn csv_file<T: Data>(&self, input: impl Into<Input>) -> Rdd<T> {
        self.csv_source(Site::here("csv_file"), input.into(), reader::open::<T>)
    }

    /// The rows of CSV files as text, for when the columns are not known until the job runs. They are read as by
    /// [`csv_file`](Self::csv_file), but what to make of a malformed one is left to the caller.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// std::fs::write("sales.csv", "item,price\nfigs,4\nnuts\n")?;
    /// let rows = sc.csv_rows("sales.csv").collect()?;
    /// assert_eq!((&*rows[0].header()[1], rows[0].get(1), rows[0].flaw()), ("price", Some("4"), None));
    /// assert_eq!((rows[1].line(), rows[1].flaw()), (3, Some("it has 1 fields, and the header 2")));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn csv_rows(&self, input: impl Into<Input>) -> Rdd<CsvRow> {
        self.csv_source(Site::here("csv_rows"), input.into(), untyped::open)
    }

    fn csv_source<T: Data>(&self, site: Site, input: Input, open: read::Reader<Start, T>) -> Rdd<T> {
        Rdd::source(self, site, move |planning, count| {
            let options = input.options(Format::Csv, planning.context().conf())?;
            let partitions = read::partitions(planning, &input, count, read::is_named_compressed)?;
            let mut surveys = survey(planning.context(), site, &partitions, &options)?.into_iter();
            let mut next = Start::default();
            let start = |split: &Split| {
                let start = std::mem::take(&mut next);
                if is_continued(split) {
                    next = surveys.next().unwrap_or_default().after(start);
                }
                start
            };
            read::resolve(planning, &partitions, start, &options, open)
        })
    }
}

fn is_continued(split: &Split) -> bool {
    split.range.end < split.file_len
}

/// Of each split that another continues, in order.
fn survey(
    context: &Context,
    site: Site,
    partitions: &[Vec<Split>],
    options: &Options,
) -> Result<Vec<Survey>> {
    let continued: Vec<_> = partitions
        .iter()
        .flatten()
        .filter(|split| is_continued(split))
        .map(|split| vec![split.clone()])
        .collect();
    let (options, mut surveys) = (options.clone(), Vec::new());
    if !continued.is_empty() {
        let job = Rdd::<Survey>::source(context, site, move |planning, _| {
            read::resolve(
                planning,
                &continued,
                |_| (),
                &options,
                |options, part, ()| reader::survey(options, &part).map(Stream::of_one),
            )
        });
        job.run(site, &(), |(), surveys, _| surveys.collect(), |of_task| surveys.extend(of_task))?;
    }
    Ok(surveys)
}

impl<T: Data> Rdd<T> {
    /// Writes each record as a row of CSV, in files `part-NNNNN.csv` of a new directory.
    ///
    /// A record is a flat struct, whose field names head each file that has rows, or a tuple.
    ///
    /// ```
    /// #[derive(Clone, serde::Serialize, serde::Deserialize)]
    /// struct Square {
    ///     side: u32,
    ///     area: u32,
    /// }
    ///
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// sc.parallelize(2..4).with_partitions(1).map(|side| Square { side, area: side * side }).save_as_csv_file("squares")?;
    /// assert_eq!(std::fs::read_to_string("squares/part-00000.csv")?, "side,area\n2,4\n3,9\n");
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn save_as_csv_file(&self, output: impl Into<Output>) -> Result<()> {
        let (site, output) = (Site::here("save_as_csv_file"), output.into());
        let separator =
            check_separator(output.separator.unwrap_or(',')).map_err(|error| error.context(site))?;
        let has_names = matches!(columns::shape_of::<T>(), Some(Shape::Struct(_)));
        let header = output.header.unwrap_or(has_names);
        if header && !has_names {
            return Err(Error::usage(format!(
                "{site}: `{}` has no field names for a header: map it to a struct",
                type_name::<T>()
            )));
        }
        write::save(self, site, (output, Format::Csv), (separator, header), writer::write)
    }
}
