//! The driver's stream to whichever master leads, opened again for as long as the application lives.

use std::sync::Arc;
use std::time::Duration;

use firesteel_conf::{Conf, keys};
use firesteel_rpc::proto::master_client::MasterClient;
use firesteel_rpc::proto::{self, from_application, to_application};
use firesteel_rpc::{Claim, Leader, LeaderSearch, Network, root_cause};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Code, Status, Streaming};

use super::Inbox;
use super::event_loop::Input;
use crate::{Error, Result};

/// Between two tries at what looks like the leader.
pub(super) const RETRY_PAUSE: Duration = Duration::from_millis(100);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(20);
/// A master that is slower than this learns of the application's end from its broken stream.
pub(super) const FAREWELL_TIMEOUT: Duration = Duration::from_secs(1);

enum Order {
    Send(Box<from_application::Message>),
    Hold(proto::HeldExecutor),
}

pub(super) struct MasterLink {
    orders: mpsc::UnboundedSender<Order>,
    keeper: JoinHandle<()>,
}

impl MasterLink {
    pub(super) async fn register(
        network: &Network,
        masters: &Arc<LeaderSearch>,
        conf: &Conf,
        request: proto::RegisterApplication,
        inbox: Inbox,
    ) -> Result<(Self, proto::ApplicationRegistered)> {
        let url = masters.url();
        let (patience, started) = (conf.get(&keys::MASTER_CONNECT_TIMEOUT), Instant::now());
        let (stream, registered) = loop {
            let leader = masters.leader_within(patience, network.timeout()).await.map_err(|reason| {
                Error::cluster(format!("{reason}. To run without a cluster, use `--master local[*]`"))
            })?;
            match Stream::open(masters, leader, from_application::Message::Register(request.clone())).await {
                Ok(opened) => break opened,
                Err(status) if is_refusal(&status) || started.elapsed() > network.timeout() => {
                    let cause = root_cause(&status);
                    return Err(Error::cluster(format!(
                        "the master at {url} refused the application: {cause}"
                    )));
                }
                Err(_) => sleep(RETRY_PAUSE).await,
            }
        };
        let (orders, to_do) = mpsc::unbounded_channel();
        let keeper = Keeper { claim: Claim::new(request, &registered), to_do, inbox, leaving: None };
        Ok((Self { orders, keeper: tokio::spawn(keeper.run(masters.clone(), stream)) }, registered))
    }

    /// What is sent while there is no master is made up for when the application resumes.
    pub(super) fn send(&self, message: from_application::Message) {
        drop(self.orders.send(Order::Send(Box::new(message))));
    }

    /// An executor has registered with the driver.
    pub(super) fn hold(&self, executor: proto::HeldExecutor) {
        drop(self.orders.send(Order::Hold(executor)));
    }

    /// Waits for the master to close the stream, so that its status is current when the job exits.
    pub(super) async fn unregister(self, killed: bool) {
        self.send(from_application::Message::Unregister(proto::UnregisterApplication { killed }));
        drop(timeout(FAREWELL_TIMEOUT, self.keeper).await);
    }
}

pub(super) fn is_refusal(status: &Status) -> bool {
    matches!(
        status.code(),
        Code::InvalidArgument | Code::FailedPrecondition | Code::ResourceExhausted | Code::OutOfRange
    )
}

struct Stream {
    leader: Leader,
    outgoing: mpsc::UnboundedSender<proto::FromApplication>,
    incoming: Streaming<proto::ToApplication>,
}

