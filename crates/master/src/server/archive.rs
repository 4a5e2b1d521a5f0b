//! The directory of history files: which there are, how many stay, and reading them.

use std::collections::{HashMap, HashSet, VecDeque};
use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use firesteel_conf::{Conf, keys};
use firesteel_history::file::{FileError, Reader};
use firesteel_history::{Application, History};
use firesteel_rpc::Address;
use parking_lot::Mutex;

use super::{ServeError, own_directory};
use crate::cluster::is_app_id;

const EXTENSION: &str = ".history";
/// Of a file that is not yet up to date, and so not in its place.
pub(super) const DRAFT_PREFIX: &str = ".draft-history-";
const DRAFT_LIFETIME: Duration = Duration::from_secs(3600);
/// The histories that were looked at last stay in memory, so that a live page reads only what is new.
const MAX_LOADED: usize = 4;
pub(super) const LOADED_LIFETIME: Duration = Duration::from_secs(60);

struct Loaded {
    id: String,
    reader: Reader,
    history: Arc<Mutex<History>>,
    used: Instant,
}

/// Its methods block.
pub(super) struct Archive {
    pub directory: PathBuf,
    pub max_bytes: u64,
    max_files: usize,
    /// By id, with the length of the file at the time. `None` if it cannot be read.
    summaries: Mutex<HashMap<String, (u64, Option<(Application, u64)>)>>,
    loaded: Mutex<VecDeque<Loaded>>,
}

impl Archive {
    pub(super) fn new(conf: &Conf, master: &Address) -> Result<Self, ServeError> {
        let given = conf.get(&keys::EVENT_LOG_DIR);
        let local = given
            .as_deref()
            .map(|dir| dir.strip_prefix("file://").or(dir.strip_prefix("file:")).unwrap_or(dir));
        let directory = match local {
            Some(dir) if !dir.contains("://") => {
                fs::create_dir_all(dir).map_err(|source| ServeError::History { path: dir.into(), source })?;
                PathBuf::from(dir)
            }
            _ => own_directory(conf, master, "history"),
        };
        if local.is_some_and(|dir| dir.contains("://")) {
            tracing::warn!(
                "spark.eventLog.dir is not a path on this host, so histories go to {}",
                directory.display()
            );
        }
        Ok(Self {
            directory,
            max_bytes: conf.get(&keys::HISTORY_MAX_SIZE),
            max_files: conf.get(&keys::DEPLOY_RETAINED_APPLICATIONS) as usize,
            summaries: Mutex::default(),
            loaded: Mutex::default(),
        })
    }

    /// `None` unless `id` has the form of an application's.
    pub(super) fn path(&self, id: &str) -> Option<PathBuf> {
        is_app_id(id).then(|| self.directory.join(format!("{id}{EXTENSION}")))
    }

    fn entries(&self) -> impl Iterator<Item = (String, Metadata)> + use<> {
        let entries = fs::read_dir(&self.directory).into_iter().flatten().flatten();
        entries.filter_map(|entry| Some((entry.file_name().into_string().ok()?, entry.metadata().ok()?)))
    }

    /// By id, oldest first. The directory may hold other things, such as Spark's own logs.
    fn files(&self) -> Vec<(String, Metadata)> {
        let ours = |(name, found): (String, _)| {
            Some((name.strip_suffix(EXTENSION).filter(|id| is_app_id(id))?.to_owned(), found))
        };
        let mut files: Vec<(_, Metadata)> = self.entries().filter_map(ours).collect();
        files.sort_by_cached_key(|(id, found)| (found.modified().ok(), id.clone()));
        files
    }

    /// Removes the oldest, past the limits.
    pub(super) fn trim(&self, running: &HashSet<String>) {
        let (kept, ended): (Vec<_>, Vec<_>) =
            self.files().into_iter().partition(|(id, _)| running.contains(id));
        let mut bytes: u64 = kept.iter().map(|(_, found)| found.len()).sum();
        for (newer, (id, found)) in ended.iter().rev().enumerate() {
            bytes += found.len();
            if newer >= self.max_files || (newer > 0 && bytes > self.max_bytes) {
                self.path(id).into_iter().for_each(|path| remove(&path));
            }
        }
        let is_old = |found: &Metadata| {
            found.modified().is_ok_and(|at| at.elapsed().is_ok_and(|age| age > DRAFT_LIFETIME))
        };
        let abandoned =
            self.entries().filter(|(name, found)| name.starts_with(DRAFT_PREFIX) && is_old(found));
        abandoned.for_each(|(name, _)| remove(&self.directory.join(name)));
    }

    /// Each application that is `wanted` and its clock, oldest first.
    pub(super) fn summaries(&self, wanted: impl Fn(&str) -> bool) -> Vec<(Application, u64)> {
        let mut known = self.summaries.lock();
        let (mut former, mut summaries) = (std::mem::take(&mut *known), Vec::new());
        for (id, found) in self.files().into_iter().filter(|(id, _)| wanted(id)) {
            let entry = former.remove(&id).filter(|&(len, _)| len == found.len()).unwrap_or_else(|| {
                let summary = self.reader(&id).and_then(|reader| reader.summary());
                (
                    found.len(),
                    summary
                        .inspect_err(|error| tracing::warn!("cannot read the history of {id}: {error}"))
                        .ok(),
                )
            });
            summaries
                .extend(entry.1.clone().map(|(app, now_us)| (Application { id: id.clone(), ..app }, now_us)));
            known.insert(id, entry);
        }
        summaries
    }

    fn reader(&self, id: &str) -> Result<Reader, FileError> {
        Reader::new(File::open(self.path(id).ok_or(io::Error::from(ErrorKind::NotFound))?)?)
    }

    pub(super) fn load(&self, id: &str) -> Result<Arc<Mutex<History>>, FileError> {
        let (reader, mut all) = (self.reader(id)?, self.loaded.lock());
        let inode = |reader: &Reader| reader.file().metadata().ok().map(|found| found.ino());
        let former = all.iter().position(|it| it.id == id).and_then(|position| all.remove(position));
        let mut loaded = former.filter(|it| inode(&it.reader) == inode(&reader)).unwrap_or_else(|| Loaded {
            id: id.to_owned(),
            reader,
            history: Arc::default(),
            used: Instant::now(),
        });
        loaded.reader.catch_up(&mut loaded.history.lock())?;
        let history = loaded.history.clone();
        all.truncate(MAX_LOADED - 1);
        all.push_front(Loaded { used: Instant::now(), ..loaded });
        Ok(history)
    }

    /// Does not block.
    pub(super) fn unload_idle(&self) {
        self.loaded
            .try_lock()
            .into_iter()
            .for_each(|mut all| all.retain(|it| it.used.elapsed() < LOADED_LIFETIME));
    }
}

fn remove(path: &Path) {
    match fs::remove_file(path) {
        Err(error) if error.kind() != ErrorKind::NotFound => {
            tracing::warn!("cannot remove {}: {error}", path.display())
        }
        _ => {}
    }
}
