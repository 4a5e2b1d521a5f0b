//! Splitting a line that the iterator owns.

use super::Text;
use super::scan::for_each_position;
use crate::{Error, Result};

/// The pieces of a line: see [`Text::into_split`].
#[derive(Clone, Debug)]
#[must_use = "iterators are lazy"]
pub struct IntoSplit {
    line: Text,
    len: usize,
    /// On a character boundary, or past the end once the last piece is out.
    next: usize,
    separator: char,
}

impl IntoSplit {
    #[inline]
    pub(super) fn new(line: Text, separator: char) -> Self {
        Self { len: line.len(), line, next: 0, separator }
    }

    #[cold]
    fn long_piece(line: &str, separator: char) -> Text {
        line.split_once(separator).map_or(line, |(piece, _)| piece).into()
    }
}

impl Iterator for IntoSplit {
    type Item = Text;

    #[inline(always)]
    fn next(&mut self) -> Option<Text> {
        if self.next > self.len {
            return None;
        }
        if self.separator.is_ascii()
            && let Some((piece, len)) = self.line.0.short_piece(self.next, self.separator as u8)
        {
            self.next += len + 1;
            return Some(Text(piece));
        }
        let piece = Self::long_piece(&self.line[self.next..], self.separator);
        self.next += piece.len() + self.separator.len_utf8();
        Some(piece)
    }
}

impl std::iter::FusedIterator for IntoSplit {}

pub(super) fn fields<const N: usize>(line: &str, separator: char) -> Result<[&str; N]> {
    let (mut fields, mut count) = ([""; N], 0);
    let mut add = |field| {
        if let Some(place) = fields.get_mut(count) {
            *place = field;
        }
        count += 1;
    };
    if separator.is_ascii() {
        let mut start = 0;
        for_each_position(line.as_bytes(), separator as u8, |end| {
            add(&line[std::mem::replace(&mut start, end + 1)..end])
        });
        add(&line[start..]);
    } else {
        line.split(separator).for_each(add);
    }
    if count == N { Ok(fields) } else { Err(wrong_count(line, separator, N, count)) }
}

#[cold]
fn wrong_count(line: &str, separator: char, expected: usize, found: usize) -> Error {
    let shown = &line[..line.floor_char_boundary(200)];
    Error::other(format!(
        "expected {expected} fields separated by {separator:?}, but found {found} in {shown:?}"
    ))
    .permanent()
}
