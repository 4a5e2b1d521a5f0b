//! The typed ends of a shuffle.

use std::rc::Rc;

use firesteel_executor::ShuffleReader;
use firesteel_rpc::proto::MapSummary;
use firesteel_storage::{MapOutputId, Reservation, ShuffleWriter, traffic};
use serde::Serialize;

use super::{At, Batch, Env, Stream};
use crate::hash::record_hash;
use crate::plan::Op;
use crate::{Data, Error, Result, codec};

/// Assigns keys to partitions.
pub(crate) struct Router<K> {
    pub(crate) partitions: usize,
    pub(crate) route: Box<dyn Fn(&K) -> usize>,
}

impl<K> Router<K> {
    #[inline]
    pub(crate) fn partition(&self, key: &K) -> Result<usize> {
        match (self.route)(key) {
            partition if partition < self.partitions => Ok(partition),
            partition => Err(Error::usage(format!(
                "the partitioner chose partition {partition}, but has only {}",
                self.partitions
            ))),
        }
    }
}

/// The output of one map task.
pub(crate) struct MapOutput {
    id: MapOutputId,
    writer: ShuffleWriter,
    memory: Reservation,
    /// The sum of a hash of each record and its partition.
    digest: u64,
    env: Rc<Env>,
}

impl MapOutput {
    pub(crate) fn new(at: &At, shuffle: u32, partitions: usize) -> Self {
        let task = &at.env.task;
        Self {
            id: MapOutputId { shuffle, task: task.id },
            digest: 0,
            env: at.env.clone(),
            memory: at.env.memory.for_operator(),
            writer: ShuffleWriter::new(task.services.shuffles.clone(), partitions, at.env.compress()),
        }
    }

    /// `route` is called for each record, in order.
    #[inline]
    pub(crate) fn write<T: Serialize>(
        &mut self,
        records: Stream<T>,
        mut route: impl FnMut(&T) -> Result<usize>,
    ) -> Result<()> {
        self.write_copies(records, |record| route(record).map(std::iter::once))
    }

    /// [`Self::write`], to any number of partitions for each record.
    #[inline]
    pub(crate) fn write_copies<T: Serialize, I: Iterator<Item = usize>>(
        &mut self,
        mut records: Stream<T>,
        mut route: impl FnMut(&T) -> Result<I>,
    ) -> Result<()> {
        while let Some(batch) = records.next()? {
            let mut written = 0;
            for record in batch.iter() {
                for partition in route(record)? {
                    written += 1;
                    self.writer.push(partition, |out| {
                        let start = out.len();
                        codec::write(out, record)?;
                        self.digest = self.digest.wrapping_add(record_hash(partition, &out[start..]));
                        Result::<()>::Ok(())
                    })?;
                }
            }
            traffic::count(|traffic| traffic.shuffle_write.records += written);
            drop(batch);
            if !self.memory.absorb() {
                self.spill()?;
            }
        }
        Ok(())
    }

    pub(crate) fn spill(&mut self) -> Result<()> {
        self.writer.spill()?;
        self.memory.reset();
        Ok(())
    }

    /// A map task's result is empty.
    pub(crate) fn commit(self) -> Result<Vec<u8>> {
        self.commit_with_digest(true)
    }

    /// Without its digest if another attempt might rightly write other records.
    pub(crate) fn commit_with_digest(self, comparable: bool) -> Result<Vec<u8>> {
        self.writer.commit(self.id)?;
        let digest = comparable.then_some(self.digest);
        self.env.map.set(Some(MapSummary {
            shuffle_id: self.id.shuffle,
            partition: self.env.task.partition,
            digest,
        }));
        Ok(Vec::new())
    }
}

/// The map side of a shuffle that combines nothing.
pub(crate) fn write_pairs<K: Data, V: Data>((shuffle, router): (u32, Op), at: &At) -> Result<Vec<u8>> {
    let (router, records): (Router<K>, _) = (router.run(at)?, at.open::<(K, V)>()?);
    let mut output = MapOutput::new(at, shuffle, router.partitions);
    output.write(records, |(key, _)| router.partition(key))?;
    output.commit()
}

pub(super) fn read<T: Data>(env: &Rc<Env>, shuffle: u32, partition: u32) -> Result<Stream<T>> {
    let mut reader = ShuffleReader::open(&env.task, shuffle, partition).map_err(Error::fetch)?;
    Ok(Stream::new(move || {
        let frame = reader.next_frame().map_err(Error::fetch)?;
        frame.map(|frame| codec::decode_frame(&frame).map(Batch::Owned)).transpose()
    }))
}
