//! Which options each format has.

use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    Text,
    Csv,
    JsonLines,
    Records,
    Binary,
}

impl Format {
    /// Each option has its name, whether it was given, and the formats that it applies to.
    pub(super) fn check(self, options: &[(&str, bool, &[Self])]) -> Result<()> {
        let format = match self {
            Self::Text => "text",
            Self::Csv => "CSV",
            Self::JsonLines => "JSON Lines",
            Self::Records => "record files",
            Self::Binary => "binary files",
        };
        match options.iter().find(|(_, given, formats)| *given && !formats.contains(&self)) {
            Some((name, ..)) => Err(Error::usage(format!("`{name}` does not apply to {format}: remove it"))),
            None => Ok(()),
        }
    }
}

pub(super) fn check_separator(separator: char) -> Result<u8> {
    if separator.is_ascii() && !matches!(separator, '"' | '\r' | '\n') {
        return Ok(separator as u8);
    }
    Err(Error::usage(format!(
        "{separator:?} cannot separate fields: use an ASCII character other than a quote or a line end"
    )))
}

/// The start of `text`, for an error message.
pub(super) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("`{}…`", &text[..end]),
        None => format!("`{text}`"),
    }
}
