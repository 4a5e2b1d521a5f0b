//! Packs the blocks that a reducer asks for into chunks: many small blocks to one, a large block into many.

use std::io;
use std::sync::Arc;
use std::vec;

use firesteel_rpc::{CHUNK_BYTES, proto};
use firesteel_storage::{FileRange, MapOutputId, ShuffleStore};

const MAX_BLOCKS_PER_CHUNK: usize = 16 << 10;

pub(crate) struct ShuffleChunks {
    store: Arc<ShuffleStore>,
    shuffle: u32,
    reduce: u32,
    tasks: vec::IntoIter<u64>,
    /// What is left of a block that began in an earlier chunk.
    current: Option<FileRange>,
}

impl ShuffleChunks {
    pub(crate) fn new(store: Arc<ShuffleStore>, request: proto::ShuffleRequest) -> Self {
        let tasks = request.map_task_ids.into_iter();
        Self { store, shuffle: request.shuffle_id, reduce: request.reduce_partition, tasks, current: None }
    }

    fn fill(&mut self, lengths: &mut Vec<u64>, data: &mut Vec<u8>) -> io::Result<()> {
        while data.len() < CHUNK_BYTES && lengths.len() < MAX_BLOCKS_PER_CHUNK {
            if let Some(mut block) = self.current.take() {
                let before = data.len();
                block.append_to(data, CHUNK_BYTES - before).inspect_err(|_| data.truncate(before))?;
                self.current = Some(block).filter(|block| block.remaining() > 0);
            } else if let Some(task) = self.tasks.next() {
                self.current = self.store.block(MapOutputId { shuffle: self.shuffle, task }, self.reduce)?;
                lengths.push(self.current.as_ref().map_or(0, FileRange::remaining));
            } else {
                break;
            }
        }
        Ok(())
    }
}

impl Iterator for ShuffleChunks {
    type Item = proto::ShuffleChunk;

    fn next(&mut self) -> Option<proto::ShuffleChunk> {
        if self.current.is_none() && self.tasks.len() == 0 {
            return None;
        }
        let (mut block_lengths, mut data) = (Vec::new(), Vec::new());
        let error = self.fill(&mut block_lengths, &mut data).err().map(|error| error.to_string());
        if error.is_some() {
            self.tasks = vec::IntoIter::default();
        }
        Some(proto::ShuffleChunk { block_lengths, data: data.into(), error })
    }
}
