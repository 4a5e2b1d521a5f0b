//! Removes the directories of finished processes, by age and by size.

use std::cmp::Reverse;
use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::claim::{Lock, is_id};

/// The name of a directory that is on its way out.
const DOOMED: &str = "removing-";

#[derive(Clone, Copy, Debug)]
pub(super) struct Retention {
    pub age: Duration,
    /// 0 is unlimited.
    pub bytes: u64,
}

impl Retention {
    /// Touches only what is named as a worker names it, and follows no link.
    pub(super) fn sweep(self, work_dir: &Path) {
        let applications = directories(work_dir, "app-");
        let executors = applications.iter().flat_map(|application| directories(application, ""));
        let mut finished: Vec<_> = executors
            .chain(directories(work_dir, "driver-"))
            .filter(|directory| !Lock::is_claimed(directory))
            .map(|directory| (Usage::of(&directory), directory))
            .collect();
        finished.sort_by_key(|(usage, _)| Reverse(usage.modified));

        let (mut kept_bytes, mut removed) = (0, 0);
        for (usage, directory) in finished {
            let is_old = usage.modified.elapsed().is_ok_and(|age| age > self.age);
            // One that alone is too large must not take all the older ones with it.
            let is_too_large = self.bytes > 0 && usage.bytes > self.bytes;
            if !is_too_large {
                kept_bytes += usage.bytes;
            }
            if is_old || is_too_large || (self.bytes > 0 && kept_bytes > self.bytes) {
                removed += u32::from(report(&directory, doom(work_dir, &directory)));
            }
        }
        for directory in directories(work_dir, DOOMED) {
            report(&directory, fs::remove_dir_all(&directory));
        }
        for application in applications {
            // Succeeds only if it is empty.
            let _ = fs::remove_dir(application);
        }
        if removed > 0 {
            tracing::info!(
                "removed the directories of {removed} finished processes from {}",
                work_dir.display()
            );
        }
    }
}

/// Moves it aside in one step, so that a process that starts later under its name gets a new one.
fn doom(work_dir: &Path, directory: &Path) -> io::Result<()> {
    let _lock = Lock::exclusive(directory)?;
    fs::rename(directory, work_dir.join(format!("{DOOMED}{}", fastrand::u64(..))))
}

/// Whether it succeeded. Losing a race with another worker is no fault.
fn report(directory: &Path, result: io::Result<()>) -> bool {
    if let Err(error) = &result
        && !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::WouldBlock)
    {
        tracing::warn!("cannot remove {}: {error}", directory.display());
    }
    result.is_ok()
}

fn directories(parent: &Path, prefix: &str) -> Vec<PathBuf> {
    entries(parent)
        .filter(|entry| entry.file_name().to_str().is_some_and(|name| is_id(name, prefix)))
        .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()))
        .map(|entry| entry.path())
        .collect()
}

fn entries(directory: &Path) -> impl Iterator<Item = fs::DirEntry> + use<> {
    fs::read_dir(directory).into_iter().flatten().flatten()
}

struct Usage {
    /// On disk, so holes do not count.
    bytes: u64,
    modified: SystemTime,
}

impl Usage {
    fn of(directory: &Path) -> Self {
        let mut usage = Self { bytes: 0, modified: SystemTime::UNIX_EPOCH };
        let mut pending = vec![directory.to_owned()];
        while let Some(path) = pending.pop() {
            let Ok(metadata) = fs::symlink_metadata(&path) else { continue };
            usage.bytes += metadata.blocks() * 512;
            usage.modified = usage.modified.max(metadata.modified().unwrap_or(usage.modified));
            if metadata.is_dir() {
                pending.extend(entries(&path).map(|entry| entry.path()));
            }
        }
        usage
    }
}
