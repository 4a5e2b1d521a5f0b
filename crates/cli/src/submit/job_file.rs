//! Tells a job's binary from the other things that people hand to a submit command.

use std::fs::{self, File};
use std::hint::black_box;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

use firesteel_rpc::binary::REVERSED_MARK;
use memchr::memmem::Finder;

const BLOCK_BYTES: u64 = 128 << 10;

#[derive(Debug, thiserror::Error)]
#[error("cannot run {}: {problem}", path.display())]
pub struct JobFileError {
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
        Ok(file) if file.is_file() && contains(File::open(path)?, &mark())? => Ok(()),
        _ if for_spark => Err(Problem::ForSpark),
        Ok(file) if file.is_dir() => Err(Problem::Directory),
        Ok(_) => Err(Problem::NotAJob),
        Err(error) if error.kind() == ErrorKind::NotFound => Err(Problem::Missing),
        Err(error) => Err(error.into()),
    }
}

/// Reversed at run time: folded into a constant, it would make this program look like a job.
fn mark() -> [u8; 32] {
    let mut mark = black_box(REVERSED_MARK);
    mark.reverse();
    mark
}

/// Stops at the first match, and constants lie early in a binary, so little of a job is read.
fn contains(mut content: impl Read, needle: &[u8]) -> io::Result<bool> {
    let finder = Finder::new(needle);
    let mut window = Vec::with_capacity(needle.len() + BLOCK_BYTES as usize);
    while content.by_ref().take(BLOCK_BYTES).read_to_end(&mut window)? > 0 {
        if finder.find(&window).is_some() {
            return Ok(true);
        }
        window.drain(..window.len().saturating_sub(needle.len()));
    }
    Ok(false)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mark_is_found_across_a_block_boundary() {
        let mark = mark();
        for before in 0..=mark.len() as u64 {
            let padding = || io::repeat(0).take(BLOCK_BYTES - before);
            assert!(contains(padding().chain(&mark[..]), &mark).unwrap());
            assert!(!contains(padding().chain(&mark[..mark.len() - 1]), &mark).unwrap());
        }
    }
}
