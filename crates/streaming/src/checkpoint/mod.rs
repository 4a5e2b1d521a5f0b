//! A stream's directory: a log of manifests, and the files that they name. `docs/streaming.md` has the layout.
//!
//! Each run of a job has an epoch, greater than any before it, which starts the name of all that it writes. A run
//! claims its epoch before it reads the log, and looks for a greater one after each entry that it writes. So of two
//! drivers, either the new one sees the old one's entry, or the old one stops before it acts on it.

mod manifest;
mod naming;

use std::collections::HashSet;
use std::ffi::OsString;
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};

use firesteel::{Data, Files, RecordsOfFile, Result, TaskContext};
pub(crate) use manifest::{Manifest, Saved, to_value};
pub(crate) use naming::{Stored, match_up};
use serde::{Deserialize, Serialize};

use crate::usage;

const LOG: &str = "log";
const STATE: &str = "state";
const CLAIM: &str = ".claim";
const DRAFT: &str = ".draft-";
/// The driver that is being replaced may remove an entry as it is read, once.
const READ_ATTEMPTS: usize = 3;

/// Where a run keeps its files. It travels to tasks.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Place {
    root: OsString,
    epoch: String,
}

/// A [`Place`], opened in this process. Files are known by their names under `state/`.
pub(crate) struct Shelf {
    files: Files,
    state: PathBuf,
    epoch: String,
}

impl Place {
    pub(crate) fn open(&self, files: Files) -> Shelf {
        Shelf { files, state: Path::new(&self.root).join(STATE), epoch: self.epoch.clone() }
    }

    pub(crate) fn in_task(&self) -> Result<Shelf> {
        let task = TaskContext::current().ok_or_else(|| usage("a stream's state is used outside a task"))?;
        Ok(self.open(task.files()))
    }
}

impl Shelf {
    /// Every call makes a new file, so that no attempt at a task can touch another's.
    pub(crate) fn write<T: Data>(&self, records: impl IntoIterator<Item = T>) -> Result<String> {
        let name = format!("{}/{:016x}.records", self.epoch, random());
        self.files.write_records(self.state.join(&name), records).map(|()| name)
    }

    pub(crate) fn read<T: Data>(&self, name: &str) -> Result<RecordsOfFile<T>> {
        self.files.read_records(self.state.join(name))
    }
}

fn random() -> u64 {
    RandomState::new().hash_one(())
}

/// The number of an epoch such as `00000002-9f3c01ab`. Nothing with another name is ever removed.
fn epoch_number(epoch: &str) -> Option<u32> {
    let (number, token) =
        epoch.split_once('-').filter(|(number, token)| number.len() == 8 && token.len() == 8)?;
    u32::from_str_radix(token, 16).ok().and(number.parse().ok())
}

fn epoch_of(entry: &str) -> Option<&str> {
    entry.split_once('.').map(|(epoch, _)| epoch).filter(|epoch| epoch_number(epoch).is_some())
}

/// The driver's side.
#[derive(Clone)]
pub(crate) struct Checkpoint {
    files: Files,
    root: PathBuf,
    epoch: String,
}

impl Checkpoint {
    /// The latest manifest, without disturbing a job that runs.
    pub(crate) fn peek(files: &Files, dir: &Path) -> Result<Option<Manifest>> {
        let log = files.absolute(dir)?.join(LOG);
        let mut attempts_left = READ_ATTEMPTS;
        loop {
            let entries = text_names(files, &log)?;
            let is_manifest = |entry: &&String| epoch_of(entry).is_some() && !entry.ends_with(CLAIM);
            let Some(latest) = entries.iter().rfind(is_manifest).map(|entry| log.join(entry)) else {
                return Ok(None);
            };
            attempts_left -= 1;
            match files.read(&latest) {
                Ok(bytes) => {
                    return Manifest::decode(&bytes)
                        .map(Some)
                        .map_err(|error| error.context(latest.display()));
                }
                Err(error) if attempts_left == 0 => return Err(error),
                Err(_) => {}
            }
        }
    }

