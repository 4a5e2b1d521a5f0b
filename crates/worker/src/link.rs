//! The stream to the master, dialled again for as long as the worker lives.

use std::sync::Arc;
use std::time::Duration;

use firesteel_rpc::proto::master_client::MasterClient;
use firesteel_rpc::proto::{FromWorker, ToWorker, WorkerHeartbeat, from_worker, to_worker};
use firesteel_rpc::{Leader, LeaderSearch, root_cause};
use tokio::sync::mpsc;
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Code, Status, Streaming};

use crate::WorkerError;

/// Between two tries at what looks like the leader.
const RETRY_PAUSE: Duration = Duration::from_millis(100);
const REGISTRATION_TIMEOUT: Duration = Duration::from_secs(20);
const FIRST_COMPLAINT: Duration = Duration::from_secs(1);
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) enum LinkEvent {
    /// A new stream, on which the worker must now register.
    Opened(Outbox),
    Received(Box<to_worker::Message>),
    Closed,
}

/// What is sent on a broken stream is lost; the next registration makes up for it.
#[derive(Clone)]
pub(crate) struct Outbox(mpsc::UnboundedSender<FromWorker>);

impl Outbox {
    pub(crate) fn send(&self, message: from_worker::Message) {
        let _ = self.0.send(FromWorker { message: Some(message) });
    }
}

enum Break {
    Refused(String),
    Lost(String),
}

impl From<Status> for Break {
    fn from(status: Status) -> Self {
        match status.code() {
            Code::FailedPrecondition => Self::Refused(status.message().to_owned()),
            _ => Self::Lost(root_cause(&status)),
        }
    }
}

pub(crate) struct Link {
    pub masters: Arc<LeaderSearch>,
    pub events: mpsc::UnboundedSender<LinkEvent>,
}

impl Link {
    /// Returns only if the master refuses the worker, or is from the start none that it can talk to.
    pub(crate) async fn maintain(self) -> WorkerError {
        let mut leader = match self.complaining(self.masters.leader()).await {
            Ok(leader) => leader,
            Err(reason) => return WorkerError::NoMaster(reason),
        };
        loop {
            let master_url = leader.address.master_url();
            let end = tokio::select! {
                end = self.attach(&leader) => end,
                () = self.masters.superseded(&leader) => Break::Lost("another master leads now".into()),
            };
            self.emit(LinkEvent::Closed);
            match end {
                Break::Refused(reason) => return WorkerError::Refused { master_url, reason },
                Break::Lost(cause) => {
                    tracing::warn!("lost the master at {master_url}: {cause}. Registering again")
                }
            }
            sleep(RETRY_PAUSE).await;
            leader = self.complaining(self.masters.leader_however_late()).await;
        }
    }

    async fn complaining<T>(&self, search: impl Future<Output = T>) -> T {
        let (mut search, mut patience) = (std::pin::pin!(search), FIRST_COMPLAINT);
        loop {
            match timeout(patience, &mut search).await {
                Ok(found) => return found,
                Err(_) => tracing::warn!("{}. Still trying", self.masters.explain()),
            }
            patience = COMPLAINT_INTERVAL;
        }
    }

    async fn attach(&self, leader: &Leader) -> Break {
        let (outbox, mut incoming, period) = match timeout(REGISTRATION_TIMEOUT, self.register(leader)).await
        {
            Ok(Ok(registered)) => registered,
            Ok(Err(cause)) => return cause,
            Err(_) => return Break::Lost(format!("no answer in {REGISTRATION_TIMEOUT:?}")),
        };
        tracing::info!("registered with {}", leader.address.master_url());
        let mut heartbeats = interval(period);
        heartbeats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                _ = heartbeats.tick() => outbox.send(from_worker::Message::Heartbeat(WorkerHeartbeat {})),
                next = incoming.message() => match next {
                    Ok(Some(ToWorker { message: Some(message) })) => self.emit(LinkEvent::Received(Box::new(message))),
                    Ok(Some(ToWorker { message: None })) => {}
                    Ok(None) => return Break::Lost("it has stepped down, or taken this worker for dead".into()),
                    Err(status) => return Break::Lost(root_cause(&status)),
                },
            }
        }
    }

    /// Returns both directions of the stream, and the time between heartbeats.
    async fn register(&self, leader: &Leader) -> Result<(Outbox, Streaming<ToWorker>, Duration), Break> {
        let (sender, outgoing) = mpsc::unbounded_channel();
        let outbox = Outbox(sender);
        self.emit(LinkEvent::Opened(outbox.clone()));
        let mut client = MasterClient::new(leader.channel.clone());
        let mut incoming = client.attach_worker(UnboundedReceiverStream::new(outgoing)).await?.into_inner();
        let Some(to_worker::Message::Registered(answer)) =
            incoming.message().await?.and_then(|to| to.message)
        else {
            return Err(Break::Lost("it did not answer the registration".into()));
        };
        let period = Duration::from_millis(answer.heartbeat_interval_ms.max(1));
        self.emit(LinkEvent::Received(Box::new(to_worker::Message::Registered(answer))));
        Ok((outbox, incoming, period))
    }

    fn emit(&self, event: LinkEvent) {
        // The worker drops the receiver only together with this link.
        let _ = self.events.send(event);
    }
}
