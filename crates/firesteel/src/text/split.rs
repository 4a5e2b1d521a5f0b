//! Splitting a line that the iterator owns.

use super::Text;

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
