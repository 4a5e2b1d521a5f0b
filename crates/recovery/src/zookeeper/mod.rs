//! `ZOOKEEPER` mode: masters queue as ephemeral nodes, and the first in the queue leads.
//!
//! One task takes a master through one term, from connecting to closing. It alone holds the client, so the session,
//! and with it the place in the queue, ends as soon as the term does.

mod failure;
mod leader;
mod queue;
mod records;
mod settings;
mod tree;

use std::sync::Arc;
use std::time::{Duration, Instant};

use firesteel_conf::Conf;
use firesteel_rpc::{Address, Credential};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tracing::{info, warn};
use zookeeper_client::{Client, Error};

use self::failure::Failure;
use self::leader::Leader;
use self::settings::Settings;
use crate::election::Rival;
use crate::{Change, FAREWELL, Record, RecoveryError, Term, term};

const RETRY_INTERVAL: Duration = Duration::from_millis(100);
const RECONNECT_INTERVAL: Duration = Duration::from_millis(250);
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(30);

type Outcome = Result<(Term, Vec<Record>), RecoveryError>;
type Commit = (Vec<Change>, oneshot::Sender<Result<(), RecoveryError>>);

pub(crate) struct Candidate {
    settings: Arc<Settings>,
    campaign: Option<Campaign>,
}

/// Dropping it withdraws, or resigns a term that nobody has collected.
struct Campaign {
    outcome: oneshot::Receiver<Outcome>,
    task: JoinHandle<()>,
}

impl Candidate {
    pub(crate) fn new(
        conf: &Conf,
        address: Address,
        credential: Option<Credential>,
    ) -> Result<Self, RecoveryError> {
        Ok(Self { settings: Arc::new(Settings::new(conf, address, credential)?), campaign: None })
    }

    pub(crate) async fn win(&mut self, rival: &Rival) -> Outcome {
        loop {
            let campaign = self.campaign.get_or_insert_with(|| {
                let (report, outcome) = oneshot::channel();
                Campaign { outcome, task: tokio::spawn(run(self.settings.clone(), rival.clone(), report)) }
            });
            let outcome = (&mut campaign.outcome).await;
            self.campaign = None;
            match outcome {
                Ok(Ok((term, _))) if !term.is_held() => {}
                Ok(outcome) => return outcome,
                Err(_) => return Err(self.settings.refusal(&Error::ClientClosed)),
            }
        }
    }

    pub(crate) async fn withdraw(self) {
        if let Some(Campaign { outcome, task }) = self.campaign {
            drop(outcome);
            let _ = task.await;
        }
    }
}

/// A term's end of the line to its task.
pub(crate) struct Store(mpsc::UnboundedSender<Commit>);

impl Store {
    pub(crate) async fn commit(&self, changes: Vec<Change>) -> Result<(), RecoveryError> {
        let (reply, result) = oneshot::channel();
        let _ = self.0.send((changes, reply));
        result.await.unwrap_or(Err(RecoveryError::Deposed))
    }

    /// Waits until the session has been closed, or given up.
    pub(crate) async fn closed(&self) {
        self.0.closed().await;
    }
}

async fn run(settings: Arc<Settings>, rival: Rival, mut report: oneshot::Sender<Outcome>) {
    let mut session = None;
    let elected = tokio::select! {
        elected = persevere(&settings, &rival, &mut session) => Some(elected),
        () = report.closed() => None,
    };
    match (elected, session) {
        (Some(Ok((leader, records))), Some(client)) => {
            let (store, mut commits) = mpsc::unbounded_channel();
            let term =
                Term::new(leader.epoch(), leader.lease().clone(), term::Store::ZooKeeper(Store(store)));
            let _ = report.send(Ok((term, records)));
            leader.serve(&client, &settings, &mut commits).await;
            // Whoever waits for a commit need not wait for the session too.
            let refuse = async { while commits.recv().await.is_some() {} };
            let mut closing = std::pin::pin!(close(client));
            tokio::select! {
                () = &mut closing => {}
                () = refuse => closing.await,
            }
        }
        (elected, session) => {
            if let Some(client) = session {
                close(client).await;
            }
            if let Some(Err(error)) = elected {
                let _ = report.send(Err(error));
            }
        }
    }
}

/// Tries until this master leads, through as many sessions as it takes. The last is left in `session`.
async fn persevere(
    settings: &Settings,
    rival: &Rival,
    session: &mut Option<Client>,
) -> Result<(Leader, Vec<Record>), RecoveryError> {
    let mut complained: Option<Instant> = None;
    loop {
        let attempt = async {
            let client = match session.take().filter(|client| !client.state().is_terminated()) {
                Some(client) => session.insert(client),
                None => {
                    let client = session.insert(settings.connect().await?);
                    let (servers, granted) = (&settings.servers, client.session_timeout());
                    info!("Connected to ZooKeeper at {servers}, with a session time-out of {granted:?}");
                    client
                }
            };
            tree::prepare(client, settings).await?;
            let place = queue::wait_for_turn(client, settings, rival).await?;
            Leader::take_office(client, settings, place).await
        };
        let error = match attempt.await {
            Ok(elected) => return Ok(elected),
            Err(Failure::Fatal(error)) => return Err(error),
            Err(Failure::Client(Error::NoAuth)) => return Err(settings.wrong_credential()),
            Err(Failure::Client(error)) if failure::is_lasting(&error) => {
                return Err(settings.refusal(&error));
            }
            Err(Failure::Client(error)) => error,
        };
        rival.set(None);
        if complained.is_none_or(|at| at.elapsed() >= COMPLAINT_INTERVAL) {
            complained = Some(Instant::now());
            let servers = &settings.servers;
            warn!(
                "Cannot reach ZooKeeper at {servers} ({error}); this master keeps trying, and cannot lead till then"
            );
        }
        sleep(RECONNECT_INTERVAL).await;
    }
}

/// Dropping the client closes its session in the background, but the process may be about to exit.
async fn close(client: Client) {
    let mut states = client.state_watcher();
    drop(client);
    let closed = async {
        while !states.state().is_terminated() {
            states.changed().await;
        }
    };
    let _ = timeout(FAREWELL, closed).await;
}
