//! Logs on standard error.

use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;

use tracing::Level;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::{Conf, keys};

/// Libraries that narrate every frame and connection. Their failures reach Firesteel as errors.
const SILENCED: [&str; 12] = [
    "async_io",
    "axum",
    "h2",
    "hyper",
    "hyper_util",
    "object_store",
    "polling",
    "reqwest",
    "rustls",
    "tonic",
    "tower",
    "zookeeper_client",
];

/// Is given the writing of one line, and must do it.
type Around = fn(&mut dyn FnMut());

static AROUND: OnceLock<Around> = OnceLock::new();

/// For whoever draws on the terminal, and must step aside for each line. Only the first call counts.
pub fn write_through(around: Around) {
    AROUND.get_or_init(|| around);
}

struct Stderr;

impl Write for Stderr {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut outcome = Ok(());
        let mut write = || outcome = io::stderr().write_all(line);
        match AROUND.get() {
            Some(around) => around(&mut write),
            None => write(),
        }
        outcome.map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Logs from `spark.log.level`, or else from `default`. A program that has installed its own subscriber
/// keeps it.
pub fn init(conf: &Conf, default: Level) {
    let filter = Targets::new()
        .with_default(conf.get(&keys::LOG_LEVEL).unwrap_or(default.into()))
        .with_targets(SILENCED.map(|library| (library, LevelFilter::OFF)));
    let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|set| set.is_empty());
    let output = tracing_subscriber::fmt::layer()
        .with_writer(|| Stderr)
        .with_ansi(colour)
        .with_target(false)
        // Its complaint about a closed standard error would go to standard error, and panic.
        .log_internal_errors(false);
    let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(filter).with(output));
}
