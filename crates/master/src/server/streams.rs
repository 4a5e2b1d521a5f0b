//! The `Master` service: the streams of workers and applications.

use std::sync::Arc;
use std::time::Duration;

use firesteel_rpc::proto::master_server::Master;
use firesteel_rpc::proto::{FromApplication, FromWorker, Role, RoleRequest, ToApplication, ToWorker};
use firesteel_rpc::{PROTOCOL_VERSION, RELEASE};
use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_stream::wrappers::{UnboundedReceiverStream, WatchStream};
use tonic::{Request, Response, Status, Streaming};

use super::desk::{Desk, Input, Outbox};
use crate::{Event, Link};

pub(super) struct Service {
    desk: Arc<Desk>,
    /// How long a new stream may stay silent.
    patience: Duration,
}

impl Service {
    pub(super) fn new(desk: Arc<Desk>, patience: Duration) -> Self {
        Self { desk, patience }
    }

    /// `to_event` gives `None` for a kind of message that this version does not know.
    fn attach<M: Send + 'static>(
        &self,
        mut stream: Streaming<M>,
        outbox: Outbox,
        to_event: fn(Link, M) -> Option<Event>,
    ) {
        let link = self.desk.new_link();
        let (inbox, patience) = (self.desk.inbox.clone(), self.patience);
        tokio::spawn(async move {
            inbox.send(Input::Opened(link, outbox)).await.ok()?;
            let mut next = timeout(patience, stream.message()).await.unwrap_or(Ok(None));
            while let Ok(Some(message)) = next {
                if let Some(event) = to_event(link, message) {
                    inbox.send(Input::Event(link, event)).await.ok()?;
                }
                next = stream.message().await;
            }
            inbox.send(Input::Event(link, Event::Closed(link))).await.ok()
        });
    }
}

#[tonic::async_trait]
impl Master for Service {
    type AttachWorkerStream = UnboundedReceiverStream<Result<ToWorker, Status>>;
    type AttachApplicationStream = UnboundedReceiverStream<Result<ToApplication, Status>>;
    type WatchRoleStream = BoxStream<'static, Result<Role, Status>>;

    async fn watch_role(&self, _: Request<RoleRequest>) -> Result<Response<Self::WatchRoleStream>, Status> {
        let role =
            |epoch| Ok(Role { protocol_version: PROTOCOL_VERSION, release: RELEASE.to_owned(), epoch });
        Ok(Response::new(WatchStream::new(self.desk.epoch.clone()).map(role).boxed()))
    }

    async fn attach_worker(
        &self,
        request: Request<Streaming<FromWorker>>,
    ) -> Result<Response<Self::AttachWorkerStream>, Status> {
        let (outbox, outgoing) = mpsc::unbounded_channel();
        self.attach(request.into_inner(), Outbox::Worker(outbox), |link, from| {
            Some(Event::FromWorker(link, from.message?))
        });
        Ok(Response::new(outgoing.into()))
    }

    async fn attach_application(
        &self,
        request: Request<Streaming<FromApplication>>,
    ) -> Result<Response<Self::AttachApplicationStream>, Status> {
        let (outbox, outgoing) = mpsc::unbounded_channel();
        self.attach(request.into_inner(), Outbox::Application(outbox), |link, from| {
            Some(Event::FromApplication(link, from.message?))
        });
        Ok(Response::new(outgoing.into()))
    }
}
