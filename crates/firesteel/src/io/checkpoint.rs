//! The files of a checkpoint: one for each partition, which appears once it is whole.
//!
//! A file is [`HEADER`], frames of records, and a last frame of none. Only the application that wrote it reads it.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::io::{self, BufReader, Read, Write};

use firesteel_storage::{FrameEncoder, FrameReader};

use super::store::{self, Draft, Location, Store};
use crate::codec::{self, Framer};
use crate::driver::TemporaryDir;
use crate::exec::{At, Batch, Stream};
use crate::{Context, Data, Error, Result};

const HEADER: &[u8; 24] = b"firesteel checkpoint v1\n";

/// One dataset's directory. Dropping it removes the files.
pub(crate) struct CheckpointDir(TemporaryDir);

impl CheckpointDir {
    pub(crate) fn create(context: &Context) -> Result<Self> {
        let parent = context.checkpoint_dir().ok_or_else(|| {
            Error::usage("there is no place for its checkpoint: first call `sc.set_checkpoint_dir`, or set spark.checkpoint.dir")
        })?;
        let dir =
            Location::parse(parent.as_ref())?.join(format!("{}-{:016x}", context.app_id(), store::unique()));
        let explain = |error| Error::io(format!("cannot create {dir}: {error}"));
        TemporaryDir::create(context, store::connect(&dir, context.conf())?, dir.clone(), explain).map(Self)
    }

    pub(crate) fn path(&self) -> Location {
        self.0.location().clone()
    }

    /// Those of the dataset's `partitions` that have no file yet.
    pub(crate) fn missing(&self, partitions: u32) -> Result<Vec<u32>> {
        let dir = self.0.location();
        let files =
            self.0.store().children(dir).map_err(|error| Error::io(format!("cannot list {dir}: {error}")))?;
        let names: HashSet<&OsStr> = files.iter().map(|(name, _)| &**name).collect();
        Ok((0..partitions).filter(|&partition| !names.contains(part(dir, partition).file_name())).collect())
    }
}

fn part(dir: &Location, partition: u32) -> Location {
    dir.join(format!("part-{partition:05}"))
}

fn explain(verb: &str, file: &Location, at: &At, error: &io::Error) -> Error {
    let (host, advice) = (&at.env.task.services.identity.host, store::sharing_advice(file, error));
    Error::io(format!("cannot {verb} the checkpoint {file} on {host}: {error}{advice}"))
}

/// Passes the partition on, and writes it on the way.
pub(crate) fn write<T: Data>(dir: Location, at: &At) -> Result<Stream<T>> {
    let (file, store) = (part(&dir, at.partition), store::connect(&dir, &at.env.task.services.conf)?);
    if store.kind(&file).map_err(|error| explain("write", &file, at, &error))?.is_some() {
        return read(dir, at);
    }
    let mut input = at.underneath::<T>()?;
    let mut framer = Framer::new(at.env.compress());
    let started = store.draft(&file, &dir).and_then(|mut draft| draft.write_all(HEADER).map(|()| draft));
    let (at, mut unfinished) =
        (at.clone(), Some(started.map_err(|error| explain("write", &file, at, &error))?));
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
        let mut keep = || {
            unfinished
                .iter_mut()
                .try_for_each(|draft| frames.iter().try_for_each(|frame| draft.write_all(frame)))?;
            unfinished.take_if(|_| batch.is_none()).map_or(Ok(()), |draft| publish(&*store, draft, &file))
        };
        keep().map_err(|error| explain("write", &file, &at, &error))?;
        Ok(batch)
    }))
}

fn publish(store: &dyn Store, mut draft: Box<dyn Draft>, file: &Location) -> io::Result<()> {
    // The lineage is about to be forgotten, so the file must survive this host.
    draft.sync()?;
    // Another attempt may have been first, with the same records.
    store.publish(&[draft.finish()?]).or_else(|error| store.kind(file)?.map(drop).ok_or(error))
}

pub(crate) fn read<T: Data>(dir: Location, at: &At) -> Result<Stream<T>> {
    let (file, at) = (part(&dir, at.partition), at.clone());
    let store = store::connect(&dir, &at.env.task.services.conf)?;
    let open = || {
        let (mut input, mut header) = (BufReader::new(store.open(&file, 0)?.0), [0; HEADER.len()]);
        input.read_exact(&mut header)?;
        if header == *HEADER {
            Ok(input)
        } else {
            Err(io::Error::other("it does not start as a checkpoint does"))
        }
    };
    let mut input = open().map_err(|error| explain("read", &file, &at, &error))?;
    let mut frames = FrameReader::default();
    Ok(Stream::new(move || {
        let frame = frames
            .next(&mut input)
            .and_then(|frame| frame.ok_or_else(|| io::Error::other("it is cut short")));
        let frame = frame.map_err(|error| explain("read", &file, &at, &error))?;
        (frame.records > 0).then(|| codec::decode_frame(&frame).map(Batch::Owned)).transpose()
    }))
}
