//! Tells a job's binary from the other things that people hand to a submit command.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use firesteel_rpc::binary;

#[derive(Debug, thiserror::Error)]
#[error("cannot run {}: {problem}", path.display())]
pub(super) struct JobFileError {
    path: PathBuf,
    problem: Problem,
}

#[derive(Debug, thiserror::Error)]
enum Problem {
    #[error(
        "no such file. Build the job with `cargo build --release`, and name its binary in target/release"
    )]
    Missing,
    #[error("it is a directory. Name the job's binary, which `cargo build --release` puts in target/release")]
    Directory,
    #[error(
        "Firesteel runs no jars and no Python or R scripts. A job is a Rust program built with the `firesteel` crate"
    )]
    ForSpark,
    #[error(
        "it is not a Firesteel binary. A job is a compiled Rust program that calls `firesteel::init()` and \
         builds a `Context`"
    )]
    NotAJob,
    #[error(
        "it is not executable. Run `chmod +x` on it, and check that its file system is not mounted noexec"
    )]
    NotExecutable,
    #[error("its program loader is not on this machine. Build it for this system's C library")]
    NoLoader,
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl JobFileError {
    /// Explains why a file that passed [`check`] did not start.
    pub(super) fn from_exec(path: &Path, cause: io::Error) -> Self {
        let problem = match cause.kind() {
            ErrorKind::PermissionDenied => Problem::NotExecutable,
            ErrorKind::NotFound => Problem::NoLoader,
            _ => Problem::Io(cause),
        };
        Self { path: path.to_owned(), problem }
    }
}

pub(super) fn check(path: &Path) -> Result<(), JobFileError> {
    inspect(path).map_err(|problem| JobFileError { path: path.to_owned(), problem })
}

fn inspect(path: &Path) -> Result<(), Problem> {
    let extension = path.extension().unwrap_or_default();
    let for_spark = ["jar", "py", "r"].iter().any(|known| extension.eq_ignore_ascii_case(known));
    match fs::metadata(path) {
        Ok(file) if file.is_file() && binary::is_job(File::open(path)?)? => Ok(()),
        _ if for_spark => Err(Problem::ForSpark),
        Ok(file) if file.is_dir() => Err(Problem::Directory),
        Ok(_) => Err(Problem::NotAJob),
        Err(error) if error.kind() == ErrorKind::NotFound => Err(Problem::Missing),
        Err(error) => Err(error.into()),
    }
}
