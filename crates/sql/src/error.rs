//! From the errors of DataFusion and Arrow to ours.

use std::error::Error as StdError;
use std::io;

use datafusion::arrow::error::ArrowError;
use datafusion::common::{Column, DataFusionError, SchemaError};
use datafusion::parquet::errors::ParquetError;
use datafusion::sql::sqlparser::parser::ParserError;
use firesteel::{Error, ErrorKind};

use crate::query::is_hidden;

/// An [`Error`] that `?` makes of any other, and turns into any other.
#[derive(Clone, Debug)]
pub(crate) struct Failure(pub(crate) Error);

pub(crate) type Fallible<T> = Result<T, Failure>;

/// A mistake in the query or in the data, which another attempt would meet again.
pub(crate) fn usage(message: impl Into<String>) -> Failure {
    Failure(Error::new(ErrorKind::Usage, message))
}

/// A broken invariant.
pub(crate) fn bug(what: &str) -> Failure {
    usage(format!("{what}. This is a fault in Firesteel: please report it"))
}

/// The start of `text`, for a message.
pub(crate) fn excerpt(text: &str) -> String {
    let end = text.char_indices().nth(80).map_or(text.len(), |(end, _)| end);
    format!("`{}{}`", text[..end].replace(char::is_control, " "), if end < text.len() { "…" } else { "" })
}

impl Failure {
    pub(crate) fn context(self, doing: impl std::fmt::Display) -> Self {
        Self(self.0.context(doing))
    }
}

impl From<DataFusionError> for Failure {
    fn from(error: DataFusionError) -> Self {
        for cause in std::iter::successors(Some(&error as &dyn StdError), |&error| error.source()) {
            if let Some(ours) = cause.downcast_ref::<Error>() {
                return Self(ours.clone());
            }
            if let Some(error) = cause.downcast_ref::<io::Error>() {
                return Self(Error::new(ErrorKind::Io, error.to_string()));
            }
        }
        match error.find_root() {
            DataFusionError::Collection(errors) if !errors.is_empty() => {
                usage(explain(errors[0].find_root()))
            }
            error => usage(explain(error)),
        }
    }
}

fn explain(error: &DataFusionError) -> String {
    match error {
        DataFusionError::SchemaError(error, _) => explain_schema(error),
        DataFusionError::SQL(error, _) => explain_syntax(error),
        DataFusionError::ArrowError(error, _) => match &**error {
            ArrowError::CastError(message) => format!("{message}. TRY_CAST gives NULL for such values"),
            error => error.to_string(),
        },
        DataFusionError::NotImplemented(what) => format!("this is not supported: {what}"),
        DataFusionError::ResourcesExhausted(what) => format!(
            "a task has too little memory ({what}): raise spark.executor.memory or spark.sql.shuffle.partitions"
        ),
        error => error.message().into_owned(),
    }
}

fn explain_schema(error: &SchemaError) -> String {
    let name = |column: &Column| match &column.relation {
        Some(table) if !is_hidden(table) => format!("{}.{}", table.table(), column.name),
        _ => column.name.clone(),
    };
    match error {
        SchemaError::FieldNotFound { field, valid_fields } => {
            let mut names: Vec<String> = Vec::new();
            for name in valid_fields.iter().take(100).map(name) {
                if !names.contains(&name) {
                    names.push(name);
                }
            }
            let is_moved = |column: &Column| {
                column.name == field.name && column.relation.as_ref().is_some_and(is_hidden)
            };
            let is_stale = field.relation.is_some() && valid_fields.iter().any(is_moved);
            match names.is_empty() {
                _ if is_stale => format!(
                    "the column `{}` is of another DataFrame, or of one that is on both sides of a join: give the DataFrame \
                     an `alias`, and write col(\"ALIAS.{}\")",
                    name(field),
                    field.name
                ),
                true => format!("there is no column `{}`. Text goes in 'quotes'", name(field)),
                false => {
                    format!("there is no column `{}`. The columns are {}", name(field), names.join(", "))
                }
            }
        }
        SchemaError::AmbiguousReference { field } => {
            format!(
                "the column `{0}` is ambiguous: say whose it is, as in TABLE.{0}, or rename one",
                field.name
            )
        }
        SchemaError::DuplicateQualifiedField { name, .. }
        | SchemaError::DuplicateUnqualifiedField { name } => {
            format!("two columns are named `{name}`: give one of them, or its table, an alias")
        }
    }
}

fn explain_syntax(error: &ParserError) -> String {
    match error {
        ParserError::TokenizerError(message) | ParserError::ParserError(message) => {
            format!("syntax error: {message}")
        }
        ParserError::RecursionLimitExceeded => {
            format!("the statement nests more than {} deep", crate::dialect::MAX_NESTING)
        }
    }
}

macro_rules! through_datafusion {
    ($($error:ty),+) => {$(
        impl From<$error> for Failure {
            fn from(error: $error) -> Self {
                DataFusionError::from(error).into()
            }
        }
    )+};
}
through_datafusion!(ArrowError, ParquetError, ParserError);

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self(error.into())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        failure.0
    }
}

impl From<Failure> for DataFusionError {
    fn from(failure: Failure) -> Self {
        Self::External(failure.0.into())
    }
}

impl From<Failure> for Box<dyn StdError> {
    fn from(failure: Failure) -> Self {
        failure.0.into()
    }
}