    /// From now on, any other driver stops at its next entry.
    pub(crate) fn claim(files: Files, dir: &Path) -> Result<Self> {
        let root = files.absolute(dir)?;
        let log = root.join(LOG);
        files.create_dir(&log)?;
        let entries = text_names(&files, &log)?;
        let last = entries.iter().filter_map(|entry| epoch_number(epoch_of(entry)?)).max().unwrap_or(0);
        let epoch = format!("{:08}-{:08x}", last + 1, random() as u32);
        files.write(log.join(format!("{epoch}{CLAIM}")), [])?;
        files.create_dir(root.join(STATE).join(&epoch))?;
        entries
            .iter()
            .filter(|entry| entry.starts_with(DRAFT))
            .try_for_each(|draft| files.remove(log.join(draft)))?;
        Ok(Self { files, root, epoch })
    }

    pub(crate) fn place(&self) -> Place {
        Place { root: self.root.clone().into(), epoch: self.epoch.clone() }
    }

    /// Makes `manifest` the latest, unless one of a later batch is there. Gives the entries that it makes needless.
    pub(crate) fn record(&self, manifest: &Manifest) -> Result<Vec<PathBuf>> {
        let stage = if manifest.is_done { "done" } else { "begun" };
        let (log, new) = (self.root.join(LOG), format!("{}.{:020}.{stage}", self.epoch, manifest.batch));
        self.files.write(log.join(&new), manifest.encode()?)?;
        let earlier = self.entries()?.into_iter().filter(|entry| *entry < new || entry.ends_with(CLAIM));
        Ok(earlier.map(|entry| log.join(entry)).collect())
    }

    /// Fails if another driver has taken over.
    pub(crate) fn entries(&self) -> Result<Vec<String>> {
        let mut entries = text_names(&self.files, &self.root.join(LOG))?;
        entries.retain(|entry| epoch_of(entry).is_some());
        if entries.iter().any(|entry| epoch_of(entry) > Some(&self.epoch)) {
            return Err(usage(format!(
                "another run of the job has taken over the checkpoint {}, so this one stops. Each job needs a \
                 checkpoint of its own",
                self.root.display()
            )));
        }
        Ok(entries)
    }

    /// The files and directories of this run and earlier ones that hold nothing `needed`.
    pub(crate) fn unneeded(&self, needed: &HashSet<String>) -> Result<Vec<PathBuf>> {
        let (state, mut unneeded) = (self.root.join(STATE), Vec::new());
        let epochs = text_names(&self.files, &state)?.into_iter();
        for epoch in epochs.filter(|epoch| epoch_number(epoch).is_some() && *epoch <= self.epoch) {
            if epoch != self.epoch && !needed.iter().any(|file| file.starts_with(&epoch)) {
                unneeded.push(state.join(epoch));
                continue;
            }
            let names = text_names(&self.files, &state.join(&epoch))?.into_iter();
            let own = names.filter(|name| name.ends_with(".records") || name.starts_with(DRAFT));
            let files = own.map(|name| format!("{epoch}/{name}")).filter(|file| !needed.contains(file));
            unneeded.extend(files.map(|file| state.join(file)));
        }
        Ok(unneeded)
    }

    /// Records the end of a batch, if it is to be recorded, and then removes what that has made needless.
    pub(crate) fn settle(&self, done: Option<&Manifest>, unneeded: Vec<PathBuf>) -> Result<()> {
        let entries = done.map_or(Ok(Vec::new()), |manifest| self.record(manifest))?;
        if let Err(error) = entries.iter().chain(&unneeded).try_for_each(|path| self.files.remove(path)) {
            tracing::warn!("cannot tidy the checkpoint: {error}");
        }
        Ok(())
    }
}

fn text_names(files: &Files, dir: &Path) -> Result<Vec<String>> {
    Ok(files.names_in(dir)?.into_iter().filter_map(|name| name.into_string().ok()).collect())
}

#[cfg(test)]
pub(crate) fn scratch_shelf() -> (Shelf, tempfile::TempDir) {
    let (sc, dir) = (firesteel::Context::builder().build().unwrap(), tempfile::tempdir().unwrap());
    (Checkpoint::claim(sc.files(), dir.path()).unwrap().place().open(sc.files()), dir)
}
