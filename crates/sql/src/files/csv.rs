//! CSV: finding its columns, and reading them. The engine cuts the files into rows and fields.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::Array;
use datafusion::arrow::datatypes::{FieldRef, Schema};
use firesteel::{CsvRow, Rdd, or_fail};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::directories::Assembly;
use super::guess::{self, Guess};
use super::malformed::{CORRUPT_RECORD, Flaw, Malformed, Tally};
use super::table::{Found, MAX_COLUMNS, Request};
use super::text::runs;
use crate::block::{Block, batch_of};
use crate::error::{Fallible, excerpt, usage};
use crate::query::fold;
use crate::types::{nullable, sql_name};

const USUAL_SEPARATORS: [char; 4] = [',', ';', '\t', '|'];

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Dialect {
    separator: char,
    has_header: bool,
    /// Those of the first file.
    names: Vec<String>,
    is_schema_given: bool,
}

impl Dialect {
    pub(super) fn of(request: &Request<'_>, given: Option<&[FieldRef]>) -> Fallible<Self> {
        if let Some(field) = given.into_iter().flatten().find(|field| field.data_type().is_nested()) {
            return Err(usage(format!(
                "CSV cannot hold `{}`, which is {}",
                field.name(),
                sql_name(field.data_type())
            )));
        }
        let top = request.input.of_files(&request.files[..request.files.len().min(100)]);
        let lines = request.sc.text_file(top.clone()).with_partitions(1);
        let text = lines.filter(|line| !line.trim().is_empty()).first()?.unwrap_or_default();
        let unquoted: String = text.split('"').step_by(2).collect();
        let commonest =
            USUAL_SEPARATORS.into_iter().rev().max_by_key(|&usual| unquoted.matches(usual).count());
        let separator = request.input.separator.or(commonest).unwrap_or(',');
        if text.starts_with("{\"") || text.starts_with("[{") {
            return Err(usage("this looks like JSON and not like CSV: read it as JSON"));
        }
        let first = request
            .sc
            .csv_rows(top.with_separator(separator).with_header(false))
            .with_partitions(1)
            .first()?;
        let fields: Vec<&str> = first.iter().flat_map(CsvRow::fields).collect();
        if fields.len() > MAX_COLUMNS {
            return Err(usage(format!("its first row has more than {MAX_COLUMNS} columns")));
        }
        let has_header = request.input.header.unwrap_or(true);
        let mut header: Vec<String> = fields
            .iter()
            .map(|name| if has_header { name.trim().to_owned() } else { String::new() })
            .collect();
        while has_header && header.pop_if(|name| name.is_empty()).is_some() {}
        let dialect =
            Self { separator, has_header, names: column_names(&header), is_schema_given: given.is_some() };
        if let Some(given) = given.filter(|_| !header.is_empty()) {
            dialect.places(&header, &given.iter().map(|field| field.name().clone()).collect::<Vec<_>>())?;
        }
        Ok(dialect)
    }

    fn rows(&self, request: &Request<'_>) -> Rdd<CsvRow> {
        let input =
            request.input.of_files(request.files).with_separator(self.separator).with_header(self.has_header);
        request.sc.csv_rows(input).with_partitions(request.partitions)
    }

    /// Where each of the table's columns is in a file that has `header`.
    fn places(&self, header: &[String], columns: &[String]) -> Fallible<Vec<Option<usize>>> {
        let in_order = || Ok((0..columns.len()).map(Some).collect());
        if !self.has_header {
            return in_order();
        }
        let names: IndexMap<String, ()> = column_names(header).iter().map(|name| (fold(name), ())).collect();
        let unnamed =
            |name: &str| name.strip_prefix("_c")?.parse().ok().filter(|&n: &usize| n >= header.len());
        let places: Vec<_> =
            columns.iter().map(|name| names.get_index_of(&fold(name)).or_else(|| unnamed(name))).collect();
        let Some(missing) = places.iter().position(Option::is_none).filter(|_| self.is_schema_given) else {
            return Ok(places);
        };
        // A schema may rename the columns, but not move them. A row of values is no header to be renamed.
        let is_renamed = columns.len() == header.len()
            && places.iter().enumerate().all(|(n, place)| place.is_none_or(|place| place == n));
        if is_renamed && header.iter().all(|name| matches!(Guess::of(name), Guess::Text | Guess::Nothing)) {
            return in_order();
        }
        Err(usage(format!(
            "the header {} has no column `{}`. If the file has no header, say so with `TableInput::with_header(false)`, or \
             OPTIONS (header 'false') in SQL",
            excerpt(&header.join(", ")),
            columns[missing]
        )))
    }

