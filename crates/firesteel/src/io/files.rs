//! Single files in any store, for libraries that keep data of their own.

use std::ffi::OsString;
use std::fmt;
use std::io::{self, BufWriter, Read, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use firesteel_conf::Conf;
use firesteel_storage::traffic;
use serde::{Deserialize, Serialize};

use super::Input;
use super::listing::{self, Oddities};
use super::part::Part;
use super::records::file;
use super::store::{self, Kind, Location, Store};
use crate::exec::{Cursor, Stream};
use crate::{Context, Data, Error, Result, TaskContext};

/// Single files on local disks, in HDFS and in S3, with the application's settings and credentials.
///
/// ```
/// # let sc = firesteel::Context::builder().build()?;
/// # let dir = tempfile::tempdir()?;
/// # std::env::set_current_dir(&dir)?;
/// let files = sc.files();
/// files.create_dir("model")?;
/// files.write("model/version", b"1")?;
/// files.write_records("model/weights", [0.5, 1.5])?;
/// assert_eq!(files.names_in("model")?, ["version", "weights"]);
/// assert_eq!(files.read_records("model/weights")?.collect::<Result<Vec<f64>, _>>()?, [0.5, 1.5]);
/// # Ok::<(), firesteel::Error>(())
/// ```
#[derive(Clone)]
pub struct Files(Arc<Conf>);

/// What [`Files::list`] has found.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ListedFile {
    /// An absolute path, or a URL.
    pub path: PathBuf,
    /// In bytes.
    pub len: u64,
}

impl Context {
    /// Reads and writes single files, in the driver.
    pub fn files(&self) -> Files {
        Files(Arc::new(self.conf().clone()))
    }
}

impl TaskContext {
    /// Reads and writes single files, in a task. Give it paths from [`Files::absolute`].
    pub fn files(&self) -> Files {
        Files(Arc::new(self.conf().clone()))
    }
}

impl Files {
    /// The path or URL in a form that means the same in every process.
    pub fn absolute(&self, path: impl AsRef<Path>) -> Result<PathBuf> {
        Ok(Location::parse(path.as_ref().as_os_str())?.to_path_buf())
    }

    /// The files that an input has now. Unlike a source, it passes over inner directories (unless the input has
    /// recursion), whatever is no regular file, and a glob that matches nothing. A missing directory is still an error.
    pub fn list(&self, input: impl Into<Input>) -> Result<Vec<ListedFile>> {
        let files = listing::list(&input.into(), Oddities::Skip, &self.0)?;
        Ok(files
            .into_iter()
            .map(|file| ListedFile { path: file.location.to_path_buf(), len: file.len })
            .collect())
    }

    /// All the names in a directory, hidden ones too, in order. A missing directory has none.
    pub fn names_in(&self, dir: impl AsRef<Path>) -> Result<Vec<OsString>> {
        self.at(dir.as_ref(), "list", |store, dir| {
            let children = if store.kind(dir)?.is_some() { store.children(dir)? } else { Vec::new() };
            let mut names: Vec<_> = children.into_iter().map(|(name, _)| name).collect();
            names.sort();
            Ok(names)
        })
    }

    /// Whether there is a file or a directory.
    pub fn exists(&self, path: impl AsRef<Path>) -> Result<bool> {
        self.at(path.as_ref(), "look for", |store, location| Ok(store.kind(location)?.is_some()))
    }

    /// Makes a directory and those above it, unless they exist.
    pub fn create_dir(&self, dir: impl AsRef<Path>) -> Result<()> {
        self.at(dir.as_ref(), "create", |store, dir| Ok(create_durably(store, dir)?))
    }

    /// Removes a file, or a directory with all that it holds. It is no error if there is none.
    pub fn remove(&self, path: impl AsRef<Path>) -> Result<()> {
        self.at(path.as_ref(), "remove", |store, location| match store.kind(location)? {
            None => Ok(()),
            Some(Kind::Directory) => Ok(store.remove_dir(location)?),
            Some(_) => Ok(store.remove_files(std::slice::from_ref(location))?),
        })
    }

    /// A whole file.
    pub fn read(&self, file: impl AsRef<Path>) -> Result<Vec<u8>> {
        self.at(file.as_ref(), "read", |store, file| {
            let mut bytes = Vec::new();
            store.open(file, 0)?.0.read_to_end(&mut bytes)?;
            Ok(bytes)
        })
    }

