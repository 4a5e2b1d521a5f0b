//! Keeps the directory of job binaries bounded.
//!
//! `firesteel-executor` fills it, and touches a binary when it uses it again. Removing a binary does not
//! disturb a process that runs it.

use std::cmp::Reverse;
use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use firesteel_rpc::binary::is_hash;

const MAX_BINARIES: usize = 32;
const MAX_BYTES: u64 = 2 << 30;
/// A binary used this recently may be about to run, perhaps for another worker.
const IN_USE: Duration = Duration::from_secs(10);
/// A download that has not grown for this long has lost its process.
const STALLED: Duration = Duration::from_secs(3600);

#[derive(Debug)]
pub(crate) struct BinaryCache(PathBuf);

impl BinaryCache {
    pub(crate) fn in_work_dir(work_dir: &Path) -> Self {
        Self(work_dir.join("binaries"))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    /// Private, because what is in it gets run.
    pub(crate) fn create(&self) -> io::Result<()> {
        DirBuilder::new().recursive(true).mode(0o700).create(&self.0)
    }

    /// Removes the least recently used binaries that are over the limits, and abandoned downloads.
    pub(crate) fn trim(&self) {
        let entries = fs::read_dir(&self.0).into_iter().flatten().flatten();
        let mut files: Vec<_> = entries
            .filter_map(|entry| {
                let found = entry.metadata().ok().filter(fs::Metadata::is_file)?;
                Some((found.modified().ok()?, found.len(), entry))
            })
            .collect();
        files.sort_by_key(|&(used, ..)| Reverse(used));

        let (mut binaries, mut bytes) = (0, 0);
        for (used, len, entry) in files {
            let idle = used.elapsed().unwrap_or_default();
            let expired = if entry.file_name().to_str().is_some_and(is_hash) {
                binaries += 1;
                bytes += len;
                (binaries > MAX_BINARIES || bytes > MAX_BYTES) && idle > IN_USE
            } else {
                idle > STALLED
            };
            if expired
                && let Err(error) = fs::remove_file(entry.path())
                && error.kind() != io::ErrorKind::NotFound
            {
                tracing::warn!("cannot remove the cached {}: {error}", entry.path().display());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::SystemTime;

    use super::*;

    /// Trims a cache of these files, each a name, a size and an idle time, and tells which are left.
    fn survivors(files: impl IntoIterator<Item = (String, u64, Duration)>) -> Vec<bool> {
        let work_dir = tempfile::tempdir().unwrap();
        let cache = BinaryCache::in_work_dir(work_dir.path());
        cache.create().unwrap();
        let mut paths = Vec::new();
        for (name, len, idle) in files {
            let path = cache.path().join(name);
            let file = fs::File::create(&path).unwrap();
            file.set_len(len).unwrap();
            file.set_modified(SystemTime::now() - idle).unwrap();
            paths.push(path);
        }
        cache.trim();
        paths.iter().map(|path| path.exists()).collect()
    }

    fn binary(n: u32, len: u64) -> (String, u64, Duration) {
        (format!("{n:064x}"), len, n * Duration::from_secs(60))
    }

    #[test]
    fn the_least_recently_used_go_first() {
        let left = survivors((0..40).map(|n| binary(n, 1)));
        assert_eq!(left, (0..40).map(|n| n < MAX_BINARIES).collect::<Vec<_>>());
        assert_eq!(survivors((0..3).map(|n| binary(n, MAX_BYTES / 2))), [true, true, false]);
    }

    #[test]
    fn what_may_be_in_use_stays() {
        let downloads = [("growing".into(), 1, IN_USE), ("stalled".into(), 1, 2 * STALLED)];
        assert_eq!(survivors(downloads), [true, false]);
        assert_eq!(survivors([binary(0, 2 * MAX_BYTES)]), [true]);
    }
}
