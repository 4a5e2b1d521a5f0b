//! The lines of part of a file. A line ends at LF, CRLF or CR, and belongs to the split that holds its first byte.

use std::io::{self, Read};
use std::ops::Range;

use memchr::{memchr, memchr2, memchr2_iter};

use super::charset::{Charset, HOW_TO_NAME};
use super::input::Options;
use super::part::Part;
use crate::{Error, Result, Text};

const CHUNK_BYTES: usize = 64 << 10;
pub(super) const MAX_LINE_BYTES: usize = 256 << 20;
pub(super) const BYTE_ORDER_MARK: char = '\u{feff}';

pub(crate) struct Lines<R = Box<dyn Read>> {
    input: R,
    origin: Origin,
    charset: Charset,
    lossy: bool,
    /// Read but not yet taken. Starts at a line, once `seeking` is over.
    buffer: Vec<u8>,
    /// Where in the file `buffer` starts.
    offset: u64,
    /// At the start of a code unit, as `offset` is.
    end: u64,
    /// The first line end is yet to be found; what comes before it is the previous split's.
    seeking: bool,
    at_eof: bool,
    /// In the latest batch.
    line_count: usize,
    pub(super) chunk_bytes: usize,
    pub(super) max_line_bytes: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    File,
    Decompressed,
    Program,
}

/// Past any file, and a multiple of every code unit.
const NO_END: u64 = 1 << 63;

impl Lines {
    pub(super) fn open(part: &Part, options: &Options) -> Result<Self> {
        let Some(content) = part.content()? else {
            return Ok(Self {
                end: 0,
                origin: Origin::Decompressed,
                ..Self::of_output(Box::new(io::empty()))
            });
        };
        let charset = Charset::of_content(&content.head, options.encoding.as_deref())?;
        let unit = charset.unit() as u64;
        let Range { start, end } = content.range;
        // The unit before the split tells whether a line starts with it.
        let offset = start.next_multiple_of(unit).saturating_sub(unit);
        Ok(Self {
            origin: if content.decompressed { Origin::Decompressed } else { Origin::File },
            charset,
            lossy: options.lossy,
            offset,
            end: end.min(NO_END).next_multiple_of(unit),
            seeking: start > 0,
            ..Self::of_output(content.read_from(offset, part)?)
        })
    }
}

impl<R: Read> Lines<R> {
    /// All that a program prints.
    pub(crate) fn of_output(input: R) -> Self {
        Self {
            input,
            origin: Origin::Program,
            charset: Charset::Utf8,
            lossy: false,
            buffer: Vec::new(),
            offset: 0,
            end: NO_END,
            seeking: false,
            at_eof: false,
            line_count: 0,
            chunk_bytes: CHUNK_BYTES,
            max_line_bytes: MAX_LINE_BYTES,
        }
    }

    pub(crate) fn next_batch(&mut self) -> Result<Option<Vec<Text>>> {
        let mut lines = Vec::with_capacity(self.line_count + self.line_count / 8);
        let has_text = self.next_text(|text| {
            let last = if memchr(b'\r', text.as_bytes()).is_none() {
                Text::push_lines(text, &mut lines)
            } else {
                push_any_lines(text, &mut lines)
            };
            lines.extend((!last.is_empty()).then(|| last.into()));
        })?;
        self.line_count = lines.len();
        Ok(has_text.map(|()| lines))
    }

    /// Shows `take` the next run of whole lines, with their ends.
    pub(super) fn next_text<T>(&mut self, take: impl FnOnce(&str) -> T) -> Result<Option<T>> {
        let Some(len) = self.next_len()? else { return Ok(None) };
        let text = self.charset.decode(&self.buffer[..len], self.lossy).map_err(|at| self.invalid(at))?;
        let taken = take(text.strip_prefix(BYTE_ORDER_MARK).filter(|_| self.offset == 0).unwrap_or(&text));
        self.consume(len);
        Ok(Some(taken))
    }

    /// Goes on into the lines of later splits.
    pub(super) fn pass_end(&mut self) {
        self.end = NO_END;
    }

    pub(super) fn is_decompressed(&self) -> bool {
        self.origin == Origin::Decompressed
    }

    fn next_len(&mut self) -> Result<Option<usize>> {
        while self.offset < self.end && !(self.at_eof && self.buffer.is_empty()) {
            let searched = self.settled().len();
            self.fill()?;
            if self.seeking {
                self.seek_first_line();
                continue;
            }
            match self.whole_lines(searched) {
                Some(len) => return Ok(Some(len)),
                None if self.buffer.len() > self.max_line_bytes => {
                    return Err(Error::usage(format!(
                        "the line at {} passes the limit of {} MiB. Is this a text file?",
                        self.position(0),
                        self.max_line_bytes >> 20
                    )));
                }
                None => {}
            }
        }
        Ok(None)
    }