    /// Part of a file. It is an error if the file no longer has the length that it was listed with.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&dir)?;
    /// std::fs::write("digits", "0123456789")?;
    /// let listed = sc.files().list("digits")?.remove(0);
    /// assert_eq!(sc.files().read_range(&listed, 2..5)?, b"234");
    /// std::fs::write("digits", "01234")?;
    /// assert!(sc.files().read_range(&listed, 2..5).is_err());
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn read_range(&self, file: &ListedFile, range: Range<u64>) -> Result<Vec<u8>> {
        let location = Location::parse(file.path.as_os_str())?;
        if range.start > range.end || range.end > file.len {
            return Err(Error::usage(format!("{location} has {} bytes, and so none at {range:?}", file.len)));
        }
        if range.is_empty() {
            return Ok(Vec::new());
        }
        let read = store::connect(&location, &self.0)?.read_range(&location, range.clone());
        let (bytes, len) = read.map_err(|error| match TaskContext::current() {
            Some(task) => store::unreadable(&location, task.host(), &error),
            None => Error::io(format!("cannot read {location}: {error}")),
        })?;
        if len != file.len || bytes.len() as u64 != range.end - range.start {
            let listed = file.len;
            return Err(Error::io(format!(
                "{location} has changed: it has {len} bytes, and had {listed} when it was listed"
            )));
        }
        traffic::count(|traffic| traffic.input.bytes += bytes.len() as u64);
        Ok(bytes)
    }

    /// Makes or replaces a file in a directory that exists. It appears whole or not at all, and is on the disk when
    /// this returns. A process that is killed meanwhile may leave a file beside it whose name starts with `.draft-`.
    /// In HDFS, a file that is being replaced is missing for a moment.
    pub fn write(&self, file: impl AsRef<Path>, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.publish(file.as_ref(), |draft| Ok(draft.write_all(bytes.as_ref())?))
    }

    /// The records of one [record file](Context::record_file).
    pub fn read_records<T: Data>(&self, file: impl AsRef<Path>) -> Result<RecordsOfFile<T>> {
        let location = Location::parse(file.as_ref().as_os_str())?;
        let (name, store) = (location.to_string(), store::connect(&location, &self.0)?);
        let open = Rc::new(move |offset| Ok(store.open(&location, offset)?.0));
        let part = Part { open, name: name.clone(), range: 0..u64::MAX, file_len: u64::MAX };
        let stream = file::read(&part).map_err(|error| error.context(format!("cannot read {name}")))?;
        Ok(RecordsOfFile { name, stream: Some(stream), cursor: Cursor::default() })
    }

    /// [`write`](Self::write)s one [record file](Context::record_file).
    pub fn write_records<T: Data>(
        &self,
        file: impl AsRef<Path>,
        records: impl IntoIterator<Item = T>,
    ) -> Result<()> {
        self.publish(file.as_ref(), |draft| {
            file::write_each(draft, |write| records.into_iter().try_for_each(|record| write(&record)))
        })
    }

    fn publish(&self, file: &Path, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        self.at(file, "write", |store, file| {
            let dir = file.parent();
            let draft = store.draft(file, &dir).map_err(|error| {
                let advice = TaskContext::current().map_or("", |_| store::sharing_advice(file, &error));
                Error::io(format!("{error}{advice}"))
            })?;
            let mut draft = BufWriter::with_capacity(256 << 10, draft);
            fill(&mut draft)?;
            let mut draft = draft.into_inner().map_err(io::IntoInnerError::into_error)?;
            draft.sync()?;
            let draft = [draft.finish()?];
            store.publish(&draft).or_else(|error| match store.kind(file)? {
                Some(Kind::File { .. }) if file.is_hdfs() => {
                    store.remove_files(std::slice::from_ref(file)).and_then(|()| store.publish(&draft))
                }
                _ => Err(error),
            })?;
            Ok(store.sync_dir(&dir)?)
        })
    }

    fn at<R>(
        &self,
        path: &Path,
        verb: &str,
        work: impl FnOnce(&dyn Store, &Location) -> Result<R>,
    ) -> Result<R> {
        let location = Location::parse(path.as_os_str())?;
        work(&*store::connect(&location, &self.0)?, &location)
            .map_err(|error| error.context(format_args!("cannot {verb} {location}")))
    }
}

/// A new local directory survives a crash only once the one above it has been synced.
fn create_durably(store: &dyn Store, dir: &Location) -> io::Result<()> {
    let is_missing = |dir: &Location| dir.is_local() && !dir.path().exists();
    let missing: Vec<_> =
        std::iter::successors(Some(dir.clone()), |dir| Some(dir.parent())).take_while(is_missing).collect();
    store.create_dir(dir)?;
    missing.iter().try_for_each(|made| store.sync_dir(&made.parent()))
}

impl fmt::Debug for Files {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Files").finish_non_exhaustive()
    }
}

/// What [`Files::read_records`] gives. It ends after an error.
pub struct RecordsOfFile<T> {
    name: String,
    stream: Option<Stream<T>>,
    cursor: Cursor<T>,
}

impl<T: Clone> Iterator for RecordsOfFile<T> {
    type Item = Result<T>;

    #[inline]
    fn next(&mut self) -> Option<Result<T>> {
        if let Err(error) = self.cursor.refill(self.stream.as_mut()?) {
            self.stream = None;
            return Some(Err(error.context(format_args!("cannot read {}", self.name))));
        }
        self.cursor.next().map(Ok)
    }
}

impl<T> fmt::Debug for RecordsOfFile<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RecordsOfFile").field(&self.name).finish()
    }
}
