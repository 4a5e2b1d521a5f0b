//! A directory of binaries, each named by its hash: a worker's cache, or the master's uploads.
//!
//! A file gets its name only when it is whole. Removing a binary does not disturb a process that runs it.

use std::cmp::Reverse;
use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use firesteel_rpc::binary::{self, is_hash};
use firesteel_rpc::proto::blocks_client::BlocksClient;
use firesteel_rpc::proto::{self, block_id};
use firesteel_rpc::root_cause;
use futures_util::{Stream, StreamExt, TryStreamExt};
use tempfile::NamedTempFile;
use tokio::io::AsyncWriteExt;
use tonic::transport::Channel;
use tonic::{Code, Status};

/// A download that has not grown for this long has lost its process.
const STALLED: Duration = Duration::from_secs(3600);

#[derive(Debug, thiserror::Error)]
pub enum ReceiveError {
    /// Another try may succeed.
    #[error("{0}")]
    Interrupted(String),
    #[error("it is not there")]
    Missing,
    #[error("it has more than {0} bytes")]
    TooLarge(u64),
    #[error("what arrived does not match its hash")]
    Altered,
    #[error("cannot write to {}: {source}", path.display())]
    Store { path: PathBuf, source: io::Error },
}

impl From<Status> for ReceiveError {
    fn from(status: Status) -> Self {
        if status.code() == Code::NotFound { Self::Missing } else { Self::Interrupted(root_cause(&status)) }
    }
}

/// What [`Binaries::trim`] leaves.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    pub files: usize,
    pub bytes: u64,
    /// A file that was used this recently stays in any case.
    pub grace: Duration,
}

impl Allowance {
    /// A binary that has just been used may be about to run, perhaps for another worker.
    pub const OF_A_WORKER: Self = Self { files: 32, bytes: 2 << 30, grace: Duration::from_secs(10) };
}

#[derive(Clone, Debug)]
pub struct Binaries {
    directory: PathBuf,
    durable: bool,
}

impl Binaries {
    /// For what can be fetched again.
    pub fn cache(directory: PathBuf) -> Self {
        Self { directory, durable: false }
    }

    /// What this has received survives a power failure.
    pub fn durable(directory: PathBuf) -> Self {
        Self { directory, durable: true }
    }

    pub fn directory(&self) -> &Path {
        &self.directory
    }

    /// Private, because what is in it gets run.
    pub fn create(&self) -> io::Result<()> {
        DirBuilder::new().recursive(true).mode(0o700).create(&self.directory)
    }

    pub fn contains(&self, hash: &str) -> bool {
        is_hash(hash) && self.directory.join(hash).is_file()
    }

    /// Counts as a use of the file. Anything but a hash names none.
    pub fn open(&self, hash: &str) -> io::Result<File> {
        if !is_hash(hash) {
            return Err(io::ErrorKind::NotFound.into());
        }
        let file = File::open(self.directory.join(hash))?;
        // Failing to set this only makes its removal come sooner.
        let _ = file.set_modified(SystemTime::now());
        Ok(file)
    }

    /// The path of a file that is there and has been checked against its hash. Reads all of it.
    pub fn verified(&self, hash: &str) -> Option<PathBuf> {
        let found = self.open(hash).and_then(binary::hash).ok()?;
        (found == hash).then(|| self.directory.join(hash))
    }

    /// From a driver or a master.
    pub async fn fetch(&self, server: Channel, hash: &str) -> Result<PathBuf, ReceiveError> {
        let id = proto::BlockId { id: Some(block_id::Id::Binary(hash.to_owned())) };
        let chunks = BlocksClient::new(server).fetch(id).await?.into_inner();
        let found = self.receive(chunks.map_ok(|chunk| chunk.data).err_into(), u64::MAX).await?;
        if found == hash { Ok(self.directory.join(found)) } else { Err(ReceiveError::Altered) }
    }

