//! The shell around [`Cluster`](crate::Cluster): its ports, and its turns as standby and as leader.

mod desk;
mod leader;
mod rest;
mod streams;
mod submissions;
mod uploads;

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use firesteel_blocks::BlockService;
use firesteel_conf::Conf;
use firesteel_recovery::{Election, RecoveryError, Term};
use firesteel_rpc::proto::master_server::MasterServer;
use firesteel_rpc::proto::submissions_server::SubmissionsServer;
use firesteel_rpc::{Listener, Network};
use firesteel_web::{Access, MasterSnapshot, Routes, SnapshotRequests};
use tokio::sync::{mpsc, watch};
use tokio::time::sleep;

use self::desk::{Desk, Input};
use self::uploads::Uploads;
use crate::Settings;
use crate::record::{Record, RecordError};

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
}

/// The master's ends of its channels to the ports.
struct Inboxes {
    inputs: mpsc::Receiver<Input>,
    snapshots: SnapshotRequests<MasterSnapshot>,
}

impl Master {
    pub fn new(conf: &Conf, settings: Settings, network: Network) -> Result<Self, ServeError> {
        Ok(Self {
            access: Access::new(conf, &network, &settings.address.host),
            election: Election::new(conf, settings.address.clone(), network.credential().cloned())?,
            uploads: Arc::new(Uploads::new(conf, &settings.address)),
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
        let desk = Arc::new(Desk::new(inbox, epoch.subscribe(), self.uploads.clone()));
        let rpc = self
            .network
            .server()
            .add_service(MasterServer::new(streams::Service::new(desk.clone(), self.network.timeout())))
            .add_service(SubmissionsServer::new(submissions::Service(desk.clone())))
            .add_service(BlockService::server(self.uploads.clone()))
            .serve_with_incoming(ports.rpc.incoming());

        let (state, snapshots) = firesteel_web::json_routes();
        let rest = rest::routes(desk);
        let web = firesteel_web::serve(
            ports.web,
            self.access.clone(),
            rest.clone().merge(Routes { state, ..Routes::default() }),
        );
        let rest = ports.rest.map(|port| firesteel_web::serve(port, self.access.clone(), rest));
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
            Err(error) = self.take_turns(Inboxes { inputs, snapshots }, &epoch, &mut term) => Err(error),
            Err(error) = rpc => Err(error.into()),
            (never, ..) = futures_util::future::join4(web, rest, mirror, announce) => match never {},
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
        mut inboxes: Inboxes,
        epoch: &watch::Sender<Option<u64>>,
        held: &mut Option<Term>,
    ) -> Result<Infallible, ServeError> {
        loop {
            let (term, stored) = inboxes.stand_by(&self.settings, self.election.win()).await?;
            let term = held.insert(term);
            let records = decode(stored)?;
            tracing::info!("leading");
            epoch.send_replace(Some(term.epoch()));
            let cause = leader::lead(&self.settings, term, records, &mut inboxes, &self.uploads).await;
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
            inboxes.stand_by(&self.settings, resignation).await;
        }
    }
}

impl Inboxes {
    /// Turns everyone away until `wait` is over. Dropping an input ends its stream or its request.
    async fn stand_by<T>(&mut self, settings: &Settings, wait: impl Future<Output = T>) -> T {
        let mut wait = pin!(wait);
        loop {
            tokio::select! {
                biased;
                outcome = &mut wait => return outcome,
                Some(_) = self.inputs.recv() => {}
                Some(reply) = self.snapshots.recv() => {
                    drop(reply.send(MasterSnapshot { url: settings.address.master_url(), ..MasterSnapshot::default() }));
                }
            }
        }
    }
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
