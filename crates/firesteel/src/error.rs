//! The one error type.

use std::fmt;
use std::sync::Arc;

use firesteel_rpc::proto::FetchFailure;

/// The result of an action, and of anything else that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, on what, and what to do about it.
///
/// `Debug` prints the same as `Display`, so returning it from `main` gives a readable message.
#[derive(Clone)]
pub struct Error(Arc<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    message: String,
    retry: Retry,
}

/// The broad cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A setting, an argument or the order of calls is wrong.
    Usage,
    /// The cluster cannot be reached, or has ended the application.
    Cluster,
    /// The driver cannot read or write a file.
    Io,
    /// A value does not survive serialization.
    Serialization,
    /// A task failed, and with it the job.
    Task,
    /// The job was cancelled, or its context stopped.
    Cancelled,
    /// Made by [`Error::other`].
    Other,
}

/// What the scheduler should do about an error inside a task.
#[derive(Clone)]
pub(crate) enum Retry {
    Task,
    Never,
    MapOutput(FetchFailure),
}

impl Error {
    /// An error of a given kind, for libraries. In a task, one of [`Usage`](ErrorKind::Usage) or
    /// [`Serialization`](ErrorKind::Serialization) fails the job at once, since every attempt would meet it.
    ///
    /// ```
    /// # use firesteel::{Error, ErrorKind};
    /// let error = Error::new(ErrorKind::Usage, "k must be at least 1").context("k-means");
    /// assert_eq!(error.to_string(), "k-means: k must be at least 1");
    /// ```
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let repeats = matches!(kind, ErrorKind::Usage | ErrorKind::Serialization);
        Self(Arc::new(Details {
            kind,
            message: message.into(),
            retry: if repeats { Retry::Never } else { Retry::Task },
        }))
    }

    pub(crate) fn usage(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(crate) fn io(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Io, message)
    }

    pub(crate) fn cluster(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Cluster, message)
    }

    /// A broken invariant of the engine.
    pub(crate) fn bug(what: &str) -> Self {
        Self::new(ErrorKind::Other, format!("{what}. This is a fault in Firesteel: please report it"))
            .permanent()
    }

    /// Wraps a message or any other error, with its chain of causes.
    ///
    /// ```
    /// let rounds = "ten".parse::<u32>().map_err(firesteel::Error::other);
    /// assert_eq!(rounds.unwrap_err().to_string(), "invalid digit found in string");
    /// ```
    pub fn other(error: impl Into<Box<dyn std::error::Error>>) -> Self {
        let error = match error.into().downcast::<Self>() {
            Ok(ours) => return *ours,
            Err(other) => other,
        };
        let chain = std::iter::successors(Some(&*error), |error| error.source());
        Self::new(ErrorKind::Other, chain.map(ToString::to_string).collect::<Vec<_>>().join(": "))
    }

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Marks an error that every attempt at the task would meet.
    pub(crate) fn permanent(mut self) -> Self {
        Arc::make_mut(&mut self.0).retry = Retry::Never;
        self
    }

    pub(crate) fn retry(&self) -> &Retry {
        &self.0.retry
    }

    /// Puts what was being done before the message.
    #[must_use]
    pub fn context(mut self, doing: impl fmt::Display) -> Self {
        let details = Arc::make_mut(&mut self.0);
        details.message = format!("{doing}: {}", details.message);
        self
    }

    pub(crate) fn fetch(failure: FetchFailure) -> Self {
        let message = failure.message.clone();
        Self(Arc::new(Details { kind: ErrorKind::Task, message, retry: Retry::MapOutput(failure) }))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        error.downcast().unwrap_or_else(|error| Self::io(error.to_string()))
    }
}

impl From<std::num::ParseIntError> for Error {
    fn from(error: std::num::ParseIntError) -> Self {
        Self::other(error)
    }
}

impl From<std::num::ParseFloatError> for Error {
    fn from(error: std::num::ParseFloatError) -> Self {
        Self::other(error)
    }
}
