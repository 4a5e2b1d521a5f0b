//! Leading: keeping the lease, and making commits.

use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::sleep;
use tracing::warn;
use zookeeper_client::{Client, Error, EventType};

use super::failure::Failure;
use super::records::{self, Writer};
use super::settings::Settings;
use super::{Commit, RETRY_INTERVAL, tree};
use crate::Record;
use crate::lease::{self, Lease};

const RENEWALS_PER_TIMEOUT: u32 = 8;
const REMOVED: &str = "its election node has been removed";

pub(super) struct Leader {
    node: String,
    epoch: u64,
    lease: Lease,
    writer: Writer,
}

impl Leader {
    /// `node` is this session's, and the first in the queue.
    pub(super) async fn take_office(
        client: &Client,
        settings: &Settings,
        node: String,
    ) -> Result<(Self, Vec<Record>), Failure> {
        // A newer master may have led while this one waited.
        tree::check_layout(client, settings).await?;
        tree::tighten(client, settings).await?;
        let epoch = client.check_stat(&node).await?.ok_or(Error::NoNode)?.czxid.unsigned_abs();
        let records = records::load(client, settings).await?;
        // The node is still there, so nobody else has written since the loading began.
        let lease = Lease::until(confirm(client, &node).await?);
        let writer = Writer::new(node.clone(), &records);
        Ok((Self { node, epoch, lease, writer }, records))
    }

    pub(super) fn epoch(&self) -> u64 {
        self.epoch
    }

    pub(super) fn lease(&self) -> &Lease {
        &self.lease
    }

    /// Returns when the term has ended.
    pub(super) async fn serve(
        self,
        client: &Client,
        settings: &Settings,
        commits: &mut mpsc::UnboundedReceiver<Commit>,
    ) {
        let Self { node, lease, mut writer, .. } = self;
        let write = async {
            while let Some((changes, reply)) = commits.recv().await {
                let _ = reply.send(writer.commit(client, settings, &lease, &changes).await);
            }
        };
        let cause = tokio::select! {
            biased;
            () = lease.ended() => lease.has_lapsed().then_some("its session was not confirmed in time"),
            cause = watch(client, &node) => Some(cause),
            cause = renew(client, &node, &lease) => Some(cause),
            () = write => None,
        };
        lease.end();
        if let Some(cause) = cause {
            warn!("This master has lost its place in ZooKeeper at {}: {cause}", settings.servers);
        }
    }
}

/// Returns the time until which no other master can lead, short of someone removing `node`.
///
/// Unlike a read or a sync, a multi-operation passes through ZooKeeper's leader and its quorum, so a server that is
/// itself cut off cannot answer it. The session then lasts a whole time-out from some moment after the request was
/// sent. A third of that is kept back, for clocks that differ and for servers to tell each other of the contact.
async fn confirm(client: &Client, node: &str) -> Result<Duration, Error> {
    let sent = lease::now();
    let mut check = client.new_multi_writer();
    check.add_check_version(node, records::ANY_VERSION)?;
    check.commit().await?;
    Ok(sent + client.session_timeout() * 2 / 3)
}

/// Returns why the lease can never be renewed again.
async fn renew(client: &Client, node: &str, lease: &Lease) -> &'static str {
    loop {
        match confirm(client, node).await {
            Ok(expiry) => {
                lease.renew(expiry);
                sleep(client.session_timeout() / RENEWALS_PER_TIMEOUT).await;
            }
            Err(Error::NoNode) => return REMOVED,
            Err(_) if client.state().is_terminated() => return "its session has expired",
            Err(_) => sleep(RETRY_INTERVAL).await,
        }
    }
}

/// Learns of the node's removal as soon as the standbys do, which the next renewal would not.
async fn watch(client: &Client, node: &str) -> &'static str {
    loop {
        match client.check_and_watch_stat(node).await {
            Ok((Some(_), watcher)) => {
                if watcher.changed().await.event_type == EventType::NodeDeleted {
                    return REMOVED;
                }
            }
            Ok((None, _)) => return REMOVED,
            Err(_) => sleep(RETRY_INTERVAL).await,
        }
    }
}
