//! The `MasterStatus` service: drivers' histories coming in, and what `firesteel-submit` asks about the cluster.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;

use firesteel_rpc::pieces;
use firesteel_rpc::proto::master_status_server::MasterStatus;
use firesteel_rpc::proto::{
    ApplicationId, ApplicationKilled, Chunk, DescribeRequest, HistoryPiece, HistoryRecorded,
};
use firesteel_web::master::{Master, one_application, tables};
use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use tempfile::TempPath;
use tokio::task::spawn_blocking;
use tonic::{Request, Response, Status, Streaming};

use super::archive::{Archive, DRAFT_PREFIX};
use super::desk::Desk;

/// Far above what the default limits of a history come to.
const MAX_FILE_BYTES: u64 = 1 << 30;

pub(super) struct Service(pub Arc<Desk>);

/// A history file that is being written.
struct Recording {
    path: PathBuf,
    file: Option<File>,
    /// Where it is until it is up to date.
    draft: Option<TempPath>,
}

impl Recording {
    fn append(&mut self, archive: &Archive, piece: &HistoryPiece) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => {
                fs::create_dir_all(&archive.directory)?;
                let (file, draft) = tempfile::Builder::new()
                    .prefix(DRAFT_PREFIX)
                    .tempfile_in(&archive.directory)?
                    .into_parts();
                self.draft = Some(draft);
                none.insert(file)
            }
        };
        file.write_all(&piece.data)?;
        self.draft.take_if(|_| piece.current).map_or(Ok(()), |draft| Ok(draft.persist(&self.path)?))
    }
}

async fn record(desk: &Desk, mut stream: Streaming<HistoryPiece>) -> Result<(), Status> {
    let mut next = stream.message().await?;
    let path = next.as_ref().and_then(|first| desk.archive.path(&first.app_id));
    let path = path.ok_or_else(|| Status::invalid_argument("the application's id is malformed"))?;
    let (mut recording, mut bytes) = (Recording { path, file: None, draft: None }, 0);
    while let Some(piece) = next {
        desk.check_leading()?;
        bytes += piece.data.len() as u64;
        let limit = desk.archive.max_bytes.min(MAX_FILE_BYTES);
        if bytes > limit {
            return Err(Status::resource_exhausted(format!(
                "it has passed {limit} bytes: lower spark.ui.retainedTasks, or raise firesteel.history.maxSize on the master"
            )));
        }
        let archive = desk.archive.clone();
        let written = spawn_blocking(move || recording.append(&archive, &piece).map(|()| recording)).await;
        recording = written.map_err(io::Error::from).flatten().map_err(|error| {
            let directory = desk.archive.directory.display();
            Status::failed_precondition(format!(
                "it cannot write to {directory}: {error}. Set spark.eventLog.dir on the master"
            ))
        })?;
        next = stream.message().await?;
    }
    Ok(())
}

#[tonic::async_trait]
impl MasterStatus for Service {
    type DescribeStream = BoxStream<'static, Result<Chunk, Status>>;

    async fn record_history(
        &self,
        request: Request<Streaming<HistoryPiece>>,
    ) -> Result<Response<HistoryRecorded>, Status> {
        // A task of its own, since a handler is dropped when its driver dies.
        let (desk, (reply, outcome)) = (self.0.clone(), tokio::sync::oneshot::channel());
        tokio::spawn(async move {
            drop(reply.send(record(&desk, request.into_inner()).await));
            desk.history_recorded.notify_one();
        });
        outcome.await.map_err(|_| Status::unavailable("the master is stopping"))??;
        Ok(Response::new(HistoryRecorded {}))
    }

    async fn describe(
        &self,
        request: Request<DescribeRequest>,
    ) -> Result<Response<Self::DescribeStream>, Status> {
        self.0.check_leading()?;
        let (snapshot, id) = (self.0.snapshot_with_archive().await?, request.into_inner().app_id);
        let text = match snapshot.application(&id) {
            _ if id.is_empty() => tables(&snapshot),
            Some(app) => one_application(app),
            None => return Err(Status::not_found(format!("the master knows no application {id:.64}"))),
        };
        Ok(Response::new(stream::iter(pieces(text.into()).map(|(data, _)| Ok(Chunk { data }))).boxed()))
    }

    async fn kill_application(
        &self,
        request: Request<ApplicationId>,
    ) -> Result<Response<ApplicationKilled>, Status> {
        self.0.kill_application(request.into_inner().id).await?;
        Ok(Response::new(ApplicationKilled {}))
    }
}
