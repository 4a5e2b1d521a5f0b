//! What can be wrong with a setting, and where it came from.

use std::io;
use std::path::PathBuf;

/// A setting that cannot be used. The message is complete: it includes its cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConfError {
    #[error("`{value}` is not a valid {key}: write {accepted}")]
    Value { key: String, value: String, accepted: &'static str },
    #[error("cannot read the properties file {}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{}, line {line}: {problem}", path.display())]
    Line { path: PathBuf, line: usize, problem: String },
    #[error("environment variable {name}: {problem}")]
    Variable { name: &'static str, problem: String },
}
