//! Reading part of a file.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use crate::frame::damaged;

/// A reader with its own position, for which a file that ends early is an error.
#[derive(Clone, Debug)]
pub struct FileRange {
    file: Arc<File>,
    range: Range<u64>,
}

impl FileRange {
    pub fn new(file: Arc<File>, range: Range<u64>) -> Self {
        Self { file, range }
    }

    pub fn remaining(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// Appends at most `limit` bytes to `out`.
    pub fn append_to(&mut self, out: &mut Vec<u8>, limit: usize) -> io::Result<()> {
        let start = out.len();
        out.resize(start + self.remaining().min(limit as u64) as usize, 0);
        self.read_exact(&mut out[start..])
    }
}

impl Read for FileRange {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.remaining().min(buffer.len() as u64) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        match self.file.read_at(&mut buffer[..wanted], self.range.start)? {
            0 => Err(damaged("the file is shorter than it was written")),
            count => {
                self.range.start += count as u64;
                Ok(count)
            }
        }
    }
}
