//! How the ports reach the master's loop.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use firesteel_rpc::Network;
use firesteel_rpc::proto::{DriverDescription, DriverStatus, ToApplication, ToWorker};
use firesteel_web::{MasterSnapshot, MasterState};
use tokio::sync::{Notify, mpsc, oneshot, watch};
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};
use tonic::Status;

use super::archive::{Archive, LOADED_LIFETIME};
use super::uploads::Uploads;
use crate::{Denial, Event, Link, Request};

/// So that a stream of short applications does not keep the master listing its archive.
const TRIM_PAUSE: Duration = Duration::from_millis(500);

pub(super) enum Input {
    Opened(Link, Outbox),
    Event(Link, Event),
    KillApplication(String),
    /// Is answered when what came before it has been carried out.
    Snapshot(oneshot::Sender<MasterSnapshot>),
    Request(Link, Request, oneshot::Sender<Result<DriverStatus, Denial>>),
}

/// Unbounded, so that one slow peer never stalls the master; a dead one is dropped by the transport's pings.
pub(super) enum Outbox {
    Worker(mpsc::UnboundedSender<Result<ToWorker, Status>>),
    Application(mpsc::UnboundedSender<Result<ToApplication, Status>>),
    Reply(oneshot::Sender<Result<DriverStatus, Denial>>),
}

pub(super) struct Desk {
    pub inbox: mpsc::Sender<Input>,
    /// `None` on a standby.
    pub epoch: watch::Receiver<Option<u64>>,
    pub uploads: Arc<Uploads>,
    pub archive: Arc<Archive>,
    /// A history file has been closed.
    pub history_recorded: Notify,
    pub network: Network,
    pub offers_kill: bool,
    pub links: AtomicU64,
}

impl Desk {
    pub(super) fn new_link(&self) -> Link {
        Link(self.links.fetch_add(1, Ordering::Relaxed))
    }

    pub(super) fn check_leading(&self) -> Result<(), Denial> {
        self.epoch.borrow().map(drop).ok_or(Denial::Standby)
    }

    pub(super) async fn ask(&self, request: Request) -> Result<DriverStatus, Denial> {
        let (reply, answer) = oneshot::channel();
        self.inbox
            .send(Input::Request(self.new_link(), request, reply))
            .await
            .map_err(|_| Denial::Standby)?;
        answer.await.unwrap_or(Err(Denial::Standby))
    }

    pub(super) async fn snapshot(&self) -> Result<MasterSnapshot, Denial> {
        let (reply, snapshot) = oneshot::channel();
        self.inbox.send(Input::Snapshot(reply)).await.map_err(|_| Denial::Standby)?;
        snapshot.await.map_err(|_| Denial::Standby)
    }

    /// Returns when the kill is on record. One that has ended already is left as it is.
    pub(super) async fn kill_application(&self, id: String) -> Result<(), Denial> {
        self.inbox.send(Input::KillApplication(id.clone())).await.map_err(|_| Denial::Standby)?;
        let snapshot = self.snapshot().await?;
        match snapshot.application(&id) {
            Some(app) if app.state.is_final() => Ok(()),
            None if snapshot.state != MasterState::Standby => Err(Denial::Unknown(format!(
                "the master knows no application {id:.64}: `firesteel-submit --status` lists them"
            ))),
            _ => Err(Denial::Standby),
        }
    }

    /// Keeps the archive within its limits, on disk and in memory.
    pub(super) async fn tend_archive(&self) -> Infallible {
        loop {
            if timeout(LOADED_LIFETIME, self.history_recorded.notified()).await.is_ok() {
                sleep(TRIM_PAUSE).await;
                if let Ok(snapshot) = self.snapshot().await
                    && snapshot.state != MasterState::Standby
                {
                    let (archive, running) =
                        (self.archive.clone(), snapshot.active_apps.into_iter().map(|app| app.id).collect());
                    drop(spawn_blocking(move || archive.trim(&running)).await);
                }
            }
            self.archive.unload_idle();
        }
    }

    pub(super) async fn submit(&self, driver: DriverDescription) -> Result<DriverStatus, Denial> {
        self.check_leading()?;
        self.uploads.check(&driver).await?;
        self.ask(Request::SubmitDriver(driver)).await
    }
}
