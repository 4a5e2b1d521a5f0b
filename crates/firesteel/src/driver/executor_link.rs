//! The `Driver` service: admits executors and carries their streams.

use std::time::Duration;

use firesteel_conf::{Conf, keys};
use firesteel_rpc::proto::{self, driver_server, from_executor, to_executor};
use firesteel_rpc::root_cause;
use firesteel_scheduler::ExecutorId;
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use tokio::sync::{mpsc, watch};
use tokio::time::timeout;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use super::Inbox;
use super::event_loop::Input;
use super::executors::{Attached, Link};

pub(super) struct ExecutorService {
    pub(super) inbox: Inbox,
    /// An executor can be quicker than the master's answer.
    pub(super) app_id: watch::Receiver<Option<String>>,
    pub(super) binary_hash: String,
    pub(super) conf: Conf,
}

impl ExecutorService {
    async fn admit(&self, first: Option<from_executor::Message>) -> Result<proto::RegisterExecutor, Status> {
        let Some(from_executor::Message::Register(executor)) = first else {
            return Err(Status::invalid_argument("an executor must register first"));
        };
        let mut app_id = self.app_id.clone();
        if !app_id.wait_for(Option::is_some).await.is_ok_and(|id| id.as_ref() == Some(&executor.app_id)) {
            return Err(Status::failed_precondition("it belongs to another application"));
        }
        // Plans hold addresses of code, which mean something else in any other binary.
        if executor.binary_hash != self.binary_hash {
            return Err(Status::failed_precondition("it runs a different binary"));
        }
        Ok(executor)
    }
}

#[tonic::async_trait]
impl driver_server::Driver for ExecutorService {
    type AttachExecutorStream = BoxStream<'static, Result<proto::ToExecutor, Status>>;

    async fn attach_executor(
        &self,
        request: Request<Streaming<proto::FromExecutor>>,
    ) -> Result<Response<Self::AttachExecutorStream>, Status> {
        let mut stream = request.into_inner();
        let executor = self.admit(stream.message().await?.and_then(|first| first.message)).await?;
        let id = ExecutorId(executor.executor_id);

        let (sender, orders) = mpsc::unbounded_channel();
        let settings = self.conf.entries().map(|(key, value)| (key.to_owned(), value.to_owned())).collect();
        drop(sender.send(to_executor::Message::Registered(proto::ExecutorRegistered { settings })));
        let proto::RegisterExecutor { host, address, cores, worker_id, worker_address, scratch_dirs, .. } =
            executor;
        let attached = Attached {
            id,
            host,
            address,
            worker_id,
            worker_address,
            scratch_dirs,
            cores,
            link: Link::Remote(sender),
        };
        self.inbox
            .send(Input::Attached(attached))
            .map_err(|_| Status::unavailable("the application has ended"))?;

        tokio::spawn(forward(id, stream, self.conf.get(&keys::NETWORK_TIMEOUT), self.inbox.clone()));
        let orders = UnboundedReceiverStream::new(orders)
            .map(|message| Ok(proto::ToExecutor { message: Some(message) }));
        Ok(Response::new(orders.boxed()))
    }
}

async fn forward(
    id: ExecutorId,
    mut stream: Streaming<proto::FromExecutor>,
    patience: Duration,
    inbox: Inbox,
) {
    let reason = loop {
        match timeout(patience, stream.message()).await {
            Ok(Ok(Some(proto::FromExecutor { message: Some(message) }))) => {
                drop(inbox.send(Input::FromExecutor(id, message)))
            }
            Ok(Ok(Some(_))) => {}
            Ok(Ok(None)) => break "it closed its connection".to_owned(),
            Ok(Err(status)) => break format!("its connection broke ({})", root_cause(&status)),
            Err(_) => break format!("it sent no heartbeat for {patience:?} (spark.network.timeout)"),
        }
    };
    drop(inbox.send(Input::Detached { id, reason }));
}
