//! Directories for files that last no longer than the executor.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tempfile::{NamedTempFile, TempDir};

use crate::FileRange;

const PRIVATE_PREFIX: &str = "firesteel-local-";
const OWNER_FILE: &str = "owner";

#[derive(Debug)]
pub struct Scratch {
    dirs: Vec<PathBuf>,
    next: AtomicUsize,
    /// A lock in each directory that this process made, held for as long as it lives.
    owned: Vec<File>,
}

impl Scratch {
    /// Uses directories that someone else makes and removes.
    pub fn borrowed(dirs: Vec<PathBuf>) -> io::Result<Arc<Self>> {
        Self::new(dirs, Vec::new())
    }

    /// Makes a directory in each of `parents`, and removes those that dead processes left there.
    pub fn private(parents: &[PathBuf]) -> io::Result<Arc<Self>> {
        let made = parents.iter().map(|parent| make_private(parent).map_err(|error| explain(parent, &error)));
        let (dirs, owned) = made.collect::<io::Result<_>>()?;
        Self::new(dirs, owned)
    }

    fn new(dirs: Vec<PathBuf>, owned: Vec<File>) -> io::Result<Arc<Self>> {
        if dirs.is_empty() {
            return Err(io::Error::other("there is no scratch directory: set SPARK_LOCAL_DIRS"));
        }
        Ok(Arc::new(Self { dirs, next: AtomicUsize::new(0), owned }))
    }

    /// The same directory for the same `key`.
    pub(crate) fn dir_for(&self, key: u64) -> &Path {
        &self.dirs[(key % self.dirs.len() as u64) as usize]
    }

    fn next_dir(&self) -> &Path {
        self.dir_for(self.next.fetch_add(1, Ordering::Relaxed) as u64)
    }

    pub(crate) fn named_file(&self) -> io::Result<NamedTempFile> {
        let dir = self.next_dir();
        NamedTempFile::new_in(dir).map_err(|error| explain(dir, &error))
    }

    pub fn directory(&self) -> io::Result<TempDir> {
        let dir = self.next_dir();
        TempDir::new_in(dir).map_err(|error| explain(dir, &error))
    }

    pub fn spill_file(&self) -> io::Result<SpillFile> {
        let dir = self.next_dir();
        let file = tempfile::tempfile_in(dir).map_err(|error| explain(dir, &error))?;
        Ok(SpillFile { file: Arc::new(file), dir: dir.to_owned(), start: 0, end: 0 })
    }

    pub(crate) fn remove_files(&self, unwanted: impl Fn(&[u8]) -> bool) {
        let entries = self.dirs.iter().filter_map(|dir| fs::read_dir(dir).ok()).flatten().flatten();
        for entry in entries.filter(|entry| unwanted(entry.file_name().as_encoded_bytes())) {
            // Whatever stays goes with its directory.
            let _ = fs::remove_file(entry.path());
        }
    }

    /// Removes the directories that this process made, without waiting for their last user.
    pub fn remove(&self) {
        for dir in self.dirs.iter().take(self.owned.len()) {
            if let Err(error) = fs::remove_dir_all(dir)
                && error.kind() != io::ErrorKind::NotFound
            {
                tracing::warn!("cannot remove {}: {error}", dir.display());
            }
        }
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        self.remove();
    }
}

fn make_private(parent: &Path) -> io::Result<(PathBuf, File)> {
    fs::create_dir_all(parent)?;
    for entry in fs::read_dir(parent)?.flatten() {
        let is_ours = entry.file_name().as_encoded_bytes().starts_with(PRIVATE_PREFIX.as_bytes());
        if is_ours && File::open(entry.path().join(OWNER_FILE)).is_ok_and(|owner| owner.try_lock().is_ok()) {
            // Another process may be sweeping too, or the directory may be another user's.
            let _ = fs::remove_dir_all(entry.path());
        }
    }
    let dir = tempfile::Builder::new()
        .prefix(PRIVATE_PREFIX)
        .permissions(fs::Permissions::from_mode(0o700))
        .tempdir_in(parent)?;
    // Locked before it has its name, so that no sweep ever finds it unlocked.
    let owner = NamedTempFile::new_in(&dir)?;
    owner.as_file().lock()?;
    let owner = owner.persist(dir.path().join(OWNER_FILE))?;
    Ok((dir.keep(), owner))
}

pub(crate) fn explain(dir: &Path, error: &io::Error) -> io::Error {
    let message = format!(
        "cannot write scratch files in {}: {error}. Point SPARK_LOCAL_DIRS at a writable disk with room",
        dir.display()
    );
    io::Error::new(error.kind(), message)
}

/// A nameless file that holds one run of bytes after another, and is gone with its last reader.
#[derive(Debug)]
pub struct SpillFile {
    file: Arc<File>,
    dir: PathBuf,
    start: u64,
    end: u64,
}

impl SpillFile {
    pub fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        (&*self.file).write_all(bytes).map_err(|error| explain(&self.dir, &error))?;
        self.end += bytes.len() as u64;
        Ok(())
    }

    /// What was appended since the last call.
    pub fn end_run(&mut self) -> FileRange {
        FileRange::new(self.file.clone(), std::mem::replace(&mut self.start, self.end)..self.end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn directories_of_the_dead_are_swept_and_those_of_the_living_stay() {
        let parent = tempfile::tempdir().unwrap();
        let parents = [parent.path().to_owned()];
        let dead = parent.path().join(format!("{PRIVATE_PREFIX}dead"));
        fs::create_dir(&dead).unwrap();
        File::create(dead.join(OWNER_FILE)).unwrap();

        let (first, second) = (Scratch::private(&parents).unwrap(), Scratch::private(&parents).unwrap());
        assert!(!dead.exists() && first.dir_for(0).exists() && second.dir_for(0).exists());
        drop((first, second));
        assert_eq!(fs::read_dir(parent.path()).unwrap().count(), 0);
    }
}
