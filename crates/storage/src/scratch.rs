//! Directories for files that last no longer than the executor.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tempfile::{NamedTempFile, TempDir};

use crate::{FileRange, PrivateDir, sweep_private_dirs, traffic};

#[derive(Debug)]
pub struct Scratch {
    dirs: Vec<PathBuf>,
    next: AtomicUsize,
    /// Those of `dirs` that this process made.
    owned: Vec<PrivateDir>,
}

impl Scratch {
    /// Uses directories that someone else makes and removes.
    pub fn borrowed(dirs: Vec<PathBuf>) -> io::Result<Arc<Self>> {
        Self::new(dirs, Vec::new())
    }

    /// Makes a directory in each of `parents`, and removes those that dead processes left there.
    pub fn private(parents: &[PathBuf]) -> io::Result<Arc<Self>> {
        let make = |parent: &PathBuf| {
            sweep_private_dirs(parent);
            PrivateDir::create(parent, "local").map_err(|error| explain(parent, &error))
        };
        let owned: Vec<_> = parents.iter().map(make).collect::<io::Result<_>>()?;
        Self::new(owned.iter().map(|dir| dir.path().to_owned()).collect(), owned)
    }

    fn new(dirs: Vec<PathBuf>, owned: Vec<PrivateDir>) -> io::Result<Arc<Self>> {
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
        for dir in self.owned.iter().map(PrivateDir::path) {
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
        traffic::count(|traffic| traffic.spilled_bytes += bytes.len() as u64);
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
        let dead = parent.path().join("firesteel-scratch-dead");
        fs::create_dir(&dead).unwrap();

        let (first, second) = (Scratch::private(&parents).unwrap(), Scratch::private(&parents).unwrap());
        assert!(!dead.exists() && first.dir_for(0).exists() && second.dir_for(0).exists());
        drop((first, second));
        assert_eq!(fs::read_dir(parent.path()).unwrap().count(), 0);
    }
}
