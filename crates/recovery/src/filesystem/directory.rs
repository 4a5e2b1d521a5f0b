//! The files of the recovery directory. Everything here blocks.
//!
//! ```text
//! layout          the version of this arrangement
//! lock            empty; the leader holds a flock on it
//! leader          HOST:PORT of the latest leader
//! epoch           the number of its term
//! records/NAME    a record's data
//! ```

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{self, Path, PathBuf};

use firesteel_rpc::Address;
use rustix::fs::Access;

use super::KEY;
use crate::{Change, Record, RecoveryError, layout, record};

const LAYOUT: &str = "layout";
/// Not the directory itself, since NFS shares locks between hosts only for files.
const LOCK: &str = "lock";
const LEADER: &str = "leader";
const EPOCH: &str = "epoch";
const RECORDS: &str = "records";
/// The extension of a file that is being written. No record's name has a dot.
const DRAFT: &str = "tmp";
const SPARK_PREFIXES: [&str; 3] = ["app_", "driver_", "worker_"];

#[derive(Clone)]
pub(super) struct Directory(PathBuf);

impl Directory {
    /// Creates the directory if need be. One that is refused for what it holds is left as it was.
    pub(super) fn prepare(path: &Path) -> Result<Self, RecoveryError> {
        let directory = Self(path::absolute(path).map_err(at(path))?);
        let path = directory.path();
        create_private(path).map_err(at(path))?;
        let names = list(path).map_err(at(path))?;
        if !directory.has_layout()?
            && let Some(file) = names.iter().find(|name| SPARK_PREFIXES.iter().any(|p| name.starts_with(p)))
        {
            return Err(RecoveryError::SparkState { path: path.to_owned(), file: file.clone() });
        }
        rustix::fs::access(path, Access::WRITE_OK).map_err(io::Error::from).map_err(at(path))?;
        // Closing a directory that has other uses, such as /var/lib, would break those. A mounted volume may be
        // writable without being ours to close.
        let mode = || fs::metadata(path).map(|metadata| metadata.mode()).map_err(at(path));
        let is_sticky = mode()? & 0o1000 != 0;
        let is_ours =
            |name: &String| [LAYOUT, LOCK, LEADER, EPOCH, RECORDS, "uploads"].contains(&name.as_str());
        if !is_sticky && names.iter().all(is_ours) {
            let _ = fs::set_permissions(path, Permissions::from_mode(0o700));
        }
        if mode()? & 0o002 != 0 {
            return Err(RecoveryError::Exposed { path: path.to_owned() });
        }
        directory.open_lock()?;
        Ok(directory)
    }

    pub(super) fn path(&self) -> &Path {
        &self.0
    }

    pub(super) fn leader(&self) -> Option<Address> {
        fs::read_to_string(self.0.join(LEADER)).ok()?.trim().parse().ok()
    }

    pub(super) fn try_lock(&self) -> Result<Option<Locked>, RecoveryError> {
        let file = self.open_lock()?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Locked { directory: self.clone(), file })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(at(&self.0.join(LOCK))(error)),
        }
    }

    fn open_lock(&self) -> Result<File, RecoveryError> {
        let path = self.0.join(LOCK);
        private_file().open(&path).map_err(at(&path))
    }

    /// Fails if there is one that this release cannot read.
    fn has_layout(&self) -> Result<bool, RecoveryError> {
        let Some(stored) = self.read(LAYOUT)? else { return Ok(false) };
        layout::check(&stored, self.0.join(LAYOUT).display().to_string(), KEY).map(|()| true)
    }

    fn read(&self, name: &str) -> Result<Option<Vec<u8>>, RecoveryError> {
        let path = self.0.join(name);
        unless_absent(fs::read(&path)).map_err(at(&path))
    }
}

/// The directory, while no other master can have it.
pub(super) struct Locked {
    directory: Directory,
    file: File,
}

