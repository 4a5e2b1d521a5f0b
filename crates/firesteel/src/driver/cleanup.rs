//! Unfinished output, which must go however the application ends.

use std::collections::HashSet;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

/// A killed task may still add a file while its directory is being removed.
const ATTEMPTS: usize = 5;

#[derive(Default)]
pub(crate) struct Cleanup(Mutex<HashSet<PathBuf>>);

impl Cleanup {
    pub(crate) fn add(&self, dir: PathBuf) {
        self.0.lock().insert(dir);
    }

    /// Removes the directory, if it is still there.
    pub(crate) fn remove(&self, dir: &Path) {
        let mut dirs = self.0.lock();
        remove_dir(dir);
        dirs.remove(dir);
    }

    pub(super) fn remove_all(&self) {
        self.0.lock().drain().for_each(|dir| remove_dir(&dir));
    }
}

fn remove_dir(dir: &Path) {
    for attempt in 1..=ATTEMPTS {
        match std::fs::remove_dir_all(dir) {
            Err(error) if error.kind() == ErrorKind::DirectoryNotEmpty && attempt < ATTEMPTS => {}
            Err(error) if error.kind() != ErrorKind::NotFound => {
                return tracing::warn!("cannot remove {}: {error}", dir.display());
            }
            _ => return,
        }
    }
}
