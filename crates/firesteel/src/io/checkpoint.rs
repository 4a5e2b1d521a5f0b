//! The files of a checkpoint: one for each partition, which appears by rename once it is whole.
//!
//! A file is [`HEADER`], frames of records, and a last frame of none. Only the application that wrote it reads it.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use firesteel_storage::{FrameEncoder, FrameReader};
use tempfile::NamedTempFile;

use super::store::Location;
use crate::codec::{self, Framer};
use crate::exec::{At, Batch, Stream};
use crate::{Context, Data, Error, Result};

const HEADER: &[u8; 24] = b"firesteel checkpoint v1\n";

/// One dataset's directory. Dropping it removes the files.
pub(crate) struct CheckpointDir {
    context: Context,
    path: PathBuf,
}

impl CheckpointDir {
    pub(crate) fn create(context: &Context) -> Result<Self> {
        let parent = context.checkpoint_dir().ok_or_else(|| {
            Error::usage("there is no place for its checkpoint: first call `sc.set_checkpoint_dir`, or set spark.checkpoint.dir")
        })?;
        let path = Location::parse(parent.as_ref())?.path().join(format!(
            "{}-{:016x}",
            context.app_id(),
            fastrand::u64(..)
        ));
        fs::create_dir_all(&path)
            .map_err(|error| Error::io(format!("cannot create {}: {error}", path.display())))?;
        context.driver().cleanup.add(path.clone());
        Ok(Self { context: context.clone(), path })
    }

    pub(crate) fn path(&self) -> OsString {
        self.path.clone().into()
    }

    pub(crate) fn has(&self, partition: u32) -> bool {
        part(&self.path, partition).exists()
    }
}

impl Drop for CheckpointDir {
    fn drop(&mut self) {
        self.context.driver().cleanup.remove(&self.path);
    }
}

fn part(dir: &Path, partition: u32) -> PathBuf {
    dir.join(format!("part-{partition:05}"))
}

fn explain(verb: &str, path: &Path, at: &At, error: &io::Error) -> Error {
    Error::io(format!(
        "cannot {verb} the checkpoint {} on {}: {error}. Its directory must be on a file system that every worker shares",
        path.display(),
        at.env.task.services.identity.host
    ))
}

/// Passes the partition on, and writes it on the way.
pub(crate) fn write<T: Data>(dir: OsString, at: &At) -> Result<Stream<T>> {
    let path = part(dir.as_ref(), at.partition);
    if path.exists() {
        return read(dir, at);
    }
    let mut input = at.underneath::<T>()?;
    let mut framer = Framer::new(at.env.compress());
    let started = NamedTempFile::new_in(&dir).and_then(|mut file| file.write_all(HEADER).map(|()| file));
    let (at, mut unfinished) =
        (at.clone(), Some(started.map_err(|error| explain("write", &path, at, &error))?));
    Ok(Stream::new(move || {
        let batch = input.next()?;
        let mut frames = Vec::new();
        for record in batch.as_deref().unwrap_or_default() {
            frames.extend(framer.push(record)?);
        }
        if batch.is_none() {
            frames.extend(framer.flush()?);
            frames.push(FrameEncoder::new(false).encode(&[], 0)?);
        }
        let mut store = || {
            unfinished
                .iter_mut()
                .try_for_each(|file| frames.iter().try_for_each(|frame| file.write_all(frame)))?;
            if let Some(file) = unfinished.take_if(|_| batch.is_none()) {
                // The lineage is about to be forgotten, so the file must survive this host.
                file.as_file().sync_data()?;
                file.persist(&path)?;
            }
            Ok(())
        };
        store().map_err(|error| explain("write", &path, &at, &error))?;
        Ok(batch)
    }))
}

pub(crate) fn read<T: Data>(dir: OsString, at: &At) -> Result<Stream<T>> {
    let (path, at) = (part(dir.as_ref(), at.partition), at.clone());
    let open = || {
        let (mut file, mut header) = (BufReader::new(File::open(&path)?), [0; HEADER.len()]);
        file.read_exact(&mut header)?;
        if header == *HEADER {
            Ok(file)
        } else {
            Err(io::Error::other("it does not start as a checkpoint does"))
        }
    };
    let mut file = open().map_err(|error| explain("read", &path, &at, &error))?;
    let mut frames = FrameReader::default();
    Ok(Stream::new(move || {
        let frame =
            frames.next(&mut file).and_then(|frame| frame.ok_or_else(|| io::Error::other("it is cut short")));
        let frame = frame.map_err(|error| explain("read", &path, &at, &error))?;
        (frame.records > 0).then(|| codec::decode_frame(&frame).map(Batch::Owned)).transpose()
    }))
}
