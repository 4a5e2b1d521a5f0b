//! Finding the master that leads, among those of a URL.
//!
//! A client watches every master all the time. So it hears of a new leader at once, even if the old one has only
//! fallen silent and its connection still looks sound.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tonic::transport::Channel;
use tonic::{Code, Status};

use crate::proto::master_client::MasterClient;
use crate::proto::{Role, RoleRequest};
use crate::{Address, MasterUrl, Network, PROTOCOL_VERSION, RELEASE, TransportError, root_cause};

const FIRST_DELAY: Duration = Duration::from_millis(20);
/// Bounds how long a restarted master waits to hear from its clients.
const LONGEST_DELAY: Duration = Duration::from_millis(500);
/// For a connection attempt to a host that is down, and for the first answer.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub struct Leader {
    pub address: Address,
    pub channel: Channel,
    epoch: u64,
}

/// Why one master cannot be used.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Obstacle {
    Unreachable(String),
    Standby,
    /// Something answers, but waiting will not make it a master that this process can talk to.
    Mismatch(String),
}

type Sighting = Result<Leader, Obstacle>;

/// Watches until it is dropped.
#[derive(Debug)]
pub struct LeaderSearch {
    url: MasterUrl,
    /// By position in the URL.
    sightings: watch::Receiver<Vec<Sighting>>,
    _watchers: JoinSet<()>,
}

impl LeaderSearch {
    /// Must be called on the runtime.
    pub fn start(network: &Network, url: &MasterUrl) -> Self {
        let silent = Err(Obstacle::Unreachable("no answer in time".to_owned()));
        let board = Arc::new(watch::Sender::new(vec![silent; url.addresses().len()]));
        let sightings = board.subscribe();
        let watchers = url.addresses().iter().cloned().enumerate().map(|(index, address)| {
            let board = board.clone();
            keep_watch(network.clone(), address, move |sighting| {
                board.send_modify(|all| all[index] = sighting)
            })
        });
        Self { url: url.clone(), sightings, _watchers: watchers.collect() }
    }

    pub fn url(&self) -> &MasterUrl {
        &self.url
    }

    /// Waits for as long as it takes. Fails, with the reason, only if no master could ever be talked to.
    pub async fn leader(&self) -> Result<Leader, String> {
        let is_hopeless = |sighting: &Sighting| matches!(sighting, Err(Obstacle::Mismatch(_)));
        let found = self.wait_for(|all| all.iter().any(Result::is_ok) || all.iter().all(is_hopeless)).await;
        found.ok_or_else(|| self.explain())
    }

    /// For a client that has work under way, and so outwaits even a master that was started wrongly.
    pub async fn leader_however_late(&self) -> Leader {
        loop {
            if let Some(leader) = self.wait_for(|all| all.iter().any(Result::is_ok)).await {
                return leader;
            }
        }
    }

    /// Gives up after `patience`; or if a standby has answered, so that an election is under way, after `election`.
    pub async fn leader_within(&self, patience: Duration, election: Duration) -> Result<Leader, String> {
        if let Ok(outcome) = timeout(patience, self.leader()).await {
            return outcome;
        }
        if !self.sightings.borrow().iter().any(|sighting| matches!(sighting, Err(Obstacle::Standby))) {
            return Err(self.explain());
        }
        tracing::warn!("waiting for one of the masters of {} to lead", self.url);
        timeout(election, self.leader()).await.unwrap_or_else(|_| Err(self.explain()))
    }

    /// Completes when a later leader than `present` has appeared.
    pub async fn superseded(&self, present: &Leader) {
        self.wait_for(|all| all.iter().flatten().any(|leader| leader.epoch > present.epoch)).await;
    }

    /// The latest leader, once `condition` holds.
    async fn wait_for(&self, condition: impl FnMut(&Vec<Sighting>) -> bool) -> Option<Leader> {
        let mut sightings = self.sightings.clone();
        let all = sightings.wait_for(condition).await.ok()?;
        all.iter().flatten().rev().max_by_key(|leader| leader.epoch).cloned()
    }