    fn flaw(&self, row: &CsvRow, columns: usize) -> Option<String> {
        let count = row.fields().len();
        let misfits = !self.has_header
            && (count < columns || row.fields().skip(columns).any(|extra| !extra.trim().is_empty()));
        row.flaw()
            .map(str::to_owned)
            .or_else(|| misfits.then(|| format!("it has {count} fields, and the table {columns}")))
    }

    /// Much as it was in the file.
    fn text_of(&self, row: &CsvRow) -> String {
        let quoted = |field: &str| {
            if field.contains([self.separator, '"', '\n']) {
                format!("\"{}\"", field.replace('"', "\"\""))
            } else {
                field.to_owned()
            }
        };
        row.fields().map(quoted).collect::<Vec<_>>().join(self.separator.encode_utf8(&mut [0; 4]))
    }
}

/// As in Spark, a name that is missing or repeated gets its position.
fn column_names(header: &[String]) -> Vec<String> {
    let mut seen = HashSet::new();
    let repeated: HashSet<String> =
        header.iter().map(|name| fold(name)).filter(|name| !seen.insert(name.clone())).collect();
    let name = |(n, name): (usize, &String)| match name {
        _ if name.is_empty() => format!("_c{n}"),
        _ if repeated.contains(&fold(name)) => format!("{name}{n}"),
        _ => name.clone(),
    };
    header.iter().enumerate().map(name).collect()
}

