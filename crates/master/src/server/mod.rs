//! The shell around [`Cluster`](crate::Cluster): its ports, and its turns as standby and as leader.

mod archive;
mod desk;
mod leader;
mod pages;
mod rest;
mod status;
mod streams;
mod submissions;
mod uploads;

use std::convert::Infallible;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use firesteel_blocks::BlockService;
use firesteel_conf::{Conf, RecoveryMode, keys};
use firesteel_recovery::{Election, RecoveryError, Term};
use firesteel_rpc::proto::master_server::MasterServer;
use firesteel_rpc::proto::master_status_server::MasterStatusServer;
use firesteel_rpc::proto::submissions_server::SubmissionsServer;
use firesteel_rpc::{Address, Listener, Network};
use firesteel_web::{Access, MasterSnapshot};
use jiff::Timestamp;
use tokio::sync::{Notify, mpsc, watch};
use tokio::time::sleep;

use self::archive::Archive;
use self::desk::{Desk, Input};
use self::uploads::Uploads;
use crate::record::{Record, RecordError};
use crate::{Settings, pause_before_leading};

/// Beyond this many waiting events, streams are not read.
const INBOX_CAPACITY: usize = 1024;
/// Between two terms, so that a full disk is not tried without a break, and a healthier master can get ahead.
const RESPITE: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    #[error("the master's port stopped serving: {0}")]
    Rpc(#[from] tonic::transport::Error),
    #[error(transparent)]
    Recovery(#[from] RecoveryError),
    #[error("cannot read the recovery record {name}: {source}")]
    Record { name: String, source: RecordError },
    #[error("cannot make {}: {source}. Set spark.eventLog.dir to a directory that the master can write", path.display())]
    History { path: PathBuf, source: std::io::Error },
}

#[derive(Debug)]
pub struct Ports {
    pub rpc: Listener,
    pub web: Listener,
    /// Serves `/v1/submissions` alone.
    pub rest: Option<Listener>,
}

pub struct Master {
    settings: Settings,
    network: Network,
    access: Access,
    election: Election,
    uploads: Arc<Uploads>,
    archive: Arc<Archive>,
    offers_kill: bool,
}

/// What the ports send, and what a standby tells them of itself.
struct Inbox {
    inputs: mpsc::Receiver<Input>,
    url: String,
    rival: watch::Receiver<Option<Address>>,
}

impl Master {
    pub fn new(conf: &Conf, settings: Settings, network: Network) -> Result<Self, ServeError> {
        Ok(Self {
            access: Access::new(conf, &network, &settings.address.host),
            election: Election::new(conf, settings.address.clone(), network.credential().cloned())?,
            uploads: Arc::new(Uploads::new(conf, &settings.address)),
            archive: Arc::new(Archive::new(conf, &settings.address)?),
            offers_kill: conf.get(&keys::UI_KILL_ENABLED),
            settings,
            network,
        })
    }

    /// Serves until `shutdown` completes. Calls `ready` when it first leads, or knows who does.
    ///
    /// Stopping ends no application and forgets no worker: they wait for the next master.
    pub async fn run(
        mut self,
        ports: Ports,
        ready: impl FnOnce(),
        shutdown: impl Future,
    ) -> Result<(), ServeError> {
        let (inbox, inputs) = mpsc::channel(INBOX_CAPACITY);
        let epoch = watch::Sender::new(None);
        let desk = Arc::new(Desk {
            inbox,
            epoch: epoch.subscribe(),
            uploads: self.uploads.clone(),
            archive: self.archive.clone(),
            history_recorded: Notify::new(),
            network: self.network.clone(),
            offers_kill: self.offers_kill,
            links: 0.into(),
        });
        let inbox = Inbox { inputs, url: self.settings.address.master_url(), rival: self.election.rival() };
        let rpc = self
            .network
            .server()
            .add_service(MasterServer::new(streams::Service::new(desk.clone(), self.network.timeout())))
            .add_service(SubmissionsServer::new(submissions::Service(desk.clone())))
            .add_service(MasterStatusServer::new(status::Service(desk.clone())))
            .add_service(BlockService::server(self.uploads.clone()))
            .serve_with_incoming(ports.rpc.incoming());

        let routes = || rest::routes(desk.clone()).merge(firesteel_web::master::routes(desk.clone()));
        let web = firesteel_web::serve(ports.web, self.access.clone(), routes);
        let rest = ports
            .rest
            .map(|port| firesteel_web::serve(port, self.access.clone(), || rest::routes(desk.clone())));
        let rest =
            async { if let Some(server) = rest { server.await } else { std::future::pending().await } };
        let mirror = self.uploads.clone().mirror(self.network.clone(), self.election.rival());

        let (mut leads, mut rival) = (epoch.subscribe(), self.election.rival());
        let announce = async {
            tokio::select! {
                _ = leads.wait_for(Option::is_some) => ready(),
                Ok(_) = rival.wait_for(Option::is_some) => ready(),
            }
            std::future::pending::<Infallible>().await
        };
        let mut term = None;
        let outcome = tokio::select! {
            Err(error) = self.take_turns(inbox, &epoch, &mut term) => Err(error),
            Err(error) = rpc => Err(error.into()),
            (never, ..) = futures_util::future::join5(web, rest, mirror, announce, desk.tend_archive()) => match never {},
            _ = shutdown => Ok(()),
        };
        if let Some(term) = term {
            term.resign().await;
        }
        self.election.withdraw().await;
        outcome
    }

    /// `held` has the term while there is one, so that the caller can resign from it.
    async fn take_turns(
        &mut self,
        mut inbox: Inbox,
        epoch: &watch::Sender<Option<u64>>,
        held: &mut Option<Term>,
    ) -> Result<Infallible, ServeError> {
        loop {
            let (term, stored) = inbox.stand_by(self.election.win()).await?;
            let term = held.insert(term);
            let records = decode(stored)?;
            if records.is_empty() && self.settings.may_have_predecessor {
                inbox.stand_by(sleep(pause_before_leading(Timestamp::now()))).await;
            }
            tracing::info!("leading");
            epoch.send_replace(Some(term.epoch()));
            let cause = leader::lead(&self.settings, term, records, &mut inbox.inputs, &self.uploads).await;
            epoch.send_replace(None);
            tracing::error!(
                "no longer leading: {cause}. Running jobs go on, and this master stands for election again"
            );
            let resignation = async {
                if let Some(term) = held.take() {
                    term.resign().await;
                }
                sleep(RESPITE).await;
            };
            inbox.stand_by(resignation).await;
        }
    }
}

impl Inbox {
    /// Turns everyone away until `wait` is over. Dropping an input ends its stream or its request.
    async fn stand_by<T>(&mut self, wait: impl Future<Output = T>) -> T {
        let mut wait = pin!(wait);
        loop {
            tokio::select! {
                biased;
                outcome = &mut wait => return outcome,
                Some(input) = self.inputs.recv() => if let Input::Snapshot(reply) = input {
                    let leader = self.rival.borrow().as_ref().map(Address::master_url);
                    drop(reply.send(MasterSnapshot { url: self.url.clone(), leader, ..MasterSnapshot::default() }));
                },
            }
        }
    }
}

/// For files of the master's own, so that a successor finds them where it can.
fn own_directory(conf: &Conf, master: &Address, name: &str) -> PathBuf {
    let shared =
        conf.get(&keys::RECOVERY_DIR).filter(|_| conf.get(&keys::RECOVERY_MODE) == RecoveryMode::Filesystem);
    shared.map(|directory| directory.join(name)).unwrap_or_else(|| {
        PathBuf::from(std::env::var_os("SPARK_HOME").unwrap_or_default())
            .join(format!("work/{name}-{}", master.port))
    })
}

/// A damaged record is left where it is, and costs only what it held. A newer one would be misread.
fn decode(stored: Vec<firesteel_recovery::Record>) -> Result<Vec<Record>, ServeError> {
    let mut records = Vec::new();
    for firesteel_recovery::Record { name, data } in stored {
        match Record::decode(&data) {
            Ok(record) => records.push(record),
            Err(source @ RecordError::Newer(_)) => return Err(ServeError::Record { name, source }),
            Err(error) => tracing::warn!("going on without the recovery record {name}: {error}"),
        }
    }
    Ok(records)
}
