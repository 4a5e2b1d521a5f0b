//! The stream to the master, dialled again for as long as the worker lives.

use std::time::{Duration, Instant};

use firesteel_rpc::proto::master_client::MasterClient;
use firesteel_rpc::proto::{FromWorker, ToWorker, WorkerHeartbeat, from_worker, to_worker};
use firesteel_rpc::{Address, TransportError, root_cause};
use tokio::sync::mpsc;
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Code, Status, Streaming};

const FIRST_DELAY: Duration = Duration::from_millis(20);
/// Bounds how long a restarted master waits for its workers.
const LONGEST_DELAY: Duration = Duration::from_secs(1);
const REGISTRATION_TIMEOUT: Duration = Duration::from_secs(20);
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) enum LinkEvent {
    /// A new stream, on which the worker must now register.
    Opened(Outbox),
    Received(to_worker::Message),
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
    /// Before the master had answered.
    Unreachable(String),
    Lost(String),
}

impl From<Status> for Break {
    fn from(status: Status) -> Self {
        match status.code() {
            Code::FailedPrecondition => Self::Refused(status.message().to_owned()),
            _ => Self::Unreachable(root_cause(&status)),
        }
    }
}

pub(crate) struct Link {
    pub master: Address,
    pub network_timeout: Duration,
    pub events: mpsc::UnboundedSender<LinkEvent>,
}

impl Link {
    /// Returns only if the master refuses the worker, with its reason.
    pub(crate) async fn maintain(self) -> String {
        let url = self.master.master_url();
        let mut delay = FIRST_DELAY;
        let mut complained: Option<Instant> = None;
        loop {
            match self.attach().await {
                Break::Refused(reason) => return reason,
                Break::Lost(cause) => {
                    tracing::warn!("lost the master at {url}: {cause}. Registering again");
                    (delay, complained) = (FIRST_DELAY, None);
                }
                Break::Unreachable(cause)
                    if complained.is_none_or(|at| at.elapsed() >= COMPLAINT_INTERVAL) =>
                {
                    tracing::warn!(
                        "cannot register with the master at {url}: {cause}. Check that it runs, that this is \
                         the spark:// URL that it printed, and that its --host can be reached from here. \
                         Still trying"
                    );
                    complained = Some(Instant::now());
                }
                Break::Unreachable(_) => {}
            }
            // At random, so that a cluster's workers do not all return in the same instant.
            sleep(delay.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
            delay = LONGEST_DELAY.min(2 * delay);
        }
    }

    async fn attach(&self) -> Break {
        let (outbox, mut incoming, period) = match timeout(REGISTRATION_TIMEOUT, self.register()).await {
            Ok(Ok(registered)) => registered,
            Ok(Err(cause)) => return cause,
            Err(_) => return Break::Unreachable(format!("no answer in {REGISTRATION_TIMEOUT:?}")),
        };
        let mut heartbeats = interval(period);
        heartbeats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                _ = heartbeats.tick() => outbox.send(from_worker::Message::Heartbeat(WorkerHeartbeat {})),
                next = incoming.message() => match next {
                    Ok(Some(ToWorker { message: Some(message) })) => self.emit(LinkEvent::Received(message)),
                    Ok(Some(ToWorker { message: None })) => {}
                    Ok(None) => return Break::Lost("it has taken this worker for dead".into()),
                    Err(status) => return Break::Lost(root_cause(&status)),
                },
            }
        }
    }

    /// Returns both directions of the stream, and the time between heartbeats.
    async fn register(&self) -> Result<(Outbox, Streaming<ToWorker>, Duration), Break> {
        let channel =
            firesteel_rpc::connect(&self.master, self.network_timeout).await.map_err(
                |error| match error {
                    TransportError::Connect { cause, .. } => Break::Unreachable(cause),
                    other => Break::Unreachable(other.to_string()),
                },
            )?;
        let (sender, outgoing) = mpsc::unbounded_channel();
        let outbox = Outbox(sender);
        self.emit(LinkEvent::Opened(outbox.clone()));
        let mut client = MasterClient::new(channel);
        let mut incoming = client.attach_worker(UnboundedReceiverStream::new(outgoing)).await?.into_inner();
        let Some(to_worker::Message::Registered(answer)) =
            incoming.message().await?.and_then(|to| to.message)
        else {
            return Err(Break::Unreachable("it did not answer the registration".into()));
        };
        let period = Duration::from_millis(answer.heartbeat_interval_ms.max(1));
        self.emit(LinkEvent::Received(to_worker::Message::Registered(answer)));
        Ok((outbox, incoming, period))
    }

    fn emit(&self, event: LinkEvent) {
        // The worker drops the receiver only together with this link.
        let _ = self.events.send(event);
    }
}
