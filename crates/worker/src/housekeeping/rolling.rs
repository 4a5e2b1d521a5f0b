//! Bounds a file that a running process appends to.
//!
//! The older part is copied out, and a hole is punched where it was. Unlike truncation, that loses nothing that
//! is written meanwhile, and every offset that a reader holds stays true.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use rustix::fs::{FallocateFlags, OFlags};
use rustix::io::Errno;

/// The newest output always stays in place, for failure reports and the log pages.
pub(super) const KEPT_BYTES: u64 = 128 << 10;

#[derive(Clone, Copy, Debug)]
pub(super) struct Rolling {
    /// Of each numbered file. Above 0.
    pub bytes: u64,
    pub files: u32,
}

#[derive(Debug)]
pub(super) struct Log {
    path: PathBuf,
    /// Where the hole ends.
    start: u64,
    has_warned: bool,
}

impl Log {
    pub(super) fn new(path: PathBuf) -> Self {
        // A driver's earlier attempt may have left a hole.
        let first_data = |file| rustix::fs::seek(file, rustix::fs::SeekFrom::Data(0)).ok();
        Self { start: File::open(&path).ok().and_then(first_data).unwrap_or(0), path, has_warned: false }
    }

    pub(super) fn roll(&mut self, rolling: Rolling) {
        let punch = |file: &File, length| {
            rustix::fs::fallocate(file, FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE, 0, length)
        };
        match self.roll_with(rolling, punch) {
            Err(error) if error.kind() != ErrorKind::NotFound && !self.has_warned => {
                self.has_warned = true;
                tracing::warn!(
                    "cannot roll {} over, so output may be lost or grow: {error}",
                    self.path.display()
                );
            }
            _ => {}
        }
    }

    pub(super) fn roll_with(
        &mut self,
        rolling: Rolling,
        punch: impl FnOnce(&File, u64) -> rustix::io::Result<()>,
    ) -> io::Result<()> {
        let no_links = OFlags::NOFOLLOW.bits().cast_signed();
        let file = File::options().read(true).write(true).custom_flags(no_links).open(&self.path)?;
        let length = file.metadata()?.len();
        if length < self.start {
            // Someone has truncated it.
            self.start = 0;
        }
        let pieces = (length - self.start).saturating_sub(KEPT_BYTES) / rolling.bytes;
        if pieces == 0 {
            return Ok(());
        }
        // On a full disk the copy fails, and then the hole is needed most.
        let copied = (pieces.saturating_sub(rolling.files.into())..pieces).try_for_each(|piece| {
            self.renumber(rolling.files)?;
            self.copy_out(&file, self.start + piece * rolling.bytes, rolling.bytes)
        });
        self.start += pieces * rolling.bytes;
        match punch(&file, self.start) {
            Err(Errno::OPNOTSUPP) => copied.and(self.empty(&file, length, rolling)),
            punched => copied.and(punched.map_err(Into::into)),
        }
    }

    /// For a file system that cannot punch holes. What is written between the copy and the truncation is lost.
    fn empty(&mut self, file: &File, length: u64, rolling: Rolling) -> io::Result<()> {
        let copied =
            if rolling.files > 0 { self.copy_out(file, self.start, length - self.start) } else { Ok(()) };
        file.set_len(0)?;
        file.set_len(length)?;
        self.start = length;
        copied
    }

    /// Frees number 1, at the cost of the last.
    fn renumber(&self, files: u32) -> io::Result<()> {
        let free = (1..files).find(|&number| !self.numbered(number).exists()).unwrap_or(files);
        (1..free)
            .rev()
            .try_for_each(|number| fs::rename(self.numbered(number), self.numbered(number + 1)))?;
        File::create(self.numbered(1)).map(drop)
    }

    fn copy_out(&self, mut file: &File, from: u64, length: u64) -> io::Result<()> {
        file.seek(SeekFrom::Start(from))?;
        io::copy(&mut file.take(length), &mut File::options().append(true).open(self.numbered(1))?).map(drop)
    }

    fn numbered(&self, number: u32) -> PathBuf {
        self.path.with_extension(number.to_string())
    }
}
