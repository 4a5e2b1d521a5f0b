//! The shell around [`Cluster`]: turns streams and time into events, and actions into messages.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use firesteel_rpc::proto::master_server::{Master, MasterServer};
use firesteel_rpc::proto::{FromApplication, FromWorker, Role, RoleRequest, ToApplication, ToWorker};
use firesteel_rpc::{Listener, Network, PROTOCOL_VERSION, RELEASE};
use firesteel_web::{MasterSnapshot, SnapshotRequests};
use jiff::Timestamp;
use tokio::sync::mpsc;
use tokio::time::{MissedTickBehavior, interval, timeout};
use tokio_stream::StreamExt;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use crate::{Action, Cluster, Event, Link, Now, Settings};

/// Beyond this many waiting events, streams are not read.
const INBOX_CAPACITY: usize = 1024;

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error("the master's port stopped serving: {0}")]
    Rpc(#[from] tonic::transport::Error),
}

/// Runs a master until the future is dropped.
pub async fn serve(
    settings: Settings,
    network: Network,
    rpc: Listener,
    web: Listener,
    access: firesteel_web::Access,
) -> Result<(), ServeError> {
    let (inbox, inputs) = mpsc::channel(INBOX_CAPACITY);
    let service = Service { inbox, links_opened: AtomicU64::new(0), patience: network.timeout() };
    let rpc = network.server().add_service(MasterServer::new(service)).serve_with_incoming(rpc.incoming());
    let (state, snapshots) = firesteel_web::json_routes();
    let web = firesteel_web::serve(web, access, firesteel_web::Routes { state, ..Default::default() });
    tokio::select! {
        result = rpc => Ok(result?),
        never = web => match never {},
        () = drive(settings, inputs, snapshots) => Ok(()),
    }
}

enum Input {
    Opened(Link, Outbox),
    Event(Link, Event),
}

/// Unbounded, so that one slow peer never stalls the master; a dead one is dropped by the transport's pings.
enum Outbox {
    Worker(mpsc::UnboundedSender<Result<ToWorker, Status>>),
    Application(mpsc::UnboundedSender<Result<ToApplication, Status>>),
}

async fn drive(
    settings: Settings,
    mut inputs: mpsc::Receiver<Input>,
    mut snapshots: SnapshotRequests<MasterSnapshot>,
) {
    let started = Instant::now();
    let now = || Now { monotonic: started.elapsed(), wall: Timestamp::now() };
    let mut ticks = interval(settings.tick_interval());
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut cluster = Cluster::new(settings);
    let mut outboxes = HashMap::new();
    loop {
        let event = tokio::select! {
            input = inputs.recv() => match input {
                Some(Input::Opened(link, outbox)) => {
                    outboxes.insert(link, outbox);
                    continue;
                }
                Some(Input::Event(link, event)) if outboxes.contains_key(&link) => event,
                Some(Input::Event(..)) => continue,
                None => return,
            },
            Some(reply) = snapshots.recv() => {
                let _ = reply.send(cluster.snapshot(now()));
                continue;
            }
            _ = ticks.tick() => Event::Tick,
        };
        if let Event::Closed(link) = event {
            outboxes.remove(&link);
        }
        for action in cluster.handle(event, now()) {
            perform(action, &mut outboxes);
        }
    }
}

/// A send fails only on a broken stream, whose `Closed` event is then on its way.
fn perform(action: Action, outboxes: &mut HashMap<Link, Outbox>) {
    match action {
        Action::ToWorker(link, message) => {
            if let Some(Outbox::Worker(outbox)) = outboxes.get(&link) {
                let _ = outbox.send(Ok(ToWorker { message: Some(message) }));
            }
        }
        Action::ToApplication(link, message) => {
            if let Some(Outbox::Application(outbox)) = outboxes.get(&link) {
                let _ = outbox.send(Ok(ToApplication { message: Some(message) }));
            }
        }
        Action::Close(link) => drop(outboxes.remove(&link)),
        Action::Refuse(link, reason) => match outboxes.remove(&link) {
            Some(Outbox::Worker(outbox)) => drop(outbox.send(Err(Status::failed_precondition(reason)))),
            Some(Outbox::Application(outbox)) => drop(outbox.send(Err(Status::failed_precondition(reason)))),
            None => {}
        },
    }
}

struct Service {
    inbox: mpsc::Sender<Input>,
    links_opened: AtomicU64,
    /// How long a new stream may stay silent.
    patience: Duration,
}

impl Service {
    /// `to_event` gives `None` for a kind of message that this version does not know.
    fn attach<M: Send + 'static>(
        &self,
        mut stream: Streaming<M>,
        outbox: Outbox,
        to_event: fn(Link, M) -> Option<Event>,
    ) {
        let link = Link(self.links_opened.fetch_add(1, Ordering::Relaxed));
        let (inbox, patience) = (self.inbox.clone(), self.patience);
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

    type WatchRoleStream = tonic::codegen::BoxStream<Role>;

    async fn watch_role(&self, _: Request<RoleRequest>) -> Result<Response<Self::WatchRoleStream>, Status> {
        let role = Role { protocol_version: PROTOCOL_VERSION, release: RELEASE.into(), epoch: Some(0) };
        Ok(Response::new(Box::pin(tokio_stream::once(Ok(role)).chain(tokio_stream::pending()))))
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
