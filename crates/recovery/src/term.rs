//! One master's time as the leader.

use std::fmt;

use crate::lease::Lease;
use crate::{Change, FAREWELL, RecoveryError, filesystem, record, zookeeper};

/// The right to lead, and to change the records. Dropping it gives that up, without waiting as [`Term::resign`] does.
pub struct Term {
    epoch: u64,
    lease: Lease,
    store: Store,
}

pub(crate) enum Store {
    None,
    Filesystem(filesystem::Store),
    ZooKeeper(zookeeper::Store),
}

impl Term {
    pub(crate) fn new(epoch: u64, lease: Lease, store: Store) -> Self {
        Self { epoch, lease, store }
    }

    /// Greater than that of every earlier term of this store. With no store, 0.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    /// False from the moment that another master could be leading, and for good. Cheap.
    pub fn is_held(&self) -> bool {
        self.lease.is_held()
    }

    /// Completes when [`Term::is_held`] turns false. Cancel-safe.
    pub async fn lost(&self) {
        self.lease.ended().await;
    }

    /// Makes the changes durable, and never writes after another master has taken over.
    ///
    /// Each record changes atomically, but the whole does not: after a failure or a cancellation, any of the changes
    /// may have been made. The last change of a name wins, and commits take effect in the order of their first poll.
    pub async fn commit(&self, changes: Vec<Change>) -> Result<(), RecoveryError> {
        let changes = record::net_changes(changes)?;
        match &self.store {
            _ if !self.is_held() => Err(RecoveryError::Deposed),
            _ if changes.is_empty() => Ok(()),
            Store::None => Ok(()),
            Store::Filesystem(store) => store.commit(changes).await,
            Store::ZooKeeper(store) => store.commit(changes).await,
        }
    }

    /// Lets a standby take over at once. Takes a second at most.
    pub async fn resign(self) {
        self.lease.end();
        let release = async {
            match &self.store {
                Store::None => {}
                Store::Filesystem(store) => store.idle().await,
                Store::ZooKeeper(store) => store.closed().await,
            }
        };
        let _ = tokio::time::timeout(FAREWELL, release).await;
    }
}

impl Drop for Term {
    fn drop(&mut self) {
        self.lease.end();
    }
}

impl fmt::Debug for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Term").field("epoch", &self.epoch).field("is_held", &self.is_held()).finish()
    }
}
