//! From lines to rows of fields, as in RFC 4180.
//!
//! At the start of a line a reader is either between rows or inside a quoted field. That one bit is all that a
//! split needs to know about what came before it.

use csv::StringRecord;
use serde::{Deserialize, Serialize};

use crate::io::lines::{LineReader, MAX_LINE_BYTES};
use crate::{Error, Result};

enum Token<'a> {
    Plain(&'a str),
    /// Some of a quoted field.
    Quoted(&'a str),
    /// The closing quote, and what stands between it and the separator.
    Closed(&'a str),
}

/// True if the line ends inside quotes. A quote opens a field only at its start, after any spaces.
#[inline]
fn tokenize<'a>(mut rest: &'a str, separator: u8, mut quoted: bool, mut emit: impl FnMut(Token<'a>)) -> bool {
    loop {
        if !quoted {
            let unpadded = if separator == b' ' { rest } else { rest.trim_start_matches(' ') };
            if let Some(inside) = unpadded.strip_prefix('"') {
                (rest, quoted) = (inside, true);
            }
        }
        let was_quoted = quoted;
        while quoted {
            let Some((text, after)) = rest.split_once('"') else {
                emit(Token::Quoted(rest));
                return true;
            };
            quoted = after.starts_with('"');
            emit(Token::Quoted(&rest[..text.len() + usize::from(quoted)]));
            rest = &after[usize::from(quoted)..];
        }
        let end = rest.bytes().position(|byte| byte == separator);
        let text = &rest[..end.unwrap_or(rest.len())];
        emit(if was_quoted { Token::Closed(text) } else { Token::Plain(text) });
        match end {
            Some(end) => rest = &rest[end + 1..],
            None => return false,
        }
    }
}

/// Where a split's first line stands.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(in crate::io) struct Start {
    quoted: bool,
    pub(super) lines_before: u64,
}

/// What a split does to the [`Start`] of the next.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(in crate::io) struct Survey {
    /// If it starts between rows, and if it starts inside quotes.
    ends_quoted: [bool; 2],
    lines: u64,
}

impl Survey {
    pub(super) fn of(mut lines: LineReader, separator: u8) -> Result<Self> {
        let mut ends_quoted = [false, true];
        while let Some((line, _)) = lines.next()? {
            if line.contains('"') {
                let after = |quoted| tokenize(line, separator, quoted, drop);
                ends_quoted = match ends_quoted {
                    [a, b] if a == b => [after(a); 2],
                    both => both.map(after),
                };
            }
        }
        Ok(Self { ends_quoted, lines: lines.number })
    }

    pub(in crate::io) fn after(self, start: Start) -> Start {
        Start {
            quoted: self.ends_quoted[usize::from(start.quoted)],
            lines_before: start.lines_before + self.lines,
        }
    }
}

#[derive(Default)]
pub(super) struct Row {
    pub(super) fields: StringRecord,
    /// The line that it starts on.
    pub(super) line: u64,
    /// A field that is not quoted has spaces around its text.
    pub(super) padded: bool,
    /// Something other than a separator follows a closing quote.
    pub(super) stray_quote: bool,
}

/// The rows that start in one split.
pub(super) struct Rows {
    pub(super) lines: LineReader,
    pub(super) separator: u8,
    pub(super) trim: bool,
    pub(super) row: Row,
    field: String,
    past_end: bool,
}

impl Rows {
    pub(super) fn new(mut lines: LineReader, separator: u8, start: Start) -> Result<Self> {
        let mut quoted = start.quoted;
        while quoted && let Some((line, _)) = lines.next()? {
            quoted = tokenize(line, separator, true, drop);
        }
        Ok(Self { lines, separator, trim: false, row: Row::default(), field: String::new(), past_end: false })
    }

    /// Moves to the next row with anything in it. False at the end.
    pub(super) fn advance(&mut self) -> Result<bool> {
        while !self.past_end && !self.lines.peek()?.is_empty() {
            if self.read_row()? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// False if it has only separators and spaces, as spreadsheets save an empty row.
    fn read_row(&mut self) -> Result<bool> {
        let Self { lines, row, field, .. } = self;
        row.fields.clear();
        (row.line, row.padded, row.stray_quote) = (lines.number + 1, false, false);
        let (mut quoted, mut filled) = (false, false);
        loop {
            if lines.peek()?.is_empty() {
                lines.lines.pass_end();
                self.past_end = true;
            }
            let Some((line, line_end)) = lines.next()? else { return Err(unclosed(row, "never closes")) };
            quoted = tokenize(line, self.separator, quoted, |token| match token {
                Token::Plain(text) => {
                    let trimmed = text.trim_ascii();
                    filled |= !trimmed.is_empty();
                    row.padded |= trimmed.len() < text.len() && !trimmed.is_empty();
                    row.fields.push_field(if self.trim { trimmed } else { text });
                }
                Token::Quoted(text) => field.push_str(text),
                Token::Closed(after) => {
                    filled = true;
                    row.stray_quote |= !after.trim_ascii().is_empty();
                    // For the error, which may find another separator in it.
                    field.push_str(after.trim_ascii_end());
                    row.fields.push_field(field);
                    field.clear();
                }
            });
            if !quoted {
                break;
            }
            field.push_str(line_end);
            if field.len() + row.fields.as_slice().len() > MAX_LINE_BYTES {
                return Err(unclosed(row, &format!("does not close within {} MiB", MAX_LINE_BYTES >> 20)));
            }
        }
        if row.stray_quote && lines.number > row.line {
            return Err(unclosed(row, &format!("does not close properly by line {}", lines.number)));
        }
        Ok(filled)
    }
}

/// Never one malformed record to skip: it may have swallowed any number of good ones.
fn unclosed(row: &Row, how: &str) -> Error {
    Error::usage(format!(
        "line {}: a quote opens a field that {how}. Close it, and write each quote inside it twice",
        row.line
    ))
}
