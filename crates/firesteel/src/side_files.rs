//! Files that travel with an application: `--files`, or `spark.files`.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::PathBuf;
use std::sync::{Arc, Weak};

use firesteel_conf::Conf;
use firesteel_storage::FileRange;
use parking_lot::Mutex;

use crate::exec::Env;
use crate::{Error, Result};

/// Of this process's applications, since [`side_file`] is given no context.
static IN_DRIVER: Mutex<Vec<Weak<SideFiles>>> = Mutex::new(Vec::new());

/// The local path of a file that was given to `firesteel-submit --files`, or in `spark.files`.
///
/// `name` is the last part of its path, or what follows a `#` there. In the driver this gives the file itself. In
/// a task's thread it gives the executor's copy, which the first call fetches from the driver.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # std::env::set_current_dir(&dir)?;
/// std::fs::write("stop-words.txt", "the\nof\n")?;
/// let sc = firesteel::Context::builder().set("spark.files", "stop-words.txt").build()?;
/// let lengths = sc.range(0..2).try_map(|_| -> firesteel::Result<_> {
///     Ok(std::fs::read_to_string(firesteel::side_file("stop-words.txt")?)?.lines().count())
/// });
/// assert_eq!(lengths.collect()?, [2, 2]);
/// # Ok::<(), firesteel::Error>(())
/// ```
pub fn side_file(name: &str) -> Result<PathBuf> {
    if let Some(env) = Env::current() {
        let listed = listed(&env.task.services.conf)?;
        if !listed.contains_key(name) {
            return Err(unknown(name, listed.keys()));
        }
        let fetched = env.task.side_file(name);
        return fetched.map_err(|error| Error::io(format!("cannot fetch the side file `{name}`: {error}")));
    }
    let applications: Vec<_> = IN_DRIVER.lock().iter().filter_map(Weak::upgrade).collect();
    let mut paths = applications.iter().filter_map(|files| Some(&files.0.get(name)?.0));
    match paths.next() {
        None if applications.is_empty() => Err(Error::usage(format!(
            "there is no side file `{name}` here: call `side_file` in a task's own thread, or in the driver once its \
             Context is built"
        ))),
        None => Err(unknown(name, applications.iter().flat_map(|files| files.0.keys()))),
        Some(path) if paths.all(|other| other == path) => Ok(path.clone()),
        Some(_) => Err(Error::usage(format!(
            "two contexts of this process have different side files named `{name}`: rename one, as PATH#NAME"
        ))),
    }
}

fn unknown<'a>(name: &str, known: impl Iterator<Item = &'a String>) -> Error {
    Error::usage(format!(
        "there is no side file `{name}` among {:?}: pass it with `--files`, and ask for it by its name alone",
        known.collect::<Vec<_>>()
    ))
}

fn listed(conf: &Conf) -> Result<BTreeMap<String, String>> {
    conf.side_files().map_err(Error::usage)
}

/// By name. They are kept open, so that every executor gets the same bytes even if a file is replaced.
pub(crate) struct SideFiles(BTreeMap<String, (PathBuf, FileRange)>);

impl SideFiles {
    /// [`side_file`] finds them for as long as the result lives.
    pub(crate) fn open(conf: &Conf) -> Result<Arc<Self>> {
        let mut files = BTreeMap::new();
        for (name, path) in listed(conf)? {
            let open = || {
                // Before opening, which would wait for ever on a pipe.
                if !std::fs::metadata(&path)?.is_file() {
                    return Err(std::io::Error::other("it is not a regular file"));
                }
                let file = File::open(&path)?;
                let len = file.metadata()?.len();
                Ok((std::path::absolute(&path)?, FileRange::new(Arc::new(file), 0..len)))
            };
            let opened = open()
                .map_err(|error| Error::io(format!("cannot ship `{path}` (--files, spark.files): {error}")));
            files.insert(name, opened?);
        }
        let (files, mut in_driver) = (Arc::new(Self(files)), IN_DRIVER.lock());
        in_driver.retain(|files| files.strong_count() > 0);
        in_driver.push(Arc::downgrade(&files));
        Ok(files)
    }

    pub(crate) fn contents(&self) -> impl Iterator<Item = (String, FileRange)> {
        self.0.iter().map(|(name, (_, content))| (name.clone(), content.clone()))
    }
}
