//! The lines of part of a file. A line ends at LF, CRLF or CR, and belongs to the split that holds its first byte.

use std::io::{self, Read};
use std::ops::Range;

use memchr::{memchr2, memchr2_iter, memrchr2};

use crate::{Error, Result, Text};

const CHUNK_BYTES: usize = 64 << 10;
const MAX_LINE_BYTES: usize = 256 << 20;
const BYTE_ORDER_MARK: &str = "\u{feff}";

pub(crate) struct Lines<R> {
    input: R,
    /// Read but not yet taken. Starts at a line, once `seeking` is over.
    buffer: Vec<u8>,
    /// Where in the file `buffer` starts.
    offset: u64,
    end: u64,
    /// The first line end is yet to be found; what comes before it is the previous split's.
    seeking: bool,
    at_eof: bool,
    chunk_bytes: usize,
}

impl<R: Read> Lines<R> {
    /// `input` must stand at [`Self::first_byte`].
    pub(crate) fn new(input: R, range: &Range<u64>) -> Self {
        let (offset, seeking) = (Self::first_byte(range), range.start > 0);
        Self {
            input,
            buffer: Vec::new(),
            offset,
            end: range.end,
            seeking,
            at_eof: false,
            chunk_bytes: CHUNK_BYTES,
        }
    }

    /// The byte before the split tells whether a line starts with it.
    pub(super) fn first_byte(range: &Range<u64>) -> u64 {
        range.start.saturating_sub(1)
    }

    pub(crate) fn next_batch(&mut self) -> Result<Option<Vec<Text>>> {
        while self.offset < self.end && !(self.at_eof && self.buffer.is_empty()) {
            // The last byte is searched again, in case it is a CR that was waiting for its LF.
            let searched = self.buffer.len().saturating_sub(1);
            self.fill()?;
            if self.seeking {
                self.seek_first_line();
                continue;
            }
            match self.whole_lines(searched) {
                Some(len) => return self.take_lines(len).map(Some),
                None if self.buffer.len() > MAX_LINE_BYTES => {
                    return Err(Error::usage(format!(
                        "the line at byte {} passes the limit of {} MiB. Is this a text file?",
                        self.offset,
                        MAX_LINE_BYTES >> 20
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

    /// The buffer without a last CR whose LF may still come.
    fn settled(&self) -> &[u8] {
        self.buffer.strip_suffix(b"\r").filter(|_| !self.at_eof).unwrap_or(&self.buffer)
    }

    /// Where the next line starts, given a line end at `at`.
    fn after_line_end(&self, at: usize) -> usize {
        at + 1 + usize::from(self.buffer[at..].starts_with(b"\r\n"))
    }

    fn seek_first_line(&mut self) {
        let found = memchr2(b'\n', b'\r', self.settled());
        self.seeking = found.is_none();
        self.consume(found.map_or(self.settled().len(), |at| self.after_line_end(at)));
    }

    /// How much of the buffer is whole lines of this split. No line ends before `searched`, unless the buffer
    /// is what seeking left.
    fn whole_lines(&self, searched: usize) -> Option<usize> {
        let settled = self.settled();
        let last_own_byte = usize::try_from(self.end - self.offset - 1).unwrap_or(usize::MAX);
        let searched = if searched > 2 * self.chunk_bytes { searched } else { 0 };
        let from = last_own_byte.max(searched);
        match settled.get(from..).and_then(|rest| memchr2(b'\n', b'\r', rest)) {
            Some(at) => Some(self.after_line_end(from + at)),
            None if self.at_eof => Some(settled.len()),
            None => memrchr2(b'\n', b'\r', &settled[searched..]).map(|at| searched + at + 1),
        }
    }

    fn take_lines(&mut self, len: usize) -> Result<Vec<Text>> {
        let text = simdutf8::compat::from_utf8(&self.buffer[..len]).map_err(|error| {
            let at = self.offset + error.valid_up_to() as u64;
            Error::usage(format!(
                "byte {at} is not UTF-8. Decompress the file, or convert it to UTF-8 (with iconv, say)"
            ))
        })?;
        let mut start =
            if self.offset == 0 && text.starts_with(BYTE_ORDER_MARK) { BYTE_ORDER_MARK.len() } else { 0 };
        let mut lines = Vec::with_capacity(len / 32);
        for end in memchr2_iter(b'\n', b'\r', text.as_bytes()) {
            if end >= start {
                lines.push(Text::slice_of(text, start, end));
                start = self.after_line_end(end);
            }
        }
        if start < len {
            lines.push(Text::slice_of(text, start, len));
        }
        self.consume(len);
        Ok(lines)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(file: &[u8], range: Range<u64>, chunk_bytes: usize) -> Result<Vec<Text>> {
        let input = &file[Lines::<&[u8]>::first_byte(&range) as usize..];
        let mut lines = Lines { chunk_bytes, ..Lines::new(input, &range) };
        Ok(std::iter::from_fn(|| lines.next_batch().transpose()).collect::<Result<Vec<_>>>()?.concat())
    }

    #[test]
    fn every_line_is_in_one_split_at_every_pair_of_cuts_and_every_buffer_size() {
        let long = "a line that is longer than a short text, or a buffer";
        let cases: [(&str, &[&str]); 7] = [
            ("a\rb\r\nc\n\nd", &["a", "b", "c", "", "d"]),
            ("\r\r\n\r\n\n\r\r", &["", "", "", "", "", ""]),
            ("\u{feff}é語\r\n\u{feff}x\n", &["é語", "\u{feff}x"]),
            ("\u{feff}", &[]),
            ("no end", &["no end"]),
            ("\n", &[""]),
            (&format!("x\r\n{long}\r\ny\r"), &["x", long, "y"]),
        ];
        for (file, expected) in cases {
            let len = file.len() as u64;
            for (first, second) in (0..=len).flat_map(|second| (0..=second).map(move |first| (first, second)))
            {
                for chunk_bytes in [1, 2, 3, 7, CHUNK_BYTES] {
                    let ranges =
                        [0..first, first..second, second..len].into_iter().filter(|range| !range.is_empty());
                    let lines: Vec<_> =
                        ranges.flat_map(|range| read(file.as_bytes(), range, chunk_bytes).unwrap()).collect();
                    assert_eq!(lines, expected, "{file:?} cut at {first} and {second}, buffer {chunk_bytes}");
                }
            }
        }
    }

    #[test]
    fn bytes_that_are_not_utf8_are_an_error_with_their_offset() {
        let error = read(b"ok\ncaf\xe9\n", 2..8, 4).unwrap_err();
        assert!(error.to_string().starts_with("byte 6 is not UTF-8"), "{error}");
    }
}