    /// Why there is no leader, as a sentence with a remedy.
    pub fn explain(&self) -> String {
        let sightings = self.sightings.borrow();
        let obstacles = || sightings.iter().map(|sighting| sighting.as_ref().err());
        let causes: Vec<_> = obstacles()
            .zip(self.url.addresses())
            .filter_map(|(obstacle, address)| match (obstacle?, sightings.len()) {
                (obstacle, 1) => Some(obstacle.to_string()),
                (obstacle, _) => Some(format!("{address}: {obstacle}")),
            })
            .collect();
        let remedy = if obstacles().any(|obstacle| matches!(obstacle, Some(Obstacle::Mismatch(_)))) {
            ""
        } else if obstacles().any(|obstacle| obstacle == Some(&Obstacle::Standby)) {
            ". List every master in the URL, as spark://HOST:PORT,HOST:PORT; if none leads, see their logs"
        } else {
            ". Start one with sbin/start-master.sh, use the URL that it prints, and check that its --host can be \
             reached from here"
        };
        format!("cannot reach the master at {}: {}{remedy}", self.url, causes.join("; "))
    }
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unreachable(cause) | Self::Mismatch(cause) => f.write_str(cause),
            Self::Standby => f.write_str("it is a standby"),
        }
    }
}

impl From<TransportError> for Obstacle {
    fn from(error: TransportError) -> Self {
        match error {
            TransportError::Mismatch { cause, .. } => Self::Mismatch(cause),
            TransportError::Connect { cause, .. } => Self::Unreachable(cause),
            other => Self::Unreachable(other.to_string()),
        }
    }
}

async fn keep_watch(network: Network, address: Address, report: impl Fn(Sighting)) {
    let mut delay = FIRST_DELAY;
    loop {
        let Err(obstacle) = watch_one(&network, &address, &report, &mut delay).await;
        report(Err(obstacle));
        // At random, so that a cluster's workers do not all return in the same instant.
        sleep(delay.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        delay = LONGEST_DELAY.min(2 * delay);
    }
}

async fn watch_one(
    network: &Network,
    address: &Address,
    report: &impl Fn(Sighting),
    delay: &mut Duration,
) -> Result<std::convert::Infallible, Obstacle> {
    let channel = network.connect(address).await?;
    let mut master = MasterClient::new(channel.clone());
    let mut roles = match timeout(ANSWER_TIMEOUT, master.watch_role(RoleRequest {})).await {
        Ok(Ok(roles)) => roles.into_inner(),
        Ok(Err(status)) => {
            network.check_need_of_credential(address).await?;
            return Err(not_a_master(&status));
        }
        Err(_) => return Err(not_a_master(&Status::deadline_exceeded("no answer in time"))),
    };
    while let Some(role) =
        roles.message().await.map_err(|status| Obstacle::Unreachable(root_cause(&status)))?
    {
        check_version(&role)?;
        *delay = FIRST_DELAY;
        let leader = |epoch| Leader { address: address.clone(), channel: channel.clone(), epoch };
        report(role.epoch.map(leader).ok_or(Obstacle::Standby));
    }
    Err(Obstacle::Unreachable("it is stopping".to_owned()))
}

fn check_version(role: &Role) -> Result<(), Obstacle> {
    if role.protocol_version == PROTOCOL_VERSION {
        return Ok(());
    }
    Err(Obstacle::Mismatch(format!(
        "it speaks protocol version {} (Firesteel {}), and this program version {PROTOCOL_VERSION} (Firesteel \
         {RELEASE}). Build both from the same release",
        role.protocol_version,
        role.release.escape_debug()
    )))
}

/// Only a gRPC server of another kind is sure to be none: a master that is dying fails calls as well.
fn not_a_master(status: &Status) -> Obstacle {
    let cause = format!(
        "it does not answer as a Firesteel master ({}); neither the web port nor a master of Apache Spark will do",
        root_cause(status)
    );
    if status.code() == Code::Unimplemented {
        Obstacle::Mismatch(cause)
    } else {
        Obstacle::Unreachable(cause)
    }
}
