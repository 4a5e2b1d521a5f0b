//! The lock that marks a process's directory as in use.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::SystemTime;

use rustix::fs::OFlags;

use super::rolling::{Log, Rolling};

#[derive(Debug)]
pub(super) struct Claim {
    lock: Lock,
    logs: [Log; 2],
}

impl Claim {
    /// Makes the directory if it is not there.
    pub(super) fn take(work_dir: &Path, name: &str) -> io::Result<Self> {
        if !is_process_name(name) {
            return Err(io::Error::new(ErrorKind::InvalidInput, "it names no executor or driver"));
        }
        let directory = work_dir.join(name);
        let lock = || {
            fs::create_dir_all(&directory)?;
            let lock = Lock::open(&directory, true)?;
            // Shared, because a driver's next attempt may start while its last is being tidied up.
            lock.0.lock_shared()?;
            lock.check_place(&directory)
        };
        // Until it is locked, a sweep may take it away. `create_dir_all` says "already exists" of a directory that goes
        // between its two looks at it.
        let is_swept = |result: &io::Result<_>| {
            matches!(
                result.as_ref().map_err(io::Error::kind),
                Err(ErrorKind::NotFound | ErrorKind::AlreadyExists)
            )
        };
        let lock = (0..100).map(|_| lock()).find(|result| !is_swept(result)).unwrap_or_else(lock)?;
        Ok(Self { lock, logs: ["stdout", "stderr"].map(|name| Log::new(directory.join(name))) })
    }

    pub(super) fn roll(&mut self, rolling: Rolling) {
        self.logs.iter_mut().for_each(|log| log.roll(rolling));
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        // Age counts from the end, also for a process that has long been silent.
        let _ = self.lock.0.set_modified(SystemTime::now());
    }
}

/// On a file and not on its directory, whose locks NFS does not pass between hosts.
#[derive(Debug)]
pub(super) struct Lock(File);

impl Lock {
    /// Holds off any claim. Fails if there is one.
    pub(super) fn exclusive(directory: &Path) -> io::Result<Self> {
        let lock = Self::open(directory, true)?;
        lock.0.try_lock()?;
        lock.check_place(directory)
    }

    /// Changes nothing in the directory. In doubt, it is claimed.
    pub(super) fn is_claimed(directory: &Path) -> bool {
        match Self::open(directory, false) {
            Ok(lock) => lock.0.try_lock().is_err(),
            Err(error) => error.kind() != ErrorKind::NotFound,
        }
    }

    fn open(directory: &Path, create: bool) -> io::Result<Self> {
        let mut options = File::options();
        options.read(true).append(true).create(create).custom_flags(OFlags::NOFOLLOW.bits().cast_signed());
        options.open(directory.join("stderr")).map(Self)
    }

    fn check_place(self, directory: &Path) -> io::Result<Self> {
        let is_there = fs::metadata(directory.join("stderr"))?.ino() == self.0.metadata()?.ino();
        if is_there { Ok(self) } else { Err(ErrorKind::NotFound.into()) }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough while a child that is being started has a copy of the descriptor.
        let _ = self.0.unlock();
    }
}

/// Whether `text` has the form of an application's or a driver's id, and so is safe as a file name.
pub(crate) fn is_id(text: &str, prefix: &str) -> bool {
    text.len() <= 64
        && text.strip_prefix(prefix).is_some_and(|rest| {
            !rest.is_empty() && rest.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-')
        })
}

fn is_process_name(name: &str) -> bool {
    match name.split_once('/') {
        Some((application, executor)) => is_id(application, "app-") && is_id(executor, ""),
        None => is_id(name, "driver-"),
    }
}
