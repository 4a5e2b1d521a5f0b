//! How the ports reach the master's loop.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use firesteel_rpc::proto::{DriverDescription, DriverStatus, ToApplication, ToWorker};
use tokio::sync::{mpsc, oneshot, watch};
use tonic::Status;

use super::uploads::Uploads;
use crate::{Denial, Event, Link, Request};

pub(super) enum Input {
    Opened(Link, Outbox),
    Event(Link, Event),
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
    links: AtomicU64,
}

impl Desk {
    pub(super) fn new(
        inbox: mpsc::Sender<Input>,
        epoch: watch::Receiver<Option<u64>>,
        uploads: Arc<Uploads>,
    ) -> Self {
        Self { inbox, epoch, uploads, links: AtomicU64::new(0) }
    }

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

    pub(super) async fn submit(&self, driver: DriverDescription) -> Result<DriverStatus, Denial> {
        self.check_leading()?;
        self.uploads.check(&driver).await?;
        self.ask(Request::SubmitDriver(driver)).await
    }
}
