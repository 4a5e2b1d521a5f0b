//! Stores a serialized block as it arrives: in memory while there is room, else on disk where allowed.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use firesteel_storage::{Block, BlockId, BlockStore, DiskBlockWriter, Reservation, TaskMemory};

use crate::Services;

/// Where a block may be kept.
#[derive(Clone, Copy, Debug)]
pub struct Placement {
    pub memory: bool,
    pub disk: bool,
}

enum Target {
    Memory(Vec<Bytes>, Reservation),
    Disk(DiskBlockWriter),
}

pub struct BlockWriter {
    id: BlockId,
    disk_allowed: bool,
    blocks: Arc<BlockStore>,
    target: Target,
}

impl BlockWriter {
    pub fn new(services: &Services, id: BlockId, placement: Placement) -> io::Result<Self> {
        let target = if placement.memory {
            let dataset = match id {
                BlockId::Partition { dataset, .. } => Some(dataset),
                BlockId::Piece { .. } => None,
            };
            Target::Memory(Vec::new(), TaskMemory::new(services.budget.clone()).for_cache(dataset))
        } else {
            Target::Disk(services.blocks.disk_writer()?)
        };
        Ok(Self { id, disk_allowed: placement.disk, blocks: services.blocks.clone(), target })
    }

    /// An error means that the block cannot be kept.
    pub fn append(&mut self, chunk: Bytes) -> io::Result<()> {
        match &mut self.target {
            Target::Disk(writer) => writer.append(&chunk),
            Target::Memory(chunks, reservation) => {
                let fits = reservation.grow(chunk.len().cast_signed());
                chunks.push(chunk);
                if fits {
                    return Ok(());
                }
                if !self.disk_allowed {
                    return Err(io::Error::new(io::ErrorKind::OutOfMemory, "it does not fit in memory"));
                }
                let mut writer = self.blocks.disk_writer()?;
                chunks.iter().try_for_each(|chunk| writer.append(chunk))?;
                self.target = Target::Disk(writer);
                Ok(())
            }
        }
    }

    pub fn finish(self) {
        match self.target {
            Target::Disk(writer) => self.blocks.put(self.id, writer.finish(), 0, false),
            Target::Memory(chunks, reservation) => {
                self.blocks.put(self.id, Block::Frames(chunks.into()), reservation.size(), self.disk_allowed);
            }
        }
    }
}
