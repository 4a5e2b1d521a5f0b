//! Broadcast values: fetched piece by piece, from other executors where they have one, and decoded once.

use std::any::Any;
use std::collections::HashMap;
use std::io::{self, Read};
use std::sync::Arc;

use bytes::Bytes;
use firesteel_rpc::proto::{self, block_id};
use firesteel_storage::{BlockId, Budget, FrameReader, meter};
use parking_lot::Mutex;

use crate::services::to_wire;
use crate::{BlockWriter, ChunkReader, Placement, Services, Task};

pub type BroadcastValue = Arc<dyn Any + Send + Sync>;

struct Loaded {
    value: BroadcastValue,
    budget: Arc<Budget>,
    bytes: usize,
}

impl Drop for Loaded {
    fn drop(&mut self) {
        self.budget.unpin(self.bytes);
    }
}

/// Each value has a lock of its own, which the first task to need it holds while it loads.
#[derive(Default)]
pub(crate) struct Broadcasts(Mutex<HashMap<u32, Arc<Mutex<Option<Loaded>>>>>);

impl Services {
    pub(crate) fn release_broadcast(&self, id: u32) {
        let loaded = self.broadcasts.0.lock().remove(&id);
        drop(loaded);
        self.blocks
            .remove_where(|block| matches!(block, BlockId::Piece { broadcast, .. } if broadcast == id));
    }
}

impl Task {
    /// The executor's one copy of a broadcast value. Each of its `pieces` is one frame, which has its own number
    /// in place of a number of records.
    pub fn broadcast<E: From<io::Error>>(
        &self,
        id: u32,
        pieces: u32,
        decode: impl FnOnce(&[u8]) -> Result<BroadcastValue, E>,
    ) -> Result<BroadcastValue, E> {
        meter::unmetered(|| {
            let slot = self.services.broadcasts.0.lock().entry(id).or_default().clone();
            let mut slot = slot.lock();
            if let Some(loaded) = &*slot {
                return Ok(loaded.value.clone());
            }
            let encoded = self.fetch_pieces(id, pieces)?;
            let (value, bytes) = meter::measure(|| decode(&encoded));
            let (value, bytes) = (value?, bytes.max(0).cast_unsigned());
            self.services.budget.pin(bytes);
            *slot = Some(Loaded { value: value.clone(), budget: self.services.budget.clone(), bytes });
            Ok(value)
        })
    }

    fn fetch_pieces(&self, broadcast: u32, pieces: u32) -> io::Result<Vec<u8>> {
        // In random order, so that executors which start together soon have different pieces to offer.
        let mut order: Vec<u32> = (0..pieces).collect();
        fastrand::shuffle(&mut order);
        let mut parts = vec![Vec::new(); order.len()];
        for piece in order {
            let (frame, data) = self.fetch_piece(broadcast, piece)?;
            parts[piece as usize] = data;
            if let Err(error) = self.offer(BlockId::Piece { broadcast, piece }, frame) {
                tracing::debug!(broadcast, piece, "not offered to other executors: {error}");
            }
        }
        let mut whole = Vec::with_capacity(parts.iter().map(Vec::len).sum());
        parts.into_iter().for_each(|part| whole.extend_from_slice(&part));
        Ok(whole)
    }

    fn fetch_piece(&self, broadcast: u32, piece: u32) -> io::Result<(Bytes, Vec<u8>)> {
        let peers = &self.services.peers;
        let id = proto::PieceId { broadcast_id: broadcast, piece };
        for holder in peers.locate(id, &self.kill)? {
            match peers
                .fetch(&holder, to_wire(BlockId::Piece { broadcast, piece }), &self.kill)
                .and_then(|reader| verify(reader, piece))
            {
                Ok(verified) => {
                    tracing::debug!(broadcast, piece, %holder, "fetched a piece from another executor");
                    return Ok(verified);
                }
                Err(error) => tracing::debug!(broadcast, piece, %holder, "no piece: {error}"),
            }
        }
        peers.fetch_from_driver(block_id::Id::Piece(id), &self.kill).and_then(|reader| verify(reader, piece))
    }

    fn offer(&self, id: BlockId, frame: Bytes) -> io::Result<()> {
        if self.stage.spec.executors.len() > 1 {
            let mut writer = BlockWriter::new(&self.services, id, Placement { memory: true, disk: true })?;
            writer.append(frame)?;
            writer.finish();
        }
        Ok(())
    }
}

/// A piece's frame, and the data in it.
fn verify(mut reader: ChunkReader, piece: u32) -> io::Result<(Bytes, Vec<u8>)> {
    let mut frame = Vec::new();
    reader.read_to_end(&mut frame)?;
    let data = FrameReader::default()
        .next(&mut frame.as_slice())?
        .filter(|frame| frame.records == piece)
        .map(|frame| frame.data.to_vec());
    frame.shrink_to_fit();
    Ok((frame.into(), data.ok_or(io::ErrorKind::InvalidData)?))
}
