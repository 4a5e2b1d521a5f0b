//! The directories that a worker makes for its processes' shuffle and spill files.

use std::path::Path;

use firesteel_storage::PrivateDir;
pub(crate) use firesteel_storage::sweep_private_dirs as sweep;

use crate::WorkerError;

/// Removed with all its contents when dropped, which can block for long.
#[derive(Debug)]
pub(crate) struct Scratch(PrivateDir);

impl Scratch {
    /// `owner` is only for whoever lists the directory.
    pub(crate) fn create(parent: &Path, owner: &str) -> Result<Self, WorkerError> {
        PrivateDir::create(parent, owner)
            .map(Self)
            .map_err(|source| WorkerError::Scratch { path: parent.to_owned(), source })
    }

    pub(crate) fn path(&self) -> &Path {
        self.0.path()
    }
}
