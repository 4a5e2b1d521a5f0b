//! The `Submissions` service, which `firesteel-submit` calls in cluster mode.

use std::sync::Arc;

use firesteel_rpc::proto::submissions_server::Submissions;
use firesteel_rpc::proto::{
    Chunk, DriverDescription, DriverId, DriverStatus, Uploaded, Uploads, UploadsRequest,
};
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use tokio_stream::wrappers::WatchStream;
use tonic::{Request, Response, Status, Streaming};

use super::desk::Desk;
use crate::Denial;

pub(super) struct Service(pub Arc<Desk>);

impl From<Denial> for Status {
    fn from(denial: Denial) -> Self {
        match denial {
            Denial::Invalid(reason) => Self::invalid_argument(reason),
            Denial::Unknown(reason) => Self::not_found(reason),
            Denial::OverLimit(reason) | Denial::TooLarge(reason) => Self::resource_exhausted(reason),
            Denial::Standby => Self::unavailable(denial.to_string()),
        }
    }
}

#[tonic::async_trait]
impl Submissions for Service {
    type WatchUploadsStream = BoxStream<'static, Result<Uploads, Status>>;

    async fn upload(&self, request: Request<Streaming<Chunk>>) -> Result<Response<Uploaded>, Status> {
        self.0.check_leading()?;
        let chunks = request.into_inner().map_ok(|chunk| chunk.data).err_into();
        Ok(Response::new(Uploaded { hash: self.0.uploads.receive(chunks).await? }))
    }

    async fn submit(&self, request: Request<DriverDescription>) -> Result<Response<DriverStatus>, Status> {
        Ok(Response::new(self.0.submit(request.into_inner()).await?))
    }

    async fn status(&self, request: Request<DriverId>) -> Result<Response<DriverStatus>, Status> {
        Ok(Response::new(self.0.ask(crate::Request::DriverStatus(request.into_inner().id)).await?))
    }

    async fn kill(&self, request: Request<DriverId>) -> Result<Response<DriverStatus>, Status> {
        Ok(Response::new(self.0.ask(crate::Request::KillDriver(request.into_inner().id)).await?))
    }

    async fn watch_uploads(
        &self,
        _: Request<UploadsRequest>,
    ) -> Result<Response<Self::WatchUploadsStream>, Status> {
        self.0.check_leading()?;
        Ok(Response::new(
            WatchStream::new(self.0.uploads.watch_needed()).map(|hashes| Ok(Uploads { hashes })).boxed(),
        ))
    }
}
