//! What the driver serves to its executors.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use firesteel_blocks::BlockSource;
use firesteel_rpc::proto::{PieceId, block_id};
use firesteel_scheduler::DatasetId;
use firesteel_storage::{Chunks, FileRange};
use parking_lot::Mutex;

/// An executor tries this many others for a piece before it asks the driver.
const HOLDERS_OFFERED: usize = 2;

#[derive(Default)]
pub(super) struct DriverBlocks {
    /// Kept open, so that it is the running binary even after a rebuild.
    binary: OnceLock<(String, FileRange)>,
    side_files: Mutex<HashMap<String, FileRange>>,
    sources: Mutex<HashMap<DatasetId, Vec<Bytes>>>,
    broadcasts: Mutex<HashMap<u32, Vec<Piece>>>,
}

struct Piece {
    frame: Bytes,
    /// The addresses of executors that have it too.
    holders: Vec<String>,
}

impl DriverBlocks {
    pub(super) fn set_binary(&self, hash: String, file: File) -> io::Result<()> {
        let len = file.metadata()?.len();
        self.binary.get_or_init(|| (hash, FileRange::new(Arc::new(file), 0..len)));
        Ok(())
    }

    pub(super) fn add_side_files(&self, files: impl Iterator<Item = (String, FileRange)>) {
        self.side_files.lock().extend(files);
    }

    pub(super) fn add_source(&self, dataset: DatasetId, partitions: Vec<Bytes>) {
        self.sources.lock().insert(dataset, partitions);
    }

    pub(super) fn remove_source(&self, dataset: DatasetId) {
        self.sources.lock().remove(&dataset);
    }

    pub(super) fn add_broadcast(&self, id: u32, frames: Vec<Bytes>) {
        self.broadcasts
            .lock()
            .insert(id, frames.into_iter().map(|frame| Piece { frame, holders: Vec::new() }).collect());
    }

    pub(super) fn remove_broadcast(&self, id: u32) {
        self.broadcasts.lock().remove(&id);
    }

    /// False if the broadcast has been released.
    pub(super) fn set_holder(&self, id: PieceId, address: &str, holds: bool) -> bool {
        let update = |piece: &mut Piece| {
            piece.holders.retain(|holder| holder != address);
            piece.holders.extend(holds.then(|| address.to_owned()));
        };
        self.with_piece(id, update).is_some()
    }

    pub(super) fn forget_holder(&self, address: &str) {
        for piece in self.broadcasts.lock().values_mut().flatten() {
            piece.holders.retain(|holder| holder != address);
        }
    }

    fn with_piece<R>(&self, id: PieceId, visit: impl FnOnce(&mut Piece) -> R) -> Option<R> {
        self.broadcasts.lock().get_mut(&id.broadcast_id)?.get_mut(id.piece as usize).map(visit)
    }
}

impl BlockSource for DriverBlocks {
    fn open(&self, id: &block_id::Id) -> io::Result<Chunks> {
        let whole = |bytes: &Bytes| -> Chunks { Box::new(std::iter::once(Ok(bytes.clone()))) };
        let found = match id {
            block_id::Id::Binary(wanted) => self
                .binary
                .get()
                .filter(|(hash, _)| hash == wanted)
                .map(|(_, file)| file.clone().into_chunks()),
            block_id::Id::Source(id) => {
                let sources = self.sources.lock();
                sources
                    .get(&DatasetId(id.dataset_id))
                    .and_then(|source| source.get(id.partition as usize))
                    .map(whole)
            }
            block_id::Id::Piece(id) => self.with_piece(*id, |piece| whole(&piece.frame)),
            block_id::Id::SideFile(name) => {
                self.side_files.lock().get(name).map(|file| file.clone().into_chunks())
            }
            block_id::Id::Cached(_) => None,
        };
        found.ok_or_else(|| io::Error::new(io::ErrorKind::NotFound, "the driver has no such block"))
    }

    fn locate(&self, piece: PieceId) -> Vec<String> {
        self.with_piece(piece, |piece| {
            fastrand::choose_multiple(piece.holders.iter().cloned(), HOLDERS_OFFERED)
        })
        .unwrap_or_default()
    }
}
