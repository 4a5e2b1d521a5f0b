//! Making a job's output appear.
//!
//! Drafts wait in a hidden directory beside the target. Where directories can be renamed, the driver gathers the
//! accepted ones in a directory there and renames that, so the target is never incomplete. On S3 it publishes them
//! in the target itself, which has no `_SUCCESS` meanwhile.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::{env, fs, io};

use firesteel_conf::Conf;
use serde::{Deserialize, Serialize};

use super::Output;
use super::store::{self, Kind, Location, Receipt, Renamer, Store};
use crate::driver::TemporaryDir;
use crate::{Context, Error, Result};

const SUCCESS: &str = "_SUCCESS";

/// A place that output may go to.
pub(super) struct Target {
    location: Location,
    store: Arc<dyn Store>,
    overwrite: bool,
    sync: bool,
    existed: bool,
}

impl Target {
    pub(super) fn check(output: &Output, conf: &Conf) -> Result<Self> {
        let mut location = Location::parse(output.dir.as_ref())?;
        // What a link leads to is replaced, and not the link.
        if location.is_local()
            && output.overwrite
            && let Ok(real) = fs::canonicalize(location.path())
        {
            location = location.join(real);
        }
        let is_current = location.is_local() && env::current_dir().is_ok_and(|dir| dir == location.path());
        if is_current || location.file_name().is_empty() {
            return Err(Error::usage(format!(
                "{location} cannot be the output, since the output replaces a whole directory: name a new one inside it"
            )));
        }
        let store = store::connect(&location, conf)?;
        let target = Self { location, store, overwrite: output.overwrite, sync: output.sync, existed: false };
        Ok(Self { existed: target.earlier_output()?.is_some(), ..target })
    }

    /// The files in the target, if it exists and may be replaced.
    fn earlier_output(&self) -> Result<Option<Vec<Location>>> {
        let location = &self.location;
        let refuse = |why: &str| {
            Err(Error::usage(format!(
                "{location} is not overwritten, because it is not an earlier output: {why}. Remove it yourself, or \
                 choose another directory"
            )))
        };
        match self.store.kind(location).map_err(|error| self.failed(&error))? {
            None => return Ok(None),
            Some(_) if !self.overwrite => {
                return Err(Error::usage(format!(
                    "{location} already exists: remove it, choose another directory, or save with \
                     `Output::with_overwrite`"
                )));
            }
            Some(Kind::Directory) => {}
            Some(_) => return refuse("it is not a directory"),
        }
        let (mut files, mut dirs) = (Vec::new(), vec![PathBuf::new()]);
        while let Some(dir) = dirs.pop() {
            let inner = if dir.as_os_str().is_empty() { location.clone() } else { location.join(&dir) };
            for (name, kind) in self.store.children(&inner).map_err(|error| self.failed(&error))? {
                let (path, text) = (dir.join(&name), name.to_string_lossy());
                match kind {
                    Kind::Directory if is_partition_dir(&text) => dirs.push(path),
                    Kind::Directory => return refuse(&format!("it holds the directory {}", path.display())),
                    _ if belongs_to_output(&text) => files.push(location.join(path)),
                    _ => return refuse(&format!("it holds {}", path.display())),
                }
            }
        }
        Ok(Some(files))
    }

    fn failed(&self, error: &io::Error) -> Error {
        Error::io(format!("cannot create {}: {error}", self.location))
    }
}

/// `KEY=VALUE`.
pub(super) fn is_partition_dir(name: &str) -> bool {
    !name.starts_with('.') && name.split_once('=').is_some_and(|(key, _)| !key.is_empty())
}

/// What Firesteel, Spark and Hadoop write, checksums included.
fn belongs_to_output(name: &str) -> bool {
    let name = name.strip_prefix('.').and_then(|name| name.strip_suffix(".crc")).unwrap_or(name);
    let is_numbered =
        |start| name.strip_prefix(start).is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
    [SUCCESS, "_metadata", "_common_metadata"].contains(&name)
        || ["part-", "part-m-", "part-r-"].into_iter().any(is_numbered)
}

/// Where tasks write.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Parts {
    pub(super) target: Location,
    /// Where drafts are published.
    pub(super) dir: Location,
    pub(super) scratch: Location,
    /// Stands between `part-NNNNN` and its extension.
    pub(super) suffix: String,
    pub(super) sync: bool,
}

