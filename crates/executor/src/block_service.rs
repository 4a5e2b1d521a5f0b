//! The `Blocks` service, which the driver and every executor offer.

use std::io;
use std::sync::Arc;

use firesteel_rpc::pieces;
use firesteel_rpc::proto::blocks_server::{Blocks, BlocksServer};
use firesteel_rpc::proto::{self, block_id};
use firesteel_storage::{BlockId, Chunks, ShuffleStore};
use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use tonic::{Request, Response, Status};

use crate::services::{from_wire, to_wire};
use crate::shuffle_service::ShuffleChunks;
use crate::{BlockWriter, KillSwitch, Placement, Services};

/// What a process has to offer. `open` and `replicate` may block.
pub trait BlockSource: Send + Sync + 'static {
    fn open(&self, id: &block_id::Id) -> io::Result<Chunks>;

    fn shuffles(&self) -> Option<Arc<ShuffleStore>> {
        None
    }

    fn locate(&self, _piece: proto::PieceId) -> Vec<String> {
        Vec::new()
    }

    fn replicate(&self, _request: &proto::ReplicateRequest) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

impl BlockSource for Services {
    fn open(&self, id: &block_id::Id) -> io::Result<Chunks> {
        from_wire(id).and_then(|id| self.blocks.get(id)).ok_or(io::ErrorKind::NotFound)?.chunks()
    }

    fn shuffles(&self) -> Option<Arc<ShuffleStore>> {
        Some(self.shuffles.clone())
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

pub struct BlockService(Arc<dyn BlockSource>);

impl BlockService {
    pub fn server(source: Arc<dyn BlockSource>) -> BlocksServer<Self> {
        BlocksServer::new(Self(source))
    }
}

#[tonic::async_trait]
impl Blocks for BlockService {
    type FetchStream = BoxStream<'static, Result<proto::Chunk, Status>>;
    type FetchShuffleStream = BoxStream<'static, Result<proto::ShuffleChunk, Status>>;

    async fn fetch(&self, request: Request<proto::BlockId>) -> Result<Response<Self::FetchStream>, Status> {
        let id = request.into_inner().id.ok_or_else(|| Status::invalid_argument("no block was named"))?;
        let source = self.0.clone();
        let chunks = blocking(move || source.open(&id)).await?;
        let bounded = chunks.flat_map(|chunk| -> Vec<_> {
            match chunk {
                Ok(data) => pieces(data).map(|(data, _)| Ok(proto::Chunk { data })).collect(),
                Err(error) => vec![Err(error)],
            }
        });
        Ok(Response::new(pull(bounded)))
    }

    async fn fetch_shuffle(
        &self,
        request: Request<proto::ShuffleRequest>,
    ) -> Result<Response<Self::FetchShuffleStream>, Status> {
        let store =
            self.0.shuffles().ok_or_else(|| Status::not_found("this process has no shuffle files"))?;
        Ok(Response::new(pull(ShuffleChunks::new(store, request.into_inner()).map(Ok))))
    }

    async fn locate(&self, request: Request<proto::PieceId>) -> Result<Response<proto::Holders>, Status> {
        Ok(Response::new(proto::Holders { addresses: self.0.locate(request.into_inner()) }))
    }

    async fn replicate(
        &self,
        request: Request<proto::ReplicateRequest>,
    ) -> Result<Response<proto::Replicated>, Status> {
        let source = self.0.clone();
        blocking(move || source.replicate(request.get_ref())).await?;
        Ok(Response::new(proto::Replicated {}))
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T, Status> {
    Ok(tokio::task::spawn_blocking(work).await.map_err(io::Error::other)??)
}

/// Takes one item at a time on a blocking thread, so that a reader who is slow holds no thread.
fn pull<T: Send + 'static>(
    items: impl Iterator<Item = io::Result<T>> + Send + 'static,
) -> BoxStream<'static, Result<T, Status>> {
    stream::try_unfold(items, |mut items| {
        blocking(move || Ok(items.next().transpose()?.map(|item| (item, items))))
    })
    .boxed()
}
