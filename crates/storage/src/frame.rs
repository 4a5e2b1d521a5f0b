//! The unit in which records are stored and sent: a checksummed, optionally compressed run of them.
//!
//! A frame is four little-endian `u32`s (CRC-32 of all that follows, stored length, raw length, number of
//! records) and the stored bytes. They are an LZ4 block unless the two lengths are equal.

use std::io::{self, Read};

/// Writers close a frame once it holds this much: enough for LZ4, and small enough to stay in cache.
pub const FRAME_BYTES: usize = 64 << 10;
/// A frame holds whole records, so this is also the limit for one record.
pub const MAX_FRAME_BYTES: usize = 2 << 30;

const HEADER_BYTES: usize = 16;
/// Below this, setting up LZ4 costs more than it saves.
const MIN_COMPRESSED_BYTES: usize = 512;
const MAX_FRAMES_SKIPPED: u32 = 64;

#[derive(Debug)]
pub struct FrameEncoder {
    compress: bool,
    compressed: Vec<u8>,
    /// Data that did not compress is tried again only after a pause, which doubles each time.
    skip: u32,
    pause: u32,
}

impl FrameEncoder {
    pub fn new(compress: bool) -> Self {
        Self { compress, compressed: Vec::new(), skip: 0, pause: 1 }
    }

    pub fn encode(&mut self, raw: &[u8], records: u32) -> io::Result<Vec<u8>> {
        if raw.len() > MAX_FRAME_BYTES {
            return Err(io::Error::other(format!(
                "a record of {} MiB passes the limit of {} MiB: split it into smaller records",
                raw.len() >> 20,
                MAX_FRAME_BYTES >> 20
            )));
        }
        let stored = self.try_compress(raw).unwrap_or(raw);
        let mut frame = Vec::with_capacity(HEADER_BYTES + stored.len());
        for field in [0, stored.len() as u32, raw.len() as u32, records] {
            frame.extend_from_slice(&field.to_le_bytes());
        }
        frame.extend_from_slice(stored);
        let checksum = crc32fast::hash(&frame[4..]);
        frame[..4].copy_from_slice(&checksum.to_le_bytes());
        Ok(frame)
    }

    fn try_compress(&mut self, raw: &[u8]) -> Option<&[u8]> {
        if !self.compress || raw.len() < MIN_COMPRESSED_BYTES {
            return None;
        }
        if self.skip > 0 {
            self.skip -= 1;
            return None;
        }
        let room = lz4_flex::block::get_maximum_output_size(raw.len());
        if self.compressed.len() < room {
            self.compressed.resize(room, 0);
        }
        let len = lz4_flex::block::compress_into(raw, &mut self.compressed).ok()?;
        if len > raw.len() / 4 * 3 {
            self.skip = self.pause;
            self.pause = (self.pause * 2).min(MAX_FRAMES_SKIPPED);
            return None;
        }
        self.pause = 1;
        Some(&self.compressed[..len])
    }
}

#[derive(Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    pub records: u32,
    pub data: &'a [u8],
}

/// Reads and verifies frames, reusing its buffers from one to the next.
#[derive(Debug, Default)]
pub struct FrameReader {
    stored: Vec<u8>,
    raw: Vec<u8>,
    /// Of the present frame.
    records: u32,
    stored_len: usize,
    raw_len: usize,
}

impl FrameReader {
    /// `None` if `input` ends exactly between frames. Damage is [`io::ErrorKind::InvalidData`].
    pub fn next(&mut self, input: &mut dyn Read) -> io::Result<Option<Frame<'_>>> {
        if !self.read_stored(input)? {
            return Ok(None);
        }
        if self.stored_len != self.raw_len {
            if self.raw.len() < self.raw_len {
                self.raw.resize(self.raw_len, 0);
            }
            let len = lz4_flex::block::decompress_into(
                &self.stored[..self.stored_len],
                &mut self.raw[..self.raw_len],
            );
            if len.ok() != Some(self.raw_len) {
                return Err(damaged("a frame does not decompress"));
            }
        }
        Ok(Some(self.current()))
    }

    /// The frame that [`Self::next`] has just returned.
    pub fn current(&self) -> Frame<'_> {
        let buffer = if self.stored_len == self.raw_len { &self.stored } else { &self.raw };
        Frame { records: self.records, data: &buffer[..self.raw_len] }
    }

    /// Checks every checksum up to the end of `input`.
    pub fn verify(input: &mut dyn Read) -> io::Result<()> {
        let mut reader = Self::default();
        while reader.read_stored(input)? {}
        Ok(())
    }

    fn read_stored(&mut self, input: &mut dyn Read) -> io::Result<bool> {
        let mut header = [0; HEADER_BYTES];
        match read_up_to(input, &mut header)? {
            0 => return Ok(false),
            HEADER_BYTES => {}
            _ => return Err(damaged("it ends inside a frame")),
        }
        let field = |n: usize| u32::from_le_bytes(header.as_chunks().0[n]);
        let (checksum, stored_len, raw_len) = (field(0), field(1) as usize, field(2) as usize);

        // The length is not verified yet, so the buffer grows only as data really arrives.
        let mut filled = 0;
        while filled < stored_len {
            let end = stored_len.min(filled * 2 + 4 * FRAME_BYTES);
            if self.stored.len() < end {
                self.stored.resize(end, 0);
            }
            if read_up_to(input, &mut self.stored[filled..end])? < end - filled {
                return Err(damaged("it ends inside a frame"));
            }
            filled = end;
        }
        let stored = &self.stored[..stored_len];

        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&header[4..]);
        hasher.update(stored);
        if hasher.finalize() != checksum {
            return Err(damaged("a checksum does not match"));
        }
        (self.records, self.stored_len, self.raw_len) = (field(3), stored_len, raw_len);
        Ok(true)
    }
}

fn read_up_to(input: &mut dyn Read, buffer: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match input.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

pub(crate) fn damaged(how: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("the data is damaged: {how}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn samples() -> [Vec<u8>; 3] {
        let noise = (0..700u32).map(|n| crc32fast::hash(&n.to_le_bytes()) as u8).collect();
        [Vec::new(), b"spark ".repeat(200), noise]
    }

    #[test]
    fn frames_round_trip_and_compress_only_where_it_pays() {
        let lengths = samples().map(|raw| {
            let frame = FrameEncoder::new(true).encode(&raw, 3).unwrap();
            let (mut reader, mut input) = (FrameReader::default(), frame.as_slice());
            assert_eq!(reader.next(&mut input).unwrap(), Some(Frame { records: 3, data: &raw }));
            assert_eq!(reader.next(&mut input).unwrap(), None);
            frame.len() - HEADER_BYTES
        });
        assert!(matches!(lengths, [0, ..100, 700]), "{lengths:?}");
    }

    #[test]
    fn every_flipped_bit_and_every_cut_is_noticed() {
        for raw in samples() {
            let frame = FrameEncoder::new(true).encode(&raw, 1).unwrap();
            for bit in 0..frame.len() * 8 {
                let mut broken = frame.clone();
                broken[bit / 8] ^= 1 << (bit % 8);
                assert!(FrameReader::default().next(&mut broken.as_slice()).is_err(), "bit {bit}");
            }
            for len in 1..frame.len() {
                assert!(FrameReader::default().next(&mut &frame[..len]).is_err(), "cut at {len}");
            }
        }
    }
}
