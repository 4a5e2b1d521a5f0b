//! The prompt.

use std::path::PathBuf;
use std::time::Instant;
use std::{env, thread};

use firesteel::{Context, Error, ErrorKind, Result};
use rustyline::error::ReadlineError;
use rustyline::{Config, DefaultEditor};
use signal_hook::consts::SIGINT;
use signal_hook::iterator::Signals;

use crate::{JOB_GROUP, Shell, script};

const HISTORY_FILE: &str = ".firesteel_sql_history";
const HISTORY_ENTRIES: usize = 10_000;
const HELP: &str = "End each statement with `;`. SHOW TABLES; and DESCRIBE name; show what there is to query.\n\
                    Ctrl-C cancels a statement, and Ctrl-D or `exit` leaves.";

/// Ctrl-C, caught so that it ends a statement and not the shell.
pub(crate) struct Interrupts(Signals);

impl Interrupts {
    pub(crate) fn catch() -> Result<Self> {
        Ok(Self(Signals::new([SIGINT])?))
    }

    /// Until the result is dropped.
    pub(crate) fn cancel_jobs_of(mut self, sc: Context) -> Canceller {
        let signals = self.0.handle();
        let thread = thread::spawn(move || self.0.forever().for_each(|_| sc.cancel_job_group(JOB_GROUP)));
        Canceller(signals, Some(thread))
    }
}

/// Its thread holds the context, which must be let go for the application to end tidily.
pub(crate) struct Canceller(signal_hook::iterator::Handle, Option<thread::JoinHandle<()>>);

impl Drop for Canceller {
    fn drop(&mut self) {
        self.0.close();
        drop(self.1.take().map(thread::JoinHandle::join));
    }
}

pub(crate) fn prompt(shell: &Shell) -> Result<()> {
    let config = Config::builder().max_history_size(HISTORY_ENTRIES).map_err(Error::other)?.build();
    let mut editor = DefaultEditor::with_config(config).map_err(Error::other)?;
    let mut history = env::home_dir().map(|home| home.join(HISTORY_FILE));
    // There is none the first time.
    drop(history.as_ref().map(|file| editor.load_history(file)));
    eprintln!("{HELP}");
    eprint!(
        "{}",
        shell.session.context().ui_url().map(|url| format!("Jobs are shown at {url}\n")).unwrap_or_default()
    );

    let mut typed = String::new();
    loop {
        match editor.readline(if typed.is_empty() { "sql> " } else { "   > " }) {
            Ok(line) => typed.extend([&line, "\n"]),
            Err(ReadlineError::Interrupted) => typed.clear(),
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(Error::other(error)),
        }
        let script = script::split(&typed);
        match &*typed.trim().trim_end_matches(';').to_lowercase() {
            "exit" | "quit" | "\\q" => return Ok(()),
            "help" | "\\?" => eprintln!("{HELP}"),
            _ if script.unfinished.is_some() => continue,
            _ if script.complete.is_empty() => {}
            _ => {
                remember(&mut editor, &mut history, typed.trim_end());
                script.complete.iter().all(|statement| run(shell, statement.text));
            }
        }
        typed.clear();
    }
}

/// Saved at once, so that it is kept however the shell ends.
fn remember(editor: &mut DefaultEditor, history: &mut Option<PathBuf>, entry: &str) {
    drop(editor.add_history_entry(entry));
    if let Some(file) = history
        && let Err(error) = editor.append_history(file)
    {
        eprintln!("warning: history is not saved: cannot write {}: {error}", file.display());
        *history = None;
    }
}

/// False if it fails.
fn run(shell: &Shell, statement: &str) -> bool {
    let started = Instant::now();
    let outcome = shell.run(statement);
    let seconds = started.elapsed().as_secs_f64();
    match &outcome {
        Ok(Some(rows)) if Some(*rows) == shell.max_rows => {
            eprintln!("{rows} rows, the most that --max-rows allows, in {seconds:.3} s")
        }
        Ok(Some(rows)) => eprintln!("{rows} row{} in {seconds:.3} s", if *rows == 1 { "" } else { "s" }),
        Ok(None) => eprintln!("done in {seconds:.3} s"),
        Err(error) if error.kind() == ErrorKind::Cancelled => eprintln!("cancelled"),
        Err(error) => eprintln!("error: {error}"),
    }
    outcome.is_ok()
}
