//! The executor's copies of the files that its driver ships.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use firesteel_rpc::proto::block_id;
use parking_lot::Mutex;

use crate::Task;

/// By name. Locked during a fetch, so that each file comes once.
#[derive(Default)]
pub(crate) struct SideFiles(Mutex<HashMap<String, PathBuf>>);

impl Task {
    /// Fetches the file unless an earlier task has. It goes with the executor's scratch directory.
    pub fn side_file(&self, name: &str) -> io::Result<PathBuf> {
        if Path::new(name).file_name() != Some(name.as_ref()) {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "it is not the name of a file"));
        }
        let mut fetched = self.services.side_files.0.lock();
        if let Some(path) = fetched.get(name) {
            return Ok(path.clone());
        }
        let mut content =
            self.services.peers.fetch_from_driver(block_id::Id::SideFile(name.to_owned()), &self.kill)?;
        let dir = self.services.scratch.directory()?;
        // Executable, since it may be a script.
        let mut file =
            File::options().write(true).create_new(true).mode(0o500).open(dir.path().join(name))?;
        io::copy(&mut content, &mut file)?;
        let path = dir.keep().join(name);
        fetched.insert(name.to_owned(), path.clone());
        Ok(path)
    }
}
