//! The bytes of a record file: a header, and blocks that each start with a marker.
//!
//! A marker is the file's random salt and the marker's own offset. A block belongs to the split that holds the
//! first byte of its marker. Whoever reads a block also checks the marker after it, so the splits together check
//! one unbroken chain from the header to the last block, which has no records.

use std::any::type_name;
use std::io::{self, BufReader, Read, Write};

use firesteel_storage::{Frame, FrameEncoder, FrameReader};

use super::{MAGIC, schema};
use crate::codec::{self, Framer};
use crate::exec::{Batch, Stream};
use crate::io::part::Part;
use crate::{Data, Error, ErrorKind, Result};

const VERSION: u32 = 1;
const MARKER_BYTES: u64 = 16;

fn marker(salt: u64, offset: u64) -> u128 {
    u128::from(salt) | u128::from(offset) << 64
}

pub(in crate::io) fn write<T: Data>(records: Stream<T>, file: &mut dyn Write) -> Result<()> {
    write_each(file, |write| records.for_each_ref(write))
}

/// `feed` gives each record to its argument.
pub(in crate::io) fn write_each<T: Data>(
    file: &mut dyn Write,
    feed: impl FnOnce(&mut dyn FnMut(&T) -> Result<()>) -> Result<()>,
) -> Result<()> {
    let (salt, mut plain) = (fastrand::Rng::new().u64(..), FrameEncoder::new(false));
    let schema = plain.encode(schema::of::<T>().as_bytes(), 0)?;
    let header = [&MAGIC[..], &VERSION.to_le_bytes(), &salt.to_le_bytes(), &schema].concat();
    file.write_all(&header)?;

    let mut offset = header.len() as u64;
    let mut block = |frame: Vec<u8>| {
        file.write_all(&marker(salt, offset).to_le_bytes())?;
        offset += MARKER_BYTES + frame.len() as u64;
        Ok(file.write_all(&frame)?)
    };
    let (mut framer, mut is_first) = (Framer::new(true), true);
    feed(&mut |record| {
        // A type that cannot be read back is to fail this job, and not the one that needs the data.
        if std::mem::take(&mut is_first) {
            codec::decode::<T>(&codec::encode(record)?)?;
        }
        framer.push(record)?.map_or(Ok(()), &mut block)
    })?;
    framer.flush()?.map_or(Ok(()), &mut block)?;
    block(plain.encode(&[], 0)?)
}

pub(in crate::io) fn read<T: Data>(part: &Part) -> Result<Stream<T>> {
    let Some(content) = part.content()? else { return Ok(Stream::new(|| Ok(None))) };
    if !content.head.starts_with(MAGIC) && !MAGIC.starts_with(&content.head) {
        return Err(Error::usage("it is not a record file: only `save_as_record_file` writes those"));
    }
    let range = content.range.clone();
    let (mut input, mut frames) = (Tracked::new(content.read_from(0, part)?, 0), FrameReader::default());
    let salt = read_header::<T>(&mut input, &mut frames)?;

    let mut next = Some(input.marker(salt)?);
    if input.offset - MARKER_BYTES < range.start {
        input = Tracked::new((part.open)(range.start)?, range.start);
        next = input.find_marker(salt, range.end)?;
    }
    Ok(Stream::new(move || {
        let Some(start) = next.take().filter(|&start| start < range.end) else { return Ok(None) };
        let frame = input.frame(&mut frames)?;
        if frame.records == 0 {
            return match input.read(&mut [0])? {
                0 => Ok(None),
                _ => Err(damaged(input.offset - 1, "more follows its end")),
            };
        }
        let records = codec::decode_frame(&frame)
            .map_err(|error| error.context(format!("the block at byte {start}")))?;
        next = Some(input.marker(salt)?);
        Ok(Some(Batch::Owned(records)))
    }))
}

/// Gives the salt.
fn read_header<T: Data>(input: &mut Tracked, frames: &mut FrameReader) -> Result<u64> {
    input.array::<{ MAGIC.len() }>()?;
    let version = u32::from_le_bytes(input.array()?);
    if version != VERSION {
        return Err(Error::usage(format!(
            "it is a record file of version {version}, and this job reads version {VERSION}: build it with a newer \
             Firesteel"
        )));
    }
    let salt = u64::from_le_bytes(input.array()?);
    let (written, wanted) = (input.frame(frames)?.data, schema::of::<T>());
    if written != wanted.as_bytes() {
        let message = format!(
            "its records are `{}`, but `{}` is `{wanted}`. Read them as the type that was written, and then `map`",
            String::from_utf8_lossy(written),
            type_name::<T>()
        );
        return Err(Error::new(ErrorKind::Serialization, message));
    }
    Ok(salt)
}

fn damaged(offset: u64, how: impl std::fmt::Display) -> Error {
    Error::usage(format!("it is cut short or damaged at byte {offset} ({how}): copy or write it again"))
}

struct Tracked {
    input: BufReader<Box<dyn Read>>,
    offset: u64,
}

impl Read for Tracked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // Marked, so that a fault of the store's is not taken for damage.
        let count = self.input.read(buffer).map_err(|error| io::Error::other(Error::from(error)))?;
        self.offset += count as u64;
        Ok(count)
    }
}

impl Tracked {
    fn new(input: Box<dyn Read>, offset: u64) -> Self {
        Self { input: BufReader::new(input), offset }
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        let read = self.read_exact(&mut bytes);
        read.map_err(|error| error.downcast().unwrap_or_else(|_| damaged(self.offset, "it ends there")))?;
        Ok(bytes)
    }

    fn frame<'a>(&mut self, frames: &'a mut FrameReader) -> Result<Frame<'a>> {
        let start = self.offset;
        let frame =
            frames.next(self).map_err(|error| error.downcast().unwrap_or_else(|how| damaged(start, how)))?;
        frame.ok_or_else(|| damaged(start, "it ends there"))
    }

    /// Reads the marker that must come next, and gives its offset.
    fn marker(&mut self, salt: u64) -> Result<u64> {
        let start = self.offset;
        if u128::from_le_bytes(self.array()?) != marker(salt, start) {
            return Err(damaged(start, "a block's marker is missing"));
        }
        Ok(start)
    }

    /// Reads up to and including the first marker that starts before `end`, and gives its offset.
    fn find_marker(&mut self, salt: u64, end: u64) -> Result<Option<u64>> {
        let (from, mut window, mut byte) = (self.offset, 0u128, [0]);
        while self.offset + 1 < end + MARKER_BYTES && self.read(&mut byte)? == 1 {
            window = window >> 8 | u128::from(byte[0]) << 120;
            if self.offset >= from + MARKER_BYTES && window == marker(salt, self.offset - MARKER_BYTES) {
                return Ok(Some(self.offset - MARKER_BYTES));
            }
        }
        Ok(None)
    }
}