    /// Stores at most `limit` bytes, and returns their hash.
    pub async fn receive(
        &self,
        chunks: impl Stream<Item = Result<Bytes, ReceiveError>>,
        limit: u64,
    ) -> Result<String, ReceiveError> {
        let unwritable = |source| ReceiveError::Store { path: self.directory.clone(), source };
        let draft =
            self.create().and_then(|()| NamedTempFile::new_in(&self.directory)).map_err(unwritable)?;
        let (file, draft) = draft.into_parts();
        let (mut file, mut hasher, mut chunks) =
            (tokio::fs::File::from_std(file), binary::Hasher::new(), pin!(chunks));
        while let Some(chunk) = chunks.next().await.transpose()? {
            if hasher.update(&chunk).count() > limit {
                return Err(ReceiveError::TooLarge(limit));
            }
            file.write_all(&chunk).await.map_err(unwritable)?;
        }
        let hash = hasher.finalize().to_hex().to_string();
        let publish = async {
            file.flush().await?;
            file.set_permissions(fs::Permissions::from_mode(0o700)).await?;
            if self.durable {
                file.sync_all().await?;
            }
            // Closed before it has its name: nobody can run a file that is open for writing.
            drop(file.into_std().await);
            draft.persist(self.directory.join(&hash))?;
            if self.durable {
                tokio::fs::File::open(&self.directory).await?.sync_all().await?;
            }
            Ok(())
        };
        publish.await.map_err(unwritable)?;
        Ok(hash)
    }

    /// Removes the least recently used files that are over the allowance and not needed, and abandoned downloads.
    /// Returns the bytes that are left.
    pub fn trim(&self, allowance: Allowance, is_needed: impl Fn(&str) -> bool) -> u64 {
        let entries = fs::read_dir(&self.directory).into_iter().flatten().flatten();
        let mut found: Vec<_> = entries
            .filter_map(|entry| {
                let found = entry.metadata().ok().filter(fs::Metadata::is_file)?;
                let name = entry.file_name().into_string().ok()?;
                Some((is_needed(&name), found.modified().ok()?, found.len(), name))
            })
            .collect();
        found.sort_by_key(|&(needed, used, ..)| Reverse((needed, used)));

        let (mut files, mut bytes, mut left) = (0, 0, 0);
        for (needed, used, len, name) in found {
            let idle = used.elapsed().unwrap_or_default();
            let expired = if is_hash(&name) {
                (files, bytes) = (files + 1, bytes + len);
                (files > allowance.files || bytes > allowance.bytes) && idle > allowance.grace && !needed
            } else if name.starts_with(".tmp") {
                idle > STALLED
            } else {
                continue;
            };
            let path = self.directory.join(name);
            if !expired {
                left += len;
            } else if let Err(error) = fs::remove_file(&path)
                && error.kind() != io::ErrorKind::NotFound
            {
                tracing::warn!("cannot remove {}: {error}", path.display());
            }
        }
        left
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMITS: Allowance = Allowance::OF_A_WORKER;

    /// Trims a cache of these files, each a name, a size and an idle time, and tells which are left.
    fn survivors(files: impl IntoIterator<Item = (String, u64, Duration)>) -> Vec<bool> {
        let work_dir = tempfile::tempdir().unwrap();
        let cache = Binaries::cache(work_dir.path().join("binaries"));
        cache.create().unwrap();
        let mut paths = Vec::new();
        for (name, len, idle) in files {
            let path = cache.directory().join(name);
            let file = fs::File::create(&path).unwrap();
            file.set_len(len).unwrap();
            file.set_modified(SystemTime::now() - idle).unwrap();
            paths.push(path);
        }
        cache.trim(LIMITS, |hash| hash == binary(99, 0).0);
        paths.iter().map(|path| path.exists()).collect()
    }

    fn binary(n: u32, len: u64) -> (String, u64, Duration) {
        (format!("{n:064x}"), len, n * Duration::from_secs(60))
    }

    #[test]
    fn the_least_recently_used_go_first() {
        let left = survivors((0..40).map(|n| binary(n, 1)));
        assert_eq!(left, (0..40).map(|n| n < LIMITS.files).collect::<Vec<_>>());
        assert_eq!(survivors((0..3).map(|n| binary(n, LIMITS.bytes / 2))), [true, true, false]);
    }

    #[test]
    fn what_may_be_in_use_stays() {
        let downloads = [
            (".tmp-growing".into(), 1, LIMITS.grace),
            (".tmp-stalled".into(), 1, 2 * STALLED),
            ("notes".into(), 1, 2 * STALLED),
        ];
        assert_eq!(survivors(downloads), [true, false, true]);
        assert_eq!(survivors([binary(1, 1), binary(99, LIMITS.bytes)]), [false, true]);
        assert_eq!(survivors([binary(0, 2 * LIMITS.bytes)]), [true]);
    }
}