impl Stream {
    async fn open(
        masters: &LeaderSearch,
        leader: Leader,
        first: from_application::Message,
    ) -> Result<(Self, proto::ApplicationRegistered), Status> {
        let (outgoing, messages) = mpsc::unbounded_channel();
        drop(outgoing.send(proto::FromApplication { message: Some(first) }));
        let mut master = MasterClient::new(leader.channel.clone());
        let open = async {
            let mut incoming =
                master.attach_application(UnboundedReceiverStream::new(messages)).await?.into_inner();
            match incoming.message().await?.and_then(|first| first.message) {
                Some(to_application::Message::Registered(registered)) => Ok((incoming, registered)),
                _ => Err(Status::unavailable("it did not confirm the registration")),
            }
        };
        let (incoming, registered) = tokio::select! {
            opened = open => opened?,
            () = sleep(ANSWER_TIMEOUT) => return Err(Status::unavailable("no answer in time")),
            () = masters.superseded(&leader) => return Err(Status::unavailable("another master leads now")),
        };
        Ok((Self { leader, outgoing, incoming }, registered))
    }

    /// A broken stream shows on the receiving side.
    fn send(&self, message: from_application::Message) {
        drop(self.outgoing.send(proto::FromApplication { message: Some(message) }));
    }
}

/// The task behind a [`MasterLink`].
struct Keeper {
    claim: Claim,
    to_do: mpsc::UnboundedReceiver<Order>,
    inbox: Inbox,
    /// The application's goodbye, once it has said it.
    leaving: Option<proto::UnregisterApplication>,
}

impl Keeper {
    async fn run(mut self, masters: Arc<LeaderSearch>, mut stream: Stream) {
        while let Some(cause) = self.relay(&masters, stream).await {
            drop(self.inbox.send(Input::MasterLost(cause)));
            let Some(resumed) = self.resume(&masters).await else { return };
            tracing::warn!("carrying on with the master at {}", resumed.leader.address.master_url());
            drop(self.inbox.send(Input::MasterFound));
            stream = resumed;
        }
    }

    /// Returns why the stream broke, or `None` when the application is over.
    async fn relay(&mut self, masters: &LeaderSearch, mut stream: Stream) -> Option<String> {
        if let Some(goodbye) = self.leaving {
            stream.send(from_application::Message::Unregister(goodbye));
        }
        let leader = stream.leader.clone();
        let mut superseded = std::pin::pin!(masters.superseded(&leader));
        let cause = loop {
            tokio::select! {
                order = self.to_do.recv() => {
                    if let Some(message) = self.note(order?) {
                        stream.send(message);
                    }
                }
                next = stream.incoming.message() => match next {
                    Ok(Some(proto::ToApplication { message: Some(message) })) => self.hear(message)?,
                    Ok(Some(_)) => {}
                    Ok(None) => break "it closed the connection".to_owned(),
                    Err(status) => break root_cause(&status),
                },
                () = &mut superseded => break "another master leads now".to_owned(),
            }
        };
        self.leaving.is_none().then_some(cause)
    }

    /// `None` when the master has ended the application.
    fn hear(&mut self, message: to_application::Message) -> Option<()> {
        self.claim.received(&message);
        let goes_on = !matches!(message, to_application::Message::Removed(_));
        drop(self.inbox.send(Input::FromMaster(message)));
        goes_on.then_some(())
    }

    /// Gives what a master should now be told.
    fn note(&mut self, order: Order) -> Option<from_application::Message> {
        match order {
            Order::Hold(executor) => self.claim.hold(executor),
            Order::Send(message) => {
                self.claim.sent(&message);
                if let from_application::Message::Unregister(goodbye) = *message {
                    self.leaving = Some(goodbye);
                }
                return Some(*message);
            }
        }
        None
    }

    async fn resume(&mut self, masters: &LeaderSearch) -> Option<Stream> {
        loop {
            sleep(RETRY_PAUSE).await;
            let leader = loop {
                tokio::select! {
                    biased;
                    order = self.to_do.recv() => drop(self.note(order?)),
                    leader = masters.leader_however_late() => break leader,
                }
            };
            match Stream::open(masters, leader, self.claim.resume()).await {
                Ok((stream, _)) => return Some(stream),
                Err(status) if is_refusal(&status) => {
                    let reason = status.message().to_owned();
                    self.hear(to_application::Message::Removed(proto::ApplicationRemoved {
                        reason,
                        killed: false,
                    }))?;
                }
                Err(_) => {}
            }
        }
    }
}
