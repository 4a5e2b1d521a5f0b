//! `FILESYSTEM` mode: whoever holds a lock in the recovery directory leads.

mod directory;

use std::sync::Arc;
use std::time::Duration;
use std::{future, panic};

use firesteel_conf::{Conf, keys};
use firesteel_rpc::Address;
use tokio::sync::Mutex;
use tracing::info;

use self::directory::{Directory, Locked};
use crate::election::Rival;
use crate::lease::Lease;
use crate::{Change, Record, RecoveryError, Term, term};

const KEY: &str = "spark.deploy.recoveryDirectory";
const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub(crate) struct Candidate {
    directory: Directory,
    address: Address,
    has_said_standby: bool,
}

enum Attempt {
    Won(Term, Vec<Record>),
    Lost { leader: Option<Address> },
}

impl Candidate {
    pub(crate) fn new(conf: &Conf, address: Address) -> Result<Self, RecoveryError> {
        let wanted = "a directory that outlives the master, such as /var/lib/firesteel/recovery";
        let path = conf.get(&keys::RECOVERY_DIR).ok_or(RecoveryError::Unset {
            mode: "FILESYSTEM",
            key: KEY,
            wanted,
        })?;
        Ok(Self { directory: Directory::prepare(&path)?, address, has_said_standby: false })
    }

    pub(crate) async fn win(&mut self, rival: &Rival) -> Result<(Term, Vec<Record>), RecoveryError> {
        loop {
            let (directory, address) = (self.directory.clone(), self.address.clone());
            match unblocked(move || attempt(&directory, &address)).await? {
                Attempt::Won(term, records) => {
                    self.has_said_standby = false;
                    return Ok((term, records));
                }
                Attempt::Lost { leader } => rival.set(leader),
            }
            if !std::mem::replace(&mut self.has_said_standby, true) {
                info!("Another master holds {}; standing by until it ends", self.directory.path().display());
            }
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }
}

fn attempt(directory: &Directory, address: &Address) -> Result<Attempt, RecoveryError> {
    let Some(locked) = directory.try_lock()? else {
        return Ok(Attempt::Lost { leader: directory.leader() });
    };
    let epoch = locked.begin_term(address)?;
    let records = locked.load()?;
    let lease = Lease::indefinite();
    let store = Store { locked: Arc::new(Mutex::new(locked)), lease: lease.clone() };
    Ok(Attempt::Won(Term::new(epoch, lease, term::Store::Filesystem(store)), records))
}

pub(crate) struct Store {
    /// A commit takes its guard along to its thread, so that even an abandoned one is neither overtaken by the next
    /// nor outlives the lock on the directory.
    locked: Arc<Mutex<Locked>>,
    lease: Lease,
}

impl Store {
    pub(crate) async fn commit(&self, changes: Vec<Change>) -> Result<(), RecoveryError> {
        let (locked, lease) = (self.locked.clone().lock_owned().await, self.lease.clone());
        unblocked(move || {
            for change in &changes {
                if locked.is_displaced() {
                    lease.end();
                }
                if !lease.is_held() {
                    return Err(RecoveryError::Deposed);
                }
                locked.apply(change)?;
            }
            locked.sync_records()
        })
        .await
    }

    /// Waits until no commit is under way.
    pub(crate) async fn idle(&self) {
        drop(self.locked.lock().await);
    }
}

async fn unblocked<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await {
        Ok(result) => result,
        Err(error) if error.is_panic() => panic::resume_unwind(error.into_panic()),
        // The runtime is shutting down, and is about to drop this task too.
        Err(_) => future::pending().await,
    }
}
