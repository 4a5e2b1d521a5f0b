//! Reading a persisted partition, or storing it as it is computed.

use std::any::Any;
use std::io;
use std::rc::Rc;
use std::sync::Arc;

use bytes::Bytes;
use firesteel_executor::{BlockWriter, ChunkReader, Placement};
use firesteel_storage::{Block, BlockId, Chunks, Objects, Reservation, meter};

use super::stream::SharedBatch;
use super::{At, Batch, Stream};
use crate::codec::Framer;
use crate::{Data, Error, ErrorKind, Result, StorageLevel};

struct Cached<T>(Vec<Arc<SharedBatch<T>>>);

impl<T: Data> Objects for Cached<T> {
    fn frames(self: Arc<Self>) -> Chunks {
        let (mut framer, mut batch, mut record) = (Framer::new(true), 0, 0);
        let mut next_frame = move || {
            while let Some(records) = self.0.get(batch) {
                while let Some(next) = records.0.get(record) {
                    record += 1;
                    if let Some(frame) = framer.push(next)? {
                        return Ok(Some(frame));
                    }
                }
                (batch, record) = (batch + 1, 0);
            }
            framer.flush()
        };
        Box::new(std::iter::from_fn(move || {
            next_frame().map_err(io::Error::other).transpose().map(|frame| frame.map(Bytes::from))
        }))
    }
}

/// From this executor, else from another, else from the lineage.
pub(crate) fn open<T: Data>(level: StorageLevel, at: &At) -> Result<Stream<T>> {
    let elsewhere = || at.env.task.fetch_cached(at.dataset(), at.partition).map(Stream::of_frames);
    if let Some(copy) = held(at)?.or_else(elsewhere) {
        return Ok(copy.counted(|traffic| &mut traffic.input));
    }
    // A task may open it twice, as when it is joined with something made of it. Both would then compute it, side by
    // side. So nothing is decided until it is read.
    let (at, interest) = (at.clone(), at.env.interest_in(at.block_id()));
    Ok(Stream::concat(std::iter::once_with(move || {
        if Rc::into_inner(interest).is_none() && at.env.task.services.blocks.get(at.block_id()).is_none() {
            store(at.underneath::<T>()?, &at, level)?.count()?;
        }
        held(&at)?.map_or_else(|| store(at.underneath()?, &at, level), Ok)
    })))
}

/// This executor's copy.
fn held<T: Data>(at: &At) -> Result<Option<Stream<T>>> {
    let task = &at.env.task;
    Ok(match task.services.blocks.get(at.block_id()) {
        Some(Block::Objects(objects)) => {
            let objects: Arc<dyn Any + Send + Sync> = objects;
            let cached =
                objects.downcast::<Cached<T>>().map_err(|_| Error::bug("a cached block has another type"))?;
            let mut unread = 0..;
            Some(Stream::new(move || {
                Ok(unread.next().and_then(|n| cached.0.get(n)).cloned().map(Batch::Shared))
            }))
        }
        Some(block) => ChunkReader::of(block)
            .inspect_err(|_| task.services.blocks.discard(at.block_id()))
            .ok()
            .map(Stream::of_frames),
        None => None,
    })
}

/// Makes sure that this executor has the partition, in a form that eviction moves to disk and never drops.
pub(crate) fn secure<T: Data>(level: StorageLevel, at: &At) -> Result<()> {
    let task = &at.env.task;
    if !task.services.blocks.allow_demotion(at.block_id()) {
        let records = match task.fetch_cached(at.dataset(), at.partition) {
            Some(copy) => Stream::of_frames(copy),
            None => at.underneath::<T>()?,
        };
        store(records, at, level)?.count()?;
    }
    match task.services.blocks.get(at.block_id()) {
        Some(_) => Ok(()),
        None => Err(Error::io(
            "the executor has no room for its part of a local checkpoint: check SPARK_LOCAL_DIRS",
        )),
    }
}

