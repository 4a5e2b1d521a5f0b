//! The local file system, or one that is mounted on every host.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::fd::IntoRawFd;

use rustix::fs::{CWD, RenameFlags, renameat_with};
use rustix::io::Errno;
use tempfile::TempPath;

use super::{Draft, Kind, Location, Receipt, Renamer, Store};

/// A killed task may still add a file while its directory is being removed.
const REMOVAL_ATTEMPTS: usize = 5;

pub(super) struct Local;

impl Store for Local {
    fn kind(&self, location: &Location) -> io::Result<Option<Kind>> {
        match fs::metadata(location.path()) {
            Ok(found) if found.is_dir() => Ok(Some(Kind::Directory)),
            Ok(found) if found.is_file() => Ok(Some(Kind::File { len: found.len(), block_size: None })),
            Ok(_) => Ok(Some(Kind::Other)),
            Err(_) if location.path().is_symlink() => Ok(Some(Kind::Other)),
            // A long list of paths is first tried as one name.
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::InvalidFilename
                ) =>
            {
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    fn children(&self, dir: &Location) -> io::Result<Vec<(OsString, Kind)>> {
        let mut children = Vec::new();
        for entry in fs::read_dir(dir.path())? {
            let name = entry?.file_name();
            children.extend(self.kind(&dir.join(&name))?.map(|kind| (name, kind)));
        }
        Ok(children)
    }

    fn open(&self, file: &Location, offset: u64) -> io::Result<(Box<dyn Read>, u64)> {
        let mut file = File::open(file.path())?;
        let len = file.metadata()?.len();
        file.seek(SeekFrom::Start(offset))?;
        Ok((Box::new(file), len))
    }

    fn read_range(&self, file: &Location, range: Range<u64>) -> io::Result<(Vec<u8>, u64)> {
        let mut file = File::open(file.path())?;
        let len = file.metadata()?.len();
        let wanted = range.end.min(len).saturating_sub(range.start);
        let mut bytes = Vec::with_capacity(wanted as usize);
        file.seek(SeekFrom::Start(range.start))?;
        file.take(wanted).read_to_end(&mut bytes)?;
        Ok((bytes, len))
    }

    fn create_dir(&self, dir: &Location) -> io::Result<()> {
        fs::create_dir_all(dir.path())
    }

    fn create_empty(&self, file: &Location) -> io::Result<()> {
        close(File::create(file.path())?)
    }

    fn draft(&self, file: &Location, scratch: &Location) -> io::Result<Box<dyn Draft>> {
        let receipt = Receipt::new(file, scratch);
        let file = File::create_new(receipt.draft.path())?;
        Ok(Box::new(LocalDraft { file, path: TempPath::try_from_path(receipt.draft.path())?, receipt }))
    }

    fn publish(&self, drafts: &[Receipt]) -> io::Result<()> {
        drafts.iter().try_for_each(|receipt| fs::rename(receipt.draft.path(), receipt.file.path()))
    }

    fn sync_dir(&self, dir: &Location) -> io::Result<()> {
        // Some file systems cannot, and a directory may be closed to reading.
        File::open(dir.path()).and_then(|dir| dir.sync_all()).or_else(|error| match error.kind() {
            ErrorKind::InvalidInput | ErrorKind::Unsupported | ErrorKind::PermissionDenied => Ok(()),
            _ => Err(error),
        })
    }

    fn remove_files(&self, files: &[Location]) -> io::Result<()> {
        files.iter().try_for_each(|file| gone(fs::remove_file(file.path())))
    }

    fn remove_dir(&self, dir: &Location) -> io::Result<()> {
        for _ in 1..REMOVAL_ATTEMPTS {
            match fs::remove_dir_all(dir.path()) {
                Err(error) if error.kind() == ErrorKind::DirectoryNotEmpty => {}
                outcome => return gone(outcome),
            }
        }
        gone(fs::remove_dir_all(dir.path()))
    }

    fn renamer(&self) -> Option<&dyn Renamer> {
        Some(self)
    }
}

fn gone(removal: io::Result<()>) -> io::Result<()> {
    removal.or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

impl Renamer for Local {
    fn rename(&self, from: &Location, to: &Location) -> io::Result<()> {
        fs::rename(from.path(), to.path())
    }

    fn exchange(&self, one: &Location, other: &Location) -> io::Result<bool> {
        match renameat_with(CWD, one.path(), CWD, other.path(), RenameFlags::EXCHANGE) {
            Ok(()) => Ok(true),
            // As on NFS.
            Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }
}

struct LocalDraft {
    file: File,
    /// Removes a failed attempt's file at once, so that the next attempt has its room.
    path: TempPath,
    receipt: Receipt,
}

impl Write for LocalDraft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Draft for LocalDraft {
    fn sync(&mut self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn finish(self: Box<Self>) -> io::Result<Receipt> {
        close(self.file)?;
        self.path.keep()?;
        Ok(self.receipt)
    }
}

/// NFS may report a full disk only now, and dropping the file would not tell.
#[allow(unsafe_code)]
fn close(file: File) -> io::Result<()> {
    // SAFETY: the descriptor is open, and nothing else owns it any more.
    match unsafe { libc::close(file.into_raw_fd()) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
