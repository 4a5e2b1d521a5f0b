//! `firesteel-sql`: SQL on files, with nothing to compile. It is an ordinary job, so it runs in its own process or, under
//! `firesteel-submit`, on a cluster.

mod interactive;
mod script;

use std::io::{self, IsTerminal, Read};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, ValueEnum};
use firesteel::{Context, Error, ErrorKind, Result};
use firesteel_sql::{Layout, Session};

use crate::interactive::Interrupts;

/// What the pages and Ctrl-C know a statement's jobs by.
const JOB_GROUP: &str = "sql";

/// Runs SQL on Parquet, CSV and JSON Lines files. With neither -e nor -f, it reads statements from standard input.
///
/// To run it on a cluster: firesteel-submit --master spark://HOST:7077 PATH/TO/firesteel-sql [OPTIONS]
#[derive(Parser)]
#[command(name = "firesteel-sql", version)]
struct Arguments {
    /// Runs these statements, and ends
    #[arg(short, long, value_name = "SQL", allow_hyphen_values = true)]
    execute: Option<String>,
    /// Runs the statements in this file, and ends
    #[arg(short, long, conflicts_with = "execute")]
    file: Option<PathBuf>,
    /// Makes a file, a directory or a pattern a table. Extensions tell the format, and CSV has a header
    #[arg(long, value_name = "NAME=PATH", value_parser = pair)]
    table: Vec<(String, String)>,
    /// How results are printed
    #[arg(long, value_enum, default_value = "table")]
    format: Format,
    /// The most rows to print of each result [default: 1000 at the prompt, and otherwise all]
    #[arg(long, value_name = "N")]
    max_rows: Option<usize>,
    /// A setting, as for firesteel-submit
    #[arg(short, long, value_name = "KEY=VALUE", value_parser = pair)]
    conf: Vec<(String, String)>,
    /// Where it runs, as for firesteel-submit [default: in this process]
    #[arg(long, value_name = "URL")]
    master: Option<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Table,
    Csv,
    /// One object on each line
    Json,
}

fn pair(text: &str) -> Result<(String, String), &'static str> {
    let pair = text.split_once('=').filter(|(name, _)| !name.is_empty());
    pair.map(|(name, value)| (name.to_owned(), value.to_owned())).ok_or("write a name, `=` and a value")
}

struct Shell {
    session: Session,
    layout: Layout,
    max_rows: Option<usize>,
}

impl Shell {
    /// Prints the statement's rows and gives their number, if it is one that has any.
    fn run(&self, statement: &str) -> Result<Option<usize>> {
        let description: String =
            statement.split_whitespace().flat_map(|word| word.chars().chain([' '])).take(200).collect();
        self.session
            .context()
            .job_group(JOB_GROUP)
            .with_description(description.trim_end())
            .run(|| {
                let rows = self.session.sql(statement)?;
                let has_columns = !rows.columns()?.is_empty();
                has_columns.then(|| rows.print_to(&mut io::stdout(), self.layout, self.max_rows)).transpose()
            })
            .map_err(plain)
    }

    /// Stops at the first that fails.
    fn run_all(&self, text: &str, source: &str) -> Result<()> {
        let statements = script::split(text).all();
        statements.iter().try_for_each(|statement| match self.run(statement.text) {
            Err(error) if statements.len() > 1 => {
                Err(error.context(format_args!("the statement at line {} of {source}", statement.line)))
            }
            outcome => outcome.map(drop),
        })
    }
}

/// The engine names the line of the job that asked for whatever failed. Here that is this file, which tells nobody anything.
fn plain(error: Error) -> Error {
    let (mut text, site) = (error.to_string(), concat!(" at ", file!(), ":"));
    if let Some((job, cause)) = text.split_once(":\n")
        && job.contains(site)
        && job.contains(" failed on executor ")
    {
        text = cause.to_owned();
    }
    while let Some((before, after)) = text.split_once(site) {
        let after = after.trim_start_matches(|c: char| c.is_ascii_digit());
        text = match after.strip_prefix(": ") {
            Some(after) => {
                [before.trim_end_matches(|c: char| c.is_ascii_lowercase() || c == '_'), after].concat()
            }
            None => [before, after].concat(),
        };
    }
    Error::new(error.kind(), text)
}

/// The script, and what to call it. `None` at a prompt.
fn script_of(arguments: &Arguments) -> Result<Option<(String, String)>> {
    let (bytes, source) = match (&arguments.execute, &arguments.file) {
        (Some(text), _) => return Ok(Some((text.clone(), "-e".to_owned()))),
        (None, Some(file)) => (std::fs::read(file), file.display().to_string()),
        (None, None) if io::stdin().is_terminal() => return Ok(None),
        (None, None) => {
            let mut bytes = Vec::new();
            (io::stdin().read_to_end(&mut bytes).map(|_| bytes), "standard input".to_owned())
        }
    };
    let bytes = bytes.map_err(|error| Error::from(error).context(format_args!("cannot read {source}")))?;
    let text = script::decode(bytes).ok_or_else(|| {
        Error::new(ErrorKind::Usage, format!("{source} is not UTF-8 text: save it as that"))
    })?;
    Ok(Some((text, source)))
}

fn run(arguments: Arguments) -> Result<()> {
    let script = script_of(&arguments)?;
    // Before the context, which leaves a signal alone if it finds it handled.
    let interrupts = script.is_none().then(Interrupts::catch).transpose()?;
    let settings =
        arguments.conf.into_iter().chain(arguments.master.map(|url| ("spark.master".to_owned(), url)));
    let sc = settings.fold(Context::builder(), |builder, (key, value)| builder.set(key, value)).build()?;
    let layout = match arguments.format {
        Format::Table => Layout::Table,
        Format::Csv => Layout::Csv,
        Format::Json => Layout::JsonLines,
    };
    let max_rows = arguments.max_rows.or(interrupts.as_ref().map(|_| 1000));
    let shell = Shell { session: Session::new(&sc), layout, max_rows };
    let _canceller = interrupts.map(|interrupts| interrupts.cancel_jobs_of(sc.clone()));
    for (name, path) in &arguments.table {
        let table = sc
            .job_group(JOB_GROUP)
            .with_description(format!("--table {name}"))
            .run(|| shell.session.read(path));
        table
            .and_then(|table| table.create_temp_view(name))
            .map_err(|error| plain(error).context(format_args!("--table {name}")))?;
    }
    match script {
        Some((text, source)) => shell.run_all(&text, &source),
        None => interactive::prompt(&shell),
    }
}

fn main() -> ExitCode {
    firesteel::init();
    match run(Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever was reading has seen enough.
        Err(error) if error.kind() == ErrorKind::Io && error.to_string().ends_with("(os error 32)") => {
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
