//! The history file: a header, and then one frame after another.
//!
//! The header is `FSHISTRY` and the version as a little-endian `u32`. A frame is two more (the length and the CRC-32 of
//! what follows) and a `Changes` of `proto/history.proto`. The first frame holds the application alone, and so does the
//! last of one that has ended. A file may end inside a frame, which is then not yet written, or never will be.
//!
//! Every later release must read what this one writes: see `tests/format-1.history`.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use prost::Message;

use crate::{Application, Changes, History};

const MAGIC: &[u8; 8] = b"FSHISTRY";
const VERSION: u32 = 1;
const HEADER_BYTES: u64 = 12;
const FRAME_HEADER_BYTES: u64 = 8;

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error(
        "it is of format {0}, and this release reads up to {VERSION}: run the newer release that wrote it"
    )]
    Newer(u32),
    #[error("it is damaged at byte {0}")]
    Damaged(u64),
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// A whole file, from which [`continuation`] goes on.
pub fn beginning(history: &mut History) -> Vec<u8> {
    let mut bytes = [MAGIC.as_slice(), &VERSION.to_le_bytes()].concat();
    let application = Some(history.application().clone());
    push_frame(&mut bytes, &Changes { now_us: history.now_us, application, ..Changes::default() });
    push_changes(&mut bytes, history.take_changes(true));
    bytes
}

/// What is to be appended. Empty if nothing has changed and nothing runs.
pub fn continuation(history: &mut History) -> Vec<u8> {
    let (mut bytes, changes) = (Vec::new(), history.take_changes(false));
    let is_idle = history.jobs.values().all(|job| job.ended_us.is_some());
    if !is_idle || changes != (Changes { now_us: changes.now_us, ..Changes::default() }) {
        push_changes(&mut bytes, changes);
    }
    bytes
}

fn push_changes(bytes: &mut Vec<u8>, mut changes: Changes) {
    let application = changes.application.take();
    push_frame(bytes, &changes);
    if application.is_some() {
        push_frame(bytes, &Changes { now_us: changes.now_us, application, ..Changes::default() });
    }
}

fn push_frame(bytes: &mut Vec<u8>, changes: &Changes) {
    let content = changes.encode_to_vec();
    if content.is_empty() {
        return;
    }
    bytes.extend((content.len() as u32).to_le_bytes());
    bytes.extend(crc32fast::hash(&content).to_le_bytes());
    bytes.extend(content);
}

/// Reads a file, and later whatever has been appended to it.
#[derive(Debug)]
pub struct Reader {
    file: File,
    /// Of the next frame.
    offset: u64,
}

struct FrameHeader {
    offset: u64,
    len: u32,
    checksum: u32,
}

impl Reader {
    pub fn new(file: File) -> Result<Self, FileError> {
        let mut header = [0; HEADER_BYTES as usize];
        match file.read_exact_at(&mut header, 0) {
            Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => return Err(error.into()),
            Ok(()) if header.starts_with(MAGIC) => {}
            _ => return Err(FileError::Damaged(0)),
        }
        match u32::from_le_bytes(header.as_chunks().0[2]) {
            ..=VERSION => Ok(Self { file, offset: HEADER_BYTES }),
            newer => Err(FileError::Newer(newer)),
        }
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    /// After an error, `history` has all that came before the damage.
    pub fn catch_up(&mut self, history: &mut History) -> Result<(), FileError> {
        let file_len = self.file.metadata()?.len();
        while let Some(frame) = self.header_at(self.offset, file_len)? {
            history.apply(self.read(&frame)?);
            self.offset = frame.end();
        }
        Ok(())
    }

    /// The application as it was last known, and the time then, without reading what it did.
    pub fn summary(&self) -> Result<(Application, u64), FileError> {
        let file_len = self.file.metadata()?.len();
        let mut frame = self.header_at(HEADER_BYTES, file_len)?.ok_or(FileError::Damaged(HEADER_BYTES))?;
        let first = self.read(&frame)?;
        while let Some(next) = self.header_at(frame.end(), file_len)? {
            frame = next;
        }
        let last = self.read(&frame).unwrap_or_default();
        let application = last.application.or(first.application).ok_or(FileError::Damaged(HEADER_BYTES))?;
        Ok((application, last.now_us))
    }

    /// `None` unless the whole frame is there.
    fn header_at(&self, offset: u64, file_len: u64) -> io::Result<Option<FrameHeader>> {
        if offset + FRAME_HEADER_BYTES > file_len {
            return Ok(None);
        }
        let mut header = [0; FRAME_HEADER_BYTES as usize];
        self.file.read_exact_at(&mut header, offset)?;
        let [len, checksum] = [0, 1].map(|n| u32::from_le_bytes(header.as_chunks().0[n]));
        // A crash of the machine can leave zeros at the end.
        Ok(Some(FrameHeader { offset, len, checksum }).filter(|frame| len > 0 && frame.end() <= file_len))
    }

    fn read(&self, frame: &FrameHeader) -> Result<Changes, FileError> {
        let mut content = vec![0; frame.len as usize];
        self.file.read_exact_at(&mut content, frame.offset + FRAME_HEADER_BYTES)?;
        let is_intact = crc32fast::hash(&content) == frame.checksum;
        is_intact.then(|| Changes::decode(&*content).ok()).flatten().ok_or(FileError::Damaged(frame.offset))
    }
}

impl FrameHeader {
    fn end(&self) -> u64 {
        self.offset + FRAME_HEADER_BYTES + u64::from(self.len)
    }
}
