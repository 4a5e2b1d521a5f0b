//! What the driver serves to its executors.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use firesteel_executor::BlockSource;
use firesteel_rpc::proto::block_id;
use firesteel_scheduler::DatasetId;
use firesteel_storage::{Chunks, FileRange};
use parking_lot::Mutex;

#[derive(Default)]
pub(super) struct DriverBlocks {
    /// Kept open, so that it is the running binary even after a rebuild.
    binary: OnceLock<(String, FileRange)>,
    sources: Mutex<HashMap<DatasetId, Vec<Bytes>>>,
}

impl DriverBlocks {
    pub(super) fn set_binary(&self, hash: String, file: File) -> io::Result<()> {
        let len = file.metadata()?.len();
        self.binary.get_or_init(|| (hash, FileRange::new(Arc::new(file), 0..len)));
        Ok(())
    }

    pub(super) fn add_source(&self, dataset: DatasetId, partitions: Vec<Bytes>) {
        self.sources.lock().insert(dataset, partitions);
    }

    pub(super) fn remove_source(&self, dataset: DatasetId) {
        self.sources.lock().remove(&dataset);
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
            block_id::Id::Piece(_) | block_id::Id::Cached(_) => None,
        };
        found.ok_or_else(|| io::Error::new(io::ErrorKind::NotFound, "the driver has no such block"))
    }
}