    fn fill(&mut self) -> io::Result<()> {
        self.buffer.reserve(self.chunk_bytes);
        self.at_eof = self.input.by_ref().take(self.chunk_bytes as u64).read_to_end(&mut self.buffer)?
            < self.chunk_bytes;
        Ok(())
    }

    fn consume(&mut self, len: usize) {
        self.buffer.drain(..len);
        self.offset += len as u64;
    }

    /// The buffer without what is still open: part of a code unit, or a CR whose LF may come.
    fn settled(&self) -> &[u8] {
        if self.at_eof {
            return &self.buffer;
        }
        let unit = self.charset.unit();
        let whole = &self.buffer[..self.buffer.len() / unit * unit];
        match whole.len().checked_sub(unit) {
            Some(last) if self.charset.is_at(whole, last, b'\r') => &whole[..last],
            _ => whole,
        }
    }

    /// Where the next line starts, given a line end at `at`.
    fn after_line_end(&self, at: usize) -> usize {
        let next = at + self.charset.unit();
        let is_crlf =
            self.charset.is_at(&self.buffer, at, b'\r') && self.charset.is_at(&self.buffer, next, b'\n');
        if is_crlf { next + self.charset.unit() } else { next }
    }

    fn seek_first_line(&mut self) {
        let found = self.charset.find_line_end(self.settled());
        self.seeking = found.is_none();
        self.consume(found.map_or(self.settled().len(), |at| self.after_line_end(at)));
    }

    /// How much of the buffer is whole lines of this split. No line ends before `searched`, unless the buffer
    /// is what seeking left.
    fn whole_lines(&self, searched: usize) -> Option<usize> {
        let (settled, unit) = (self.settled(), self.charset.unit());
        let last_own_unit = usize::try_from(self.end - self.offset - unit as u64).unwrap_or(usize::MAX);
        let searched = if searched > 2 * self.chunk_bytes + 2 * unit { searched } else { 0 };
        let from = last_own_unit.max(searched);
        match settled.get(from..).and_then(|rest| self.charset.find_line_end(rest)) {
            Some(at) => Some(self.after_line_end(from + at)),
            None if self.at_eof => Some(settled.len()),
            None => self.charset.rfind_line_end(&settled[searched..]).map(|at| searched + at + unit),
        }
    }

    fn position(&self, at: usize) -> String {
        let after = if self.is_decompressed() { " (after decompression)" } else { "" };
        format!("byte {}{after}", self.offset + at as u64)
    }

    #[cold]
    fn invalid(&self, at: usize) -> Error {
        let advice = match self.origin {
            Origin::Program => "Have the command print UTF-8 (through iconv, say)".to_owned(),
            _ => format!(
                "Name the file's encoding (latin1 or gbk, say) {HOW_TO_NAME}, or replace such bytes with \
                 `Input::with_lossy_decoding` or `firesteel-submit --conf firesteel.input.lossyDecoding=true`"
            ),
        };
        Error::usage(format!("{} is not {}. {advice}", self.position(at), self.charset.name()))
    }
}

/// [`Text::push_lines`], for every kind of line end.
fn push_any_lines<'a>(text: &'a str, lines: &mut Vec<Text>) -> &'a str {
    let mut start = 0;
    for end in memchr2_iter(b'\n', b'\r', text.as_bytes()) {
        if end >= start {
            lines.push(Text::slice_of(text, start, end));
            start = end + line_end_len(&text.as_bytes()[end..]);
        }
    }
    &text[start..]
}

#[inline]
fn line_end_len(from_line_end: &[u8]) -> usize {
    1 + usize::from(from_line_end.starts_with(b"\r\n"))
}

/// Lends one line at a time, for formats that parse them.
pub(super) struct LineReader {
    pub(super) lines: Lines,
    text: String,
    at: usize,
    /// Of the line that was last taken, from 1.
    pub(super) number: u64,
}

impl LineReader {
    pub(super) fn new(lines: Lines, lines_before: u64) -> Self {
        Self { lines, text: String::new(), at: 0, number: lines_before }
    }

    /// What has been read and not taken: at least one line, except at the end.
    pub(super) fn peek(&mut self) -> Result<&str> {
        while self.at == self.text.len()
            && self.lines.next_text(|text| text.clone_into(&mut self.text))?.is_some()
        {
            self.at = 0;
        }
        Ok(&self.text[self.at..])
    }

    /// A line, and its end.
    pub(super) fn next(&mut self) -> Result<Option<(&str, &str)>> {
        if self.peek()?.is_empty() {
            return Ok(None);
        }
        let rest = &self.text[self.at..];
        let (len, with_end) = match memchr2(b'\n', b'\r', rest.as_bytes()) {
            Some(len) => (len, len + line_end_len(&rest.as_bytes()[len..])),
            None => (rest.len(), rest.len()),
        };
        self.at += with_end;
        self.number += 1;
        Ok(Some(rest[..with_end].split_at(len)))
    }
}
