//! Committing a job's output.
//!
//! Each attempt writes a file of its own, in a hidden directory beside the target. The driver renames the one
//! attempt per partition that the scheduler accepted, and last renames the directory. So the target never
//! exists unless it is complete, and a late attempt can touch nothing in it.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::Output;
use super::store::Location;
use crate::exec::{At, Stream};
use crate::plan::Site;
use crate::ship::Code;
use crate::{Context, Data, Error, Rdd, Result};

const BUFFER_BYTES: usize = 256 << 10;

pub(super) type WriteRecords<S, T> = fn(S, Stream<T>, &mut PartFile) -> Result<()>;

/// `extension` ends the name of each part: empty, or such as `.csv.gz`.
pub(super) fn save<S: Data, T: Data>(
    rdd: &Rdd<T>,
    site: Site,
    output: &Output,
    extension: &str,
    value: S,
    write: WriteRecords<S, T>,
) -> Result<()> {
    let target = Location::parse(output.dir.as_ref())
        .and_then(|target| check_target(target.path().to_owned(), output.overwrite))
        .map_err(|error| error.context(site))?;
    // Before anything is made, so that a mistyped input leaves no trace.
    rdd.num_partitions()?;
    let staging = Staging::create(rdd.context(), target).map_err(|error| error.context(site))?;
    let mut accepted = Vec::new();
    let value = (OsString::from(staging.attempts()), value, Code(write));
    rdd.run(
        site,
        &value,
        |(dir, value, Code(write)), records, at| {
            write_attempt(dir.as_ref(), at, |file| write(value, records, file))
        },
        |task| accepted.push(task),
    )?;
    staging.commit(&accepted, extension, output.overwrite).map_err(|error| error.context(site))
}

fn check_target(target: PathBuf, overwrite: bool) -> Result<PathBuf> {
    match target.symlink_metadata() {
        Ok(_) if overwrite => {
            for entry in fs::read_dir(&target)? {
                let entry = entry?;
                let name = entry.file_name();
                let is_output = ["part-", "_", "."]
                    .iter()
                    .any(|start| name.as_encoded_bytes().starts_with(start.as_bytes()));
                if !is_output || entry.file_type()?.is_dir() {
                    return Err(Error::usage(format!(
                        "{} is not an earlier output: it holds {}",
                        target.display(),
                        name.display()
                    )));
                }
            }
            Ok(target)
        }
        Ok(_) => Err(Error::usage(format!(
            "{} already exists: remove it, or choose another directory",
            target.display()
        ))),
        Err(_) => Ok(target),
    }
}

/// One attempt's file. Its errors name it.
pub(super) struct PartFile {
    file: BufWriter<File>,
    path: PathBuf,
}

impl PartFile {
    #[cold]
    fn explain(&self, error: &io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("cannot write {}: {error}", self.path.display()))
    }
}

impl Write for PartFile {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes).map_err(|error| self.explain(&error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush().map_err(|error| self.explain(&error))
    }
}

fn write_attempt(dir: &Path, at: &At, write: impl FnOnce(&mut PartFile) -> Result<()>) -> Result<u64> {
    let task = &at.env.task;
    let path = dir.join(task.id.to_string());
    let file = File::create_new(&path).map_err(|error| {
        Error::io(format!(
            "cannot create {} on {}: {error}. Every worker must be able to write to the output's place: put it on \
             a shared file system",
            path.display(),
            task.services.identity.host
        ))
    })?;
    let mut file = PartFile { file: BufWriter::with_capacity(BUFFER_BYTES, file), path };
    write(&mut file)?;
    file.flush()?;
    Ok(task.id)
}

struct Staging<'a> {
    context: &'a Context,
    dir: PathBuf,
    target: PathBuf,
}

impl<'a> Staging<'a> {
    fn create(context: &'a Context, target: PathBuf) -> Result<Self> {
        let dir = target.with_file_name(format!(".firesteel-staging-{:016x}", fastrand::u64(..)));
        context.driver().cleanup.add(dir.clone());
        let staging = Self { context, dir, target };
        let made = fs::create_dir_all(staging.attempts()).and_then(|()| fs::create_dir(staging.parts()));
        made.map_err(|error| staging.failed(&error))?;
        Ok(staging)
    }

    fn attempts(&self) -> PathBuf {
        self.dir.join("attempts")
    }

    fn parts(&self) -> PathBuf {
        self.dir.join("parts")
    }

    fn failed(&self, error: &io::Error) -> Error {
        Error::io(format!("cannot create {}: {error}", self.target.display()))
    }

    /// `accepted` has the task of each partition.
    fn commit(self, accepted: &[u64], extension: &str, overwrite: bool) -> Result<()> {
        let gather = || {
            for (partition, task) in accepted.iter().enumerate() {
                fs::rename(
                    self.attempts().join(task.to_string()),
                    self.parts().join(format!("part-{partition:05}{extension}")),
                )?;
            }
            File::create(self.parts().join("_SUCCESS"))?;
            if overwrite && self.target.exists() {
                fs::rename(&self.target, self.dir.join("old"))?;
            }
            // Fails if another job has meanwhile put its own output there.
            fs::rename(self.parts(), &self.target)
        };
        gather().map_err(|error| self.failed(&error))
    }
}

impl Drop for Staging<'_> {
    fn drop(&mut self) {
        self.context.driver().cleanup.remove(&self.dir);
    }
}