impl Locked {
    /// Returns the new epoch, once that is durable.
    pub(super) fn begin_term(&self, address: &Address) -> Result<u64, RecoveryError> {
        let root = self.directory.path();
        let write = |name, line: &dyn ToString| {
            let path = root.join(name);
            replace(&path, (line.to_string() + "\n").as_bytes()).map_err(at(&path))
        };
        // A newer master may have led since this one started.
        if !self.directory.has_layout()? {
            write(LAYOUT, &layout::VERSION)?;
        }
        let previous = self.directory.read(EPOCH)?.map_or(Some(0), |stored| layout::parse_number(&stored));
        let damaged = || RecoveryError::Damaged { place: root.join(EPOCH).display().to_string(), key: KEY };
        let epoch = previous.and_then(|epoch| epoch.checked_add(1)).ok_or_else(damaged)?;
        write(LEADER, address)?;
        write(EPOCH, &epoch)?;
        let records = self.records();
        create_private(&records)
            .and_then(|()| fs::set_permissions(&records, Permissions::from_mode(0o700)))
            .map_err(at(&records))?;
        sync(root).map_err(at(root))?;
        Ok(epoch)
    }

    /// Reads the records, and removes the drafts of a master that was killed.
    pub(super) fn load(&self) -> Result<Vec<Record>, RecoveryError> {
        let (directory, mut records) = (self.records(), Vec::new());
        for name in list(&directory).map_err(at(&directory))? {
            let path = directory.join(&name);
            if record::is_name(&name) {
                records.push(Record { name, data: fs::read(&path).map_err(at(&path))? });
            } else if path.extension().is_some_and(|extension| extension == DRAFT) {
                fs::remove_file(&path).map_err(at(&path))?;
            }
        }
        // That master may also have died before its last renames were durable, and this one will act on them.
        self.sync_records()?;
        Ok(records)
    }

    /// Durable only after [`Locked::sync_records`].
    pub(super) fn apply(&self, change: &Change) -> Result<(), RecoveryError> {
        let path = self.records().join(change.name());
        match change {
            Change::Save(record) => replace(&path, &record.data),
            Change::Remove(_) => unless_absent(fs::remove_file(&path)).map(drop),
        }
        .map_err(at(&path))
    }

    pub(super) fn sync_records(&self) -> Result<(), RecoveryError> {
        let records = self.records();
        sync(&records).map_err(at(&records))
    }

    /// Whether the locked file has been removed or replaced, which lets another master lock its successor.
    pub(super) fn is_displaced(&self) -> bool {
        let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
        let named = fs::metadata(self.directory.path().join(LOCK)).map(identity);
        !matches!((named, self.file.metadata().map(identity)), (Ok(named), Ok(held)) if named == held)
    }

    fn records(&self) -> PathBuf {
        self.directory.path().join(RECORDS)
    }
}

/// Readers, also after a crash, find the old content or the new.
fn replace(path: &Path, content: &[u8]) -> io::Result<()> {
    let draft = path.with_extension(DRAFT);
    let write = || {
        let mut file = private_file().truncate(true).open(&draft)?;
        file.write_all(content)?;
        file.sync_all()?;
        fs::rename(&draft, path)
    };
    write().inspect_err(|_| drop(fs::remove_file(&draft)))
}

fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).create(true).mode(0o600);
    options
}

/// Creates a directory and any above it, durably.
fn create_private(path: &Path) -> io::Result<()> {
    let missing = path.ancestors().take_while(|ancestor| !ancestor.exists()).count();
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    path.ancestors().skip(1).take(missing).try_for_each(sync)
}

fn sync(directory: &Path) -> io::Result<()> {
    File::open(directory)?.sync_all()
}

fn list(directory: &Path) -> io::Result<Vec<String>> {
    fs::read_dir(directory)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
}

fn unless_absent<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

fn at(path: &Path) -> impl FnOnce(io::Error) -> RecoveryError {
    move |source| RecoveryError::Directory { path: path.to_owned(), source }
}