fn runs_of(rows: impl Iterator<Item = CsvRow>) -> impl Iterator<Item = Vec<CsvRow>> {
    runs(rows, |row| (row.path(), row.fields().map(|field| field.len() + 4).sum()))
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Survey {
    columns: Vec<(String, Guess)>,
    rows: u64,
    malformed: Tally,
}

type Columns = IndexMap<String, (String, Guess)>;

fn merge(columns: &mut Columns, found: impl IntoIterator<Item = (String, Guess)>) {
    for (name, guess) in found {
        let (_, known) = columns.entry(fold(&name)).or_insert((name, Guess::Nothing));
        *known = known.merged(guess);
    }
}

fn survey(dialect: &Dialect, rows: impl Iterator<Item = CsvRow>) -> Survey {
    let (mut survey, mut columns) = (Survey::default(), Columns::new());
    for run in runs_of(rows) {
        let mut names =
            if dialect.has_header { column_names(run[0].header()) } else { dialect.names.clone() };
        // Past the last name, a column counts if there is anything in it.
        let filled = |row: &CsvRow| {
            (names.len()..row.fields().len())
                .rfind(|&n| row.get(n).is_some_and(|field| !field.trim().is_empty()))
        };
        let last =
            run.iter().filter(|row| dialect.has_header && row.flaw().is_none()).filter_map(filled).max();
        names.extend((names.len()..last.map_or(0, |last| last + 1)).map(|n| format!("_c{n}")));
        let mut guesses = vec![Guess::Nothing; names.len()];
        for row in &run {
            match dialect.flaw(row, names.len()) {
                Some(flaw) => survey.malformed.add(row.path(), "", || format!("line {}: {flaw}", row.line())),
                None => guesses
                    .iter_mut()
                    .zip(row.fields())
                    .for_each(|(guess, field)| *guess = guess.including(field)),
            }
        }
        survey.rows += run.len() as u64;
        merge(&mut columns, names.into_iter().zip(guesses));
    }
    Survey { columns: columns.into_values().collect(), ..survey }
}

pub(super) fn find_columns(request: &Request<'_>, dialect: &Dialect) -> Fallible<Found> {
    let surveys =
        dialect.rows(request).map_partitions_with(dialect.clone(), |dialect, rows| [survey(&dialect, rows)]);
    let (mut columns, mut rows, mut malformed) = (Columns::new(), 0, Tally::default());
    merge(&mut columns, dialect.names.iter().map(|name| (name.clone(), Guess::Nothing)));
    for survey in surveys.collect()? {
        merge(&mut columns, survey.columns);
        malformed.merge(survey.malformed);
        rows += survey.rows;
    }
    malformed.report(&request.input.malformed, |path, _| Ok(format!("{path}: ")))?;
    if columns.is_empty() || columns.len() > MAX_COLUMNS {
        return Err(usage(format!(
            "it has {} columns, and a table must have 1 to {MAX_COLUMNS}",
            columns.len()
        )));
    }
    let is_inferred = request.input.inference != Some(false);
    let field = |(name, guess): &(String, Guess)| {
        nullable(name, if is_inferred { *guess } else { Guess::Text }.data_type())
    };
    Ok(Found { fields: columns.values().map(field).collect(), rows: Some(rows), statistics: None })
}

#[derive(Clone, Serialize, Deserialize)]
struct Reader {
    dialect: Dialect,
    /// All of the table's that are in the files.
    columns: Vec<String>,
    parsed: Block,
    malformed: Malformed,
    assembly: Assembly,
}

pub(super) fn scan(
    request: &Request<'_>,
    dialect: &Dialect,
    fields: &[FieldRef],
    parsed: Vec<FieldRef>,
    assembly: Assembly,
) -> Rdd<Block> {
    let malformed = request.input.malformed.clone();
    let is_read = |name: &&String| *name != CORRUPT_RECORD || !matches!(malformed, Malformed::Keep);
    let columns = fields.iter().map(|field| field.name()).filter(is_read).cloned().collect();
    let reader = Reader {
        dialect: dialect.clone(),
        columns,
        parsed: Block::empty(Arc::new(Schema::new(parsed))),
        malformed,
        assembly,
    };
    dialect
        .rows(request)
        .map_partitions_with(reader, |reader, rows| runs_of(rows).map(move |run| or_fail(reader.read(&run))))
}

impl Reader {
    fn read(&self, run: &[CsvRow]) -> Fallible<Block> {
        let (schema, path) = (self.parsed.0.schema(), run[0].path());
        let places = self.dialect.places(run[0].header(), &self.columns)?;
        let flaw = |row: &CsvRow, cause: String| Flaw {
            cause: format!("{path}: line {}: {cause}", row.line()),
            text: self.dialect.text_of(row),
        };
        let flawed = run
            .iter()
            .enumerate()
            .filter_map(|(n, row)| Some((n, flaw(row, self.dialect.flaw(row, self.columns.len())?))));
        let (mut flaws, mut columns): (BTreeMap<usize, Flaw>, _) = (flawed.collect(), Vec::new());

        for field in schema.fields() {
            let place = self.columns.iter().position(|name| name == field.name()).and_then(|n| places[n]);
            let is_text = field.data_type().is_string();
            let value = |n: usize| {
                run[n].get(place?).filter(|text| !if is_text { text } else { text.trim_ascii() }.is_empty())
            };
            let column = guess::parse((0..run.len()).map(value), field.data_type())?;
            for n in (0..run.len()).filter(|&n| column.null_count() > 0 && column.is_null(n)) {
                if let Some(text) = value(n) {
                    let cause = format!(
                        "column `{}` has {}, which is no {}",
                        field.name(),
                        excerpt(text),
                        sql_name(field.data_type())
                    );
                    flaws.entry(n).or_insert_with(|| flaw(&run[n], cause));
                }
            }
            columns.push(column);
        }
        self.assembly
            .complete(&self.malformed.settle(batch_of(schema, columns, run.len())?, &flaws)?, Path::new(path))
    }
}
