//! Everything that an executor's tasks share.

use std::io;
use std::sync::Arc;

use firesteel_blocks::BlockSource;

use firesteel_conf::{Conf, keys};
use firesteel_rpc::history;
use firesteel_rpc::proto::{self, block_id, from_executor};
use firesteel_storage::{BlockId, BlockStore, Budget, Chunks, Footprint, Limits, Scratch, ShuffleStore};

use crate::broadcasts::Broadcasts;
use crate::peers::Peers;
use crate::side_files::SideFiles;
use crate::{BlockWriter, DriverLink, KillSwitch, Outbox, Placement};

#[derive(Clone, Debug)]
pub struct Identity {
    pub app_id: String,
    pub executor_id: u32,
    pub host: String,
    pub cores: u32,
    pub memory_mb: u64,
}

pub struct Services {
    pub identity: Identity,
    pub conf: Conf,
    pub scratch: Arc<Scratch>,
    pub budget: Arc<Budget>,
    pub blocks: Arc<BlockStore>,
    pub shuffles: Arc<ShuffleStore>,
    pub(crate) broadcasts: Broadcasts,
    pub(crate) peers: Peers,
    pub(crate) side_files: SideFiles,
}

impl Services {
    /// Must be called on the runtime that is to carry the executor's connections.
    pub fn new(
        identity: Identity,
        conf: Conf,
        scratch: Arc<Scratch>,
        driver: DriverLink,
        outbox: Outbox,
    ) -> Arc<Self> {
        let memory = (identity.memory_mb << 20) as usize;
        let total = memory as f64 * conf.get(&keys::MEMORY_FRACTION);
        let limits = Limits {
            total: total as usize,
            protected_cache: (total * conf.get(&keys::MEMORY_STORAGE_FRACTION)) as usize,
            slots: (identity.cores / conf.get(&keys::TASK_CPUS)).max(1) as usize,
        };
        let report = move |id: BlockId, size: Option<Footprint>| {
            let size = size.map(|Footprint { memory_bytes, disk_bytes }| history::Footprint {
                blocks: 1,
                memory_bytes,
                disk_bytes,
            });
            outbox(from_executor::Message::Block(proto::BlockUpdate { id: Some(to_wire(id)), size }));
        };
        let blocks = BlockStore::new(scratch.clone(), Box::new(report));
        Arc::new(Self {
            budget: Budget::new(limits, blocks.clone()),
            shuffles: ShuffleStore::new(scratch.clone(), memory / 16),
            broadcasts: Broadcasts::default(),
            peers: Peers::new(driver),
            side_files: SideFiles::default(),
            identity,
            conf,
            scratch,
            blocks,
        })
    }
}

impl BlockSource for Services {
    fn open(&self, id: &block_id::Id) -> io::Result<Chunks> {
        from_wire(id).and_then(|id| self.blocks.get(id)).ok_or(io::ErrorKind::NotFound)?.chunks()
    }

    fn shuffles(&self, request: &proto::ShuffleRequest) -> Option<Arc<ShuffleStore>> {
        // The port of an executor that has died may since have gone to another.
        (request.app_id == self.identity.app_id && request.executor_id == self.identity.executor_id)
            .then(|| self.shuffles.clone())
    }

    fn replicate(&self, request: &proto::ReplicateRequest) -> io::Result<()> {
        let partition = request.partition.ok_or(io::ErrorKind::InvalidInput)?;
        let id = BlockId::Partition { dataset: partition.dataset_id, partition: partition.partition };
        let from = request.from_address.parse().map_err(io::Error::other)?;
        let mut writer =
            BlockWriter::new(self, id, Placement { memory: request.memory, disk: request.disk })?;
        for chunk in self.peers.fetch(&from, to_wire(id), &KillSwitch::default())?.into_chunks() {
            // A copy, since a received chunk keeps a larger buffer alive.
            writer.append(chunk?.to_vec().into())?;
        }
        writer.finish();
        Ok(())
    }
}

pub(crate) fn to_wire(id: BlockId) -> proto::BlockId {
    let id = match id {
        BlockId::Partition { dataset, partition } => {
            block_id::Id::Cached(proto::PartitionId { dataset_id: dataset, partition })
        }
        BlockId::Piece { broadcast, piece } => {
            block_id::Id::Piece(proto::PieceId { broadcast_id: broadcast, piece })
        }
    };
    proto::BlockId { id: Some(id) }
}

fn from_wire(id: &block_id::Id) -> Option<BlockId> {
    match id {
        block_id::Id::Cached(id) => {
            Some(BlockId::Partition { dataset: id.dataset_id, partition: id.partition })
        }
        block_id::Id::Piece(id) => Some(BlockId::Piece { broadcast: id.broadcast_id, piece: id.piece }),
        block_id::Id::Binary(_) | block_id::Id::Source(_) | block_id::Id::SideFile(_) => None,
    }
}