/// A partition that is not read to its end is not stored.
fn store<T: Data>(mut input: Stream<T>, at: &At, level: StorageLevel) -> Result<Stream<T>> {
    let (at, mut store) = (at.clone(), Some(Store::new(at, level)?));
    Ok(Stream::new(move || {
        let Some(growing) = &mut store else { return input.next() };
        let (batch, bytes) =
            meter::measure(|| input.next().map(|batch| batch.map(|batch| growing.prepare(batch))));
        let batch = batch?;
        if !matches!(growing, Store::Objects(..)) {
            meter::add(bytes);
        }
        let stored = meter::unmetered(|| match (&batch, store.take()) {
            (Some(batch), Some(growing)) => {
                growing.add(batch, bytes, &at, level).map(|grown| store = Some(grown))
            }
            (None, Some(whole)) => whole.finish(bytes, &at, level),
            (_, None) => Ok(()),
        });
        match stored {
            Err(error) if error.kind() == ErrorKind::Io => {
                tracing::info!(dataset = at.dataset(), partition = at.partition, "not cached: {error}");
            }
            other => other?,
        }
        Ok(batch)
    }))
}

enum Store<T> {
    Objects(Vec<Arc<SharedBatch<T>>>, Reservation),
    Frames(Framer, BlockWriter),
}

impl<T: Data> Store<T> {
    fn new(at: &At, level: StorageLevel) -> Result<Self> {
        if level.serialized {
            return Self::frames(at, level.placement());
        }
        Ok(Self::Objects(Vec::new(), at.env.memory.for_cache(Some(at.dataset()))))
    }

    fn frames(at: &At, placement: Placement) -> Result<Self> {
        Ok(Self::Frames(
            Framer::new(at.env.compress()),
            BlockWriter::new(&at.env.task.services, at.block_id(), placement)?,
        ))
    }

    /// Makes the batch one that can be kept and passed on as well.
    fn prepare(&self, batch: Batch<T>) -> Batch<T> {
        if let Self::Frames(..) = self {
            return batch;
        }
        // Even a batch of another cached dataset is copied: each block must own the memory that it claims.
        let mut records = batch.into_vec();
        records.shrink_to_fit();
        Batch::Shared(Arc::new(SharedBatch(records)))
    }

    /// An I/O error means that the partition cannot be kept.
    fn add(mut self, batch: &Batch<T>, bytes: isize, at: &At, level: StorageLevel) -> Result<Self> {
        match (&mut self, batch) {
            (Self::Objects(batches, memory), Batch::Shared(shared)) => {
                batches.push(shared.clone());
                if memory.grow(bytes) {
                    return Ok(self);
                }
                if !level.disk {
                    return Err(Error::io("it does not fit in memory"));
                }
                let on_disk = Self::frames(at, Placement { memory: false, disk: true })?;
                batches
                    .drain(..)
                    .try_fold(on_disk, |store, batch| store.add(&Batch::Shared(batch), 0, at, level))
            }
            (Self::Objects(..), Batch::Owned(_)) => Err(Error::bug("a batch was not prepared for the cache")),
            (Self::Frames(framer, writer), _) => {
                for record in batch.iter() {
                    framer.push(record)?.map_or(Ok(()), |frame| writer.append(frame.into()))?;
                }
                Ok(self)
            }
        }
    }

    /// `bytes` is negative by the buffers that the input has freed at its end.
    fn finish(self, bytes: isize, at: &At, level: StorageLevel) -> Result<()> {
        match self {
            Self::Objects(batches, memory) => {
                let shallow: usize = batches.iter().map(|batch| size_of_val(&*batch.0)).sum();
                let size = memory.size().saturating_add_signed(bytes).max(shallow);
                at.env.task.services.blocks.put(
                    at.block_id(),
                    Block::Objects(Arc::new(Cached(batches))),
                    size,
                    level.disk,
                );
            }
            Self::Frames(mut framer, mut writer) => {
                framer.flush()?.map_or(Ok(()), |frame| writer.append(frame.into()))?;
                writer.finish();
            }
        }
        if level.replicated {
            at.env.task.replicate(at.dataset(), at.partition, level.placement());
        }
        Ok(())
    }
}

impl At {
    pub(crate) fn block_id(&self) -> BlockId {
        BlockId::Partition { dataset: self.dataset(), partition: self.partition }
    }
}
