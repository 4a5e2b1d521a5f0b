//! Blocking calls, from a task's thread, to the driver and to other executors.

use std::io::{self, Read};
use std::sync::Arc;

use bytes::{Buf, Bytes};
use firesteel_blocks::BlockSource;
use firesteel_rpc::proto::blocks_client::BlocksClient;
use firesteel_rpc::proto::{self, block_id};
use firesteel_rpc::{Address, ChannelPool, Network, root_cause};
use firesteel_storage::{Block, BlockId, Chunks, FileRange, FrameReader, meter};
use tokio::runtime::Handle;
use tonic::Status;
use tonic::transport::Channel;

use crate::services::to_wire;
use crate::{KillSwitch, Placement, Task};

pub enum DriverLink {
    Remote(Address, Network),
    InProcess(Arc<dyn BlockSource>),
}

pub(crate) struct Peers {
    pub(crate) runtime: Handle,
    driver: DriverLink,
    pool: ChannelPool,
}

impl Peers {
    pub(crate) fn new(driver: DriverLink) -> Self {
        let network = match &driver {
            DriverLink::Remote(_, network) => network.clone(),
            DriverLink::InProcess(_) => Network::default(),
        };
        Self { runtime: Handle::current(), driver, pool: ChannelPool::new(network) }
    }

    pub(crate) fn client(&self, address: &Address) -> io::Result<BlocksClient<Channel>> {
        let _on_runtime = self.runtime.enter();
        Ok(BlocksClient::new(self.pool.get(address).map_err(io::Error::other)?))
    }

    pub(crate) fn fetch(
        &self,
        address: &Address,
        id: proto::BlockId,
        kill: &KillSwitch,
    ) -> io::Result<ChunkReader> {
        let mut client = self.client(address)?;
        let mut stream = wait(&self.runtime, kill, client.fetch(id))?.into_inner();
        let (runtime, kill) = (self.runtime.clone(), kill.clone());
        let next = move || wait(&runtime, &kill, stream.message()).transpose().map(|chunk| Ok(chunk?.data));
        Ok(ChunkReader::new(Box::new(std::iter::from_fn(next))))
    }

    pub(crate) fn fetch_from_driver(&self, id: block_id::Id, kill: &KillSwitch) -> io::Result<ChunkReader> {
        match &self.driver {
            DriverLink::Remote(address, _) => self.fetch(address, proto::BlockId { id: Some(id) }, kill),
            DriverLink::InProcess(source) => source.open(&id).map(ChunkReader::new),
        }
    }

    /// Executors that may spare the driver from serving a piece.
    pub(crate) fn locate(&self, piece: proto::PieceId, kill: &KillSwitch) -> io::Result<Vec<Address>> {
        let DriverLink::Remote(driver, _) = &self.driver else { return Ok(Vec::new()) };
        let holders = wait(&self.runtime, kill, self.client(driver)?.locate(piece))?.into_inner();
        Ok(holders.addresses.iter().filter_map(|address| address.parse().ok()).collect())
    }
}

/// Blocks until `call` ends or the task is killed. Buffers cross threads here, so they are not metered.
pub(crate) fn wait<T>(
    runtime: &Handle,
    kill: &KillSwitch,
    call: impl Future<Output = Result<T, Status>>,
) -> io::Result<T> {
    meter::unmetered(|| {
        runtime.block_on(async {
            tokio::select! {
                biased;
                result = call => result.map_err(|status| io::Error::other(root_cause(&status))),
                () = kill.killed() => Err(io::Error::other("the task was killed")),
            }
        })
    })
}

/// Reads a block's chunks as one run of bytes.
pub struct ChunkReader {
    chunks: Chunks,
    current: Bytes,
}

impl ChunkReader {
    pub fn new(chunks: Chunks) -> Self {
        Self { chunks, current: Bytes::new() }
    }

    /// A block of this executor. One on disk is verified first, since a reader cannot take back records.
    pub fn of(block: Block) -> io::Result<Self> {
        if let Block::Disk { .. } = block {
            FrameReader::verify(&mut Self::new(block.clone().chunks()?))?;
        }
        block.chunks().map(Self::new)
    }

    pub(crate) fn into_chunks(self) -> Chunks {
        self.chunks
    }
}

impl Read for ChunkReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        meter::unmetered(|| {
            while self.current.is_empty() {
                match self.chunks.next() {
                    Some(chunk) => self.current = chunk?,
                    None => return Ok(0),
                }
            }
            let count = buffer.len().min(self.current.len());
            self.current.copy_to_slice(&mut buffer[..count]);
            Ok(count)
        })
    }
}

impl Task {
    /// What the driver keeps for one partition of a source.
    pub fn fetch_source(&self, dataset_id: u32, partition: u32) -> io::Result<ChunkReader> {
        let id = block_id::Id::Source(proto::PartitionId { dataset_id, partition });
        self.services.peers.fetch_from_driver(id, &self.kill)
    }

    /// A cached partition, from the first other executor that still has it. It is whole and verified, so that the
    /// lineage can stand in for it whatever goes wrong.
    pub fn fetch_cached(&self, dataset: u32, partition: u32) -> Option<FileRange> {
        let id = to_wire(BlockId::Partition { dataset, partition });
        let others =
            self.stage.holders(dataset, partition).iter().filter(|&&holder| holder != self.executor_id());
        others.filter_map(|&holder| self.stage.executor_address(holder)).find_map(|address| {
            let fetched = self
                .services
                .peers
                .fetch(&address, id.clone(), &self.kill)
                .and_then(|block| self.download(block));
            fetched
                .inspect_err(|error| tracing::debug!(dataset, partition, %address, "not cached: {error}"))
                .ok()
        })
    }

    fn download(&self, block: ChunkReader) -> io::Result<FileRange> {
        let mut file = self.services.scratch.spill_file()?;
        meter::unmetered(|| block.into_chunks().try_for_each(|chunk| file.append(&chunk?)))?;
        let copy = file.end_run();
        FrameReader::verify(&mut copy.clone()).map(|()| copy)
    }

    /// Has one other executor keep a copy of a partition that is cached here: on another host if possible.
    pub fn replicate(&self, dataset_id: u32, partition: u32, placement: Placement) {
        let Some(here) = self.stage.executor_address(self.executor_id()) else { return };
        let others = self.stage.spec.executors.keys().filter(|&&executor| executor != self.executor_id());
        let mut targets: Vec<Address> =
            others.filter_map(|&other| self.stage.executor_address(other)).collect();
        fastrand::shuffle(&mut targets);
        targets.sort_by_key(|target| target.host == here.host);

        let request = proto::ReplicateRequest {
            partition: Some(proto::PartitionId { dataset_id, partition }),
            from_address: here.to_string(),
            memory: placement.memory,
            disk: placement.disk,
        };
        let peers = &self.services.peers;
        let copy_to = |target: &Address| {
            wait(&peers.runtime, &self.kill, peers.client(target)?.replicate(request.clone()))
        };
        if !targets.iter().take(2).any(|target| copy_to(target).is_ok()) {
            tracing::info!(dataset_id, partition, "no other executor took a replica");
        }
    }

    pub fn executor_id(&self) -> u32 {
        self.services.identity.executor_id
    }
}
