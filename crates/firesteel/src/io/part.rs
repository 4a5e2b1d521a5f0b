//! A split as its task sees it.
//!
//! The driver reads no file, so it may have split one that turns out to be compressed. Every task looks at the
//! start of its file: the split with the first byte then reads all of it, and the others nothing.

use std::io::{Cursor, Read};
use std::ops::Range;
use std::rc::Rc;

use super::Compression;
use crate::Result;

/// How much of a file tells what it is.
const HEAD_BYTES: usize = 4 << 10;

#[derive(Clone)]
pub(super) struct Part {
    /// The file as it is stored, from an offset on.
    pub(super) open: Rc<dyn Fn(u64) -> Result<Box<dyn Read>>>,
    /// The whole path or URL.
    pub(super) name: String,
    pub(super) range: Range<u64>,
    pub(super) file_len: u64,
}

/// A file after any decompression.
pub(super) struct Content {
    pub(super) head: Vec<u8>,
    rest: Box<dyn Read>,
    pub(super) decompressed: bool,
    /// The split's share of it.
    pub(super) range: Range<u64>,
}

impl Part {
    pub(super) fn with_range(&self, range: Range<u64>) -> Self {
        Self { range, ..self.clone() }
    }

    /// `None` if all of it is another split's.
    pub(super) fn content(&self) -> Result<Option<Content>> {
        let stored = Content::new((self.open)(0)?, false, self.range.clone())?;
        match Compression::of_content(&stored.head, self.name.as_ref()) {
            None => Ok(Some(stored)),
            Some(_) if self.range.start > 0 => Ok(None),
            Some(compression) => {
                let plain = compression.decompress(stored.read_from(0, self)?)?;
                Content::new(plain, true, 0..u64::MAX).map(Some)
            }
        }
    }
}

impl Content {
    fn new(mut rest: Box<dyn Read>, decompressed: bool, range: Range<u64>) -> Result<Self> {
        let mut head = Vec::with_capacity(HEAD_BYTES);
        rest.by_ref().take(HEAD_BYTES as u64).read_to_end(&mut head)?;
        Ok(Self { head, rest, decompressed, range })
    }

    /// `offset` must be 0 in what was decompressed.
    pub(super) fn read_from(self, offset: u64, part: &Part) -> Result<Box<dyn Read>> {
        if offset > self.head.len() as u64 {
            return (part.open)(offset);
        }
        let mut head = Cursor::new(self.head);
        head.set_position(offset);
        Ok(Box::new(head.chain(self.rest)))
    }
}
