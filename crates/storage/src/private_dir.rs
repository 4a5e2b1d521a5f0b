//! Private directories that outlast their owner only until the next sweep.
//!
//! A process holds a lock on each directory that it owns. The kernel lets go of it however the process dies,
//! so an unlocked directory is known to be abandoned, whoever shares the disk.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use tempfile::TempDir;

const PREFIX: &str = "firesteel-scratch-";

/// Removed with all its contents when dropped, which can block for long.
#[derive(Debug)]
pub struct PrivateDir {
    directory: TempDir,
    _lock: File,
}

impl PrivateDir {
    /// `owner` is only for whoever lists the directory.
    pub fn create(parent: &Path, owner: &str) -> io::Result<Self> {
        loop {
            fs::create_dir_all(parent)?;
            let directory = tempfile::Builder::new()
                .prefix(&format!("{PREFIX}{owner}-"))
                .permissions(Permissions::from_mode(0o700))
                .tempdir_in(parent)?;
            // Until it is locked, another process may sweep it away.
            match File::open(directory.path()) {
                Ok(lock) => {
                    lock.lock()?;
                    if directory.path().try_exists()? {
                        return Ok(Self { directory, _lock: lock });
                    }
                }
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => return Err(error),
            }
        }
    }

    pub fn path(&self) -> &Path {
        self.directory.path()
    }
}

/// Removes what this user's dead processes left in `parent`.
pub fn sweep_private_dirs(parent: &Path) {
    // NFS does not pass a directory's lock between hosts, so another host's would look abandoned.
    if rustix::fs::statfs(parent).is_ok_and(|found| found.f_type == rustix::fs::NFS_SUPER_MAGIC) {
        return;
    }
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let is_ours = entry.file_name().as_encoded_bytes().starts_with(PREFIX.as_bytes())
            && entry
                .metadata()
                .is_ok_and(|found| found.is_dir() && found.uid() == rustix::process::geteuid().as_raw());
        let path = entry.path();
        if is_ours
            && let Ok(lock) = File::open(&path)
            && lock.try_lock().is_ok()
        {
            match fs::remove_dir_all(&path) {
                Ok(()) => tracing::info!("removed {}, which a dead process left", path.display()),
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => {
                    tracing::warn!("cannot remove {}, which a dead process left: {error}", path.display())
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scratch_is_private_and_goes_with_its_owner() {
        let parent = tempfile::tempdir().unwrap();
        let scratch = PrivateDir::create(&parent.path().join("new"), "app").unwrap();
        let path = scratch.path().to_owned();
        fs::write(path.join("spill"), "data").unwrap();
        assert_eq!(fs::metadata(&path).unwrap().mode() & 0o777, 0o700);
        drop(scratch);
        assert!(!path.exists());
    }

    #[test]
    fn a_sweep_takes_only_what_was_abandoned() {
        let parent = tempfile::tempdir().unwrap();
        let live = PrivateDir::create(parent.path(), "live").unwrap();
        let [abandoned, foreign, link] = [&format!("{PREFIX}dead"), "other", &format!("{PREFIX}link")]
            .map(|name| parent.path().join(name));
        fs::create_dir_all(abandoned.join("shuffle")).unwrap();
        fs::create_dir_all(foreign.join("data")).unwrap();
        std::os::unix::fs::symlink(&foreign, &link).unwrap();

        sweep_private_dirs(parent.path());
        assert!(!abandoned.exists());
        assert!(live.path().exists() && link.join("data").exists());
    }
}