pub(super) struct Staging {
    target: Target,
    scratch: TemporaryDir,
    id: String,
}

impl Staging {
    pub(super) fn create(context: &Context, target: Target) -> Result<Self> {
        let id = format!("{:016x}", store::unique());
        let location = target.location.with_file_name(&format!(".firesteel-staging-{id}"));
        let scratch =
            TemporaryDir::create(context, target.store.clone(), location, |error| target.failed(&error))?;
        Ok(Self { target, scratch, id })
    }

    fn gathered(&self) -> Location {
        self.scratch.location().join("parts")
    }

    pub(super) fn parts(&self) -> Parts {
        let target = self.target.location.clone();
        let (dir, suffix) = match self.target.store.renamer() {
            Some(_) => (self.gathered(), String::new()),
            // Old and new parts are side by side for a moment, so their names must differ.
            None if self.target.existed => (target.clone(), format!("-{}", self.id)),
            None => (target.clone(), String::new()),
        };
        Parts { target, dir, scratch: self.scratch.location().clone(), suffix, sync: self.target.sync }
    }

    /// `accepted` has the drafts of one attempt at each partition.
    pub(super) fn commit(self, accepted: &[Receipt]) -> Result<()> {
        self.scratch.hold(|| {
            // Asked again, since anything may have been put there while the job ran.
            let earlier = self.target.earlier_output()?;
            match self.target.store.renamer() {
                Some(renamer) => self.commit_by_rename(renamer, accepted, earlier.is_some()),
                None => self.commit_in_place(accepted, earlier.unwrap_or_default()),
            }
            .and_then(|()| self.sync(&self.target.location.parent()))
            .map_err(|error| self.target.failed(&error))
        })
    }

    fn sync(&self, dir: &Location) -> io::Result<()> {
        if self.target.sync { self.target.store.sync_dir(dir) } else { Ok(()) }
    }

    fn commit_by_rename(&self, renamer: &dyn Renamer, accepted: &[Receipt], replace: bool) -> io::Result<()> {
        let (store, target, new) = (&self.target.store, &self.target.location, self.gathered());
        let above =
            |receipt: &Receipt| std::iter::successors(Some(receipt.file.parent()), |dir| Some(dir.parent()));
        let inner = accepted.iter().flat_map(|receipt| above(receipt).take_while(|dir| *dir != new));
        let dirs: BTreeSet<Location> = inner.chain([new.clone()]).collect();
        dirs.iter().try_for_each(|dir| store.create_dir(dir))?;
        store.publish(accepted)?;
        store.create_empty(&new.join(SUCCESS))?;
        dirs.iter().try_for_each(|dir| self.sync(dir))?;
        if !replace {
            return renamer.rename(&new, target);
        }
        if renamer.exchange(&new, target)? {
            return Ok(());
        }
        // Not into the scratch directory, which is removed whatever happens next.
        let old = target.with_file_name(&format!(".firesteel-replaced-{}", self.id));
        renamer.rename(target, &old)?;
        if let Err(error) = renamer.rename(&new, target) {
            return Err(match renamer.rename(&old, target) {
                Ok(()) => error,
                Err(_) => io::Error::other(format!("{error}. The earlier output is now in {old}")),
            });
        }
        if let Err(error) = store.remove_dir(&old) {
            tracing::warn!("cannot remove {old}: {error}");
        }
        Ok(())
    }

    fn commit_in_place(&self, accepted: &[Receipt], mut old: Vec<Location>) -> io::Result<()> {
        let (store, target) = (&self.target.store, &self.target.location);
        let success = target.join(SUCCESS);
        let was_complete = old.contains(&success);
        let new: Vec<_> = accepted.iter().map(|receipt| receipt.file.clone()).collect();
        if !self.target.existed && !old.is_empty() {
            return Err(io::Error::other("another job saved there while this one ran"));
        }
        if was_complete {
            old.retain(|file| *file != success);
            store.remove_files(std::slice::from_ref(&success))?;
        }
        let unfinished =
            |error| io::Error::other(format!("{error}. It is left incomplete, with no {SUCCESS}"));
        if let Err(error) = store.publish(accepted) {
            let undone = store
                .remove_files(&new)
                .and_then(|()| if was_complete { store.create_empty(&success) } else { Ok(()) });
            return Err(if undone.is_ok() { error } else { unfinished(error) });
        }
        store.remove_files(&old).and_then(|()| store.create_empty(&success)).map_err(unfinished)
    }
}
