//! The driver's stream to the master.

use std::fmt::Display;
use std::time::Duration;

use firesteel_conf::{Conf, keys};
use firesteel_rpc::proto::master_client::MasterClient;
use firesteel_rpc::proto::{self, from_application, to_application};
use firesteel_rpc::{Address, TransportError, root_cause};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::transport::Channel;
use tonic::{Code, Status};

use super::Inbox;
use super::event_loop::Input;
use crate::{Error, Result};

const RETRY_PAUSE: Duration = Duration::from_millis(200);
/// A master that is slower than this learns of the application's end from its broken stream.
const FAREWELL_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct MasterLink {
    outbox: mpsc::UnboundedSender<proto::FromApplication>,
    reader: JoinHandle<()>,
}

impl MasterLink {
    pub(super) async fn register(
        master: &Address,
        conf: &Conf,
        request: proto::RegisterApplication,
        inbox: Inbox,
    ) -> Result<(Self, proto::ApplicationRegistered)> {
        let deadline = Instant::now() + conf.get(&keys::MASTER_CONNECT_TIMEOUT);
        let mut client = MasterClient::new(dial(master, conf, deadline).await?);
        let (outbox, outgoing) = mpsc::unbounded_channel();
        drop(
            outbox
                .send(proto::FromApplication { message: Some(from_application::Message::Register(request)) }),
        );
        let attach = async {
            let mut stream =
                client.attach_application(UnboundedReceiverStream::new(outgoing)).await?.into_inner();
            match stream.message().await?.and_then(|first| first.message) {
                Some(to_application::Message::Registered(registered)) => Ok((stream, registered)),
                _ => Err(Status::unknown("it did not confirm the registration")),
            }
        };
        let answer = timeout(conf.get(&keys::MASTER_CONNECT_TIMEOUT), attach).await;
        let (mut stream, registered) = answer
            .unwrap_or_else(|_| Err(Status::deadline_exceeded("no answer in time")))
            .map_err(|status| refusal(master, &status))?;

        let reader = tokio::spawn(async move {
            let reason = loop {
                match stream.message().await {
                    Ok(Some(proto::ToApplication { message: Some(message) })) => {
                        drop(inbox.send(Input::FromMaster(message)))
                    }
                    Ok(Some(_)) => {}
                    Ok(None) => break "it closed the connection".to_owned(),
                    Err(status) => break root_cause(&status),
                }
            };
            drop(inbox.send(Input::MasterLost(reason)));
        });
        Ok((Self { outbox, reader }, registered))
    }

    pub(super) fn unreachable(master: &Address, cause: &dyn Display) -> Error {
        Error::cluster(format!(
            "cannot reach the master at {}: {cause}. Start one with sbin/start-master.sh and use the URL that it \
             prints, or run without a cluster by `--master local[*]`",
            master.master_url()
        ))
    }

    pub(super) fn send(&self, message: from_application::Message) {
        // The reader reports a broken stream.
        drop(self.outbox.send(proto::FromApplication { message: Some(message) }));
    }

    /// Waits for the master to close the stream, so that its status is current when the job exits.
    pub(super) async fn unregister(self, killed: bool) {
        self.send(from_application::Message::Unregister(proto::UnregisterApplication { killed }));
        drop(self.outbox);
        drop(timeout(FAREWELL_TIMEOUT, self.reader).await);
    }
}

async fn dial(master: &Address, conf: &Conf, deadline: Instant) -> Result<Channel> {
    let mut cause = "no answer in time".to_owned();
    while let Ok(attempt) =
        timeout_at(deadline, firesteel_rpc::connect(master, conf.get(&keys::NETWORK_TIMEOUT))).await
    {
        match attempt {
            Ok(channel) => return Ok(channel),
            Err(TransportError::Connect { cause: latest, .. }) => cause = latest,
            Err(other) => cause = other.to_string(),
        }
        if Instant::now() + RETRY_PAUSE >= deadline {
            break;
        }
        sleep(RETRY_PAUSE).await;
    }
    Err(MasterLink::unreachable(master, &cause))
}

fn refusal(master: &Address, status: &Status) -> Error {
    let (url, cause) = (master.master_url(), root_cause(status));
    Error::cluster(match status.code() {
        Code::InvalidArgument | Code::FailedPrecondition | Code::ResourceExhausted => {
            format!("the master at {url} refused the application: {cause}")
        }
        _ => format!(
            "{url} does not answer as a Firesteel master ({cause}). Use the spark:// URL that sbin/start-master.sh \
             prints: neither the web port nor a master of Apache Spark will do"
        ),
    })
}
