//! The `Blocks` service, over whatever a process has to offer.

use std::io;
use std::sync::Arc;

use firesteel_rpc::pieces;
use firesteel_rpc::proto::blocks_server::{Blocks, BlocksServer};
use firesteel_rpc::proto::{self, block_id};
use firesteel_storage::{Chunks, ShuffleStore};
use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use tonic::{Request, Response, Status};

use crate::shuffle_chunks::ShuffleChunks;

/// What a process has to offer. `open`, `replicate` and `remove_shuffle` may block.
pub trait BlockSource: Send + Sync + 'static {
    fn open(&self, id: &block_id::Id) -> io::Result<Chunks>;

    fn shuffles(&self, _request: &proto::ShuffleRequest) -> Option<Arc<ShuffleStore>> {
        None
    }

    fn remove_shuffle(&self, _request: &proto::RemoveShuffleRequest) {}

    fn locate(&self, _piece: proto::PieceId) -> Vec<String> {
        Vec::new()
    }

    fn replicate(&self, _request: &proto::ReplicateRequest) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

pub struct BlockService(Arc<dyn BlockSource>);

impl BlockService {
    pub fn server(source: Arc<dyn BlockSource>) -> BlocksServer<Self> {
        BlocksServer::new(Self(source))
    }

    fn store(&self, request: &proto::ShuffleRequest) -> io::Result<Arc<ShuffleStore>> {
        let gone = || {
            io::Error::new(
                io::ErrorKind::NotFound,
                "this process does not have that executor's shuffle files",
            )
        };
        self.0.shuffles(request).ok_or_else(gone)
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
        let store = self.store(request.get_ref())?;
        Ok(Response::new(pull(ShuffleChunks::new(store, request.into_inner()).map(Ok))))
    }

    async fn audit(
        &self,
        request: Request<proto::AuditRequest>,
    ) -> Result<Response<proto::AuditReport>, Status> {
        let proto::AuditRequest { outputs, deep } = request.into_inner();
        let outputs = outputs.unwrap_or_default();
        let store = self.store(&outputs)?;
        let lost_task_ids =
            blocking(move || Ok(store.audit(outputs.shuffle_id, outputs.map_task_ids, deep))).await?;
        Ok(Response::new(proto::AuditReport { lost_task_ids }))
    }

    async fn remove_shuffle(
        &self,
        request: Request<proto::RemoveShuffleRequest>,
    ) -> Result<Response<proto::ShuffleRemoved>, Status> {
        let source = self.0.clone();
        blocking(move || {
            source.remove_shuffle(request.get_ref());
            Ok(Response::new(proto::ShuffleRemoved {}))
        })
        .await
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
