//! Standing for leader.

use firesteel_conf::{Conf, RecoveryMode, keys};
use firesteel_rpc::{Address, Credential};
use tokio::sync::watch;

use crate::lease::Lease;
use crate::term::Store;
use crate::{FAREWELL, Record, RecoveryError, Term, filesystem, zookeeper};

/// One master's part in choosing a leader.
pub struct Election {
    candidate: Candidate,
    rival: Rival,
}

enum Candidate {
    Unopposed,
    Filesystem(filesystem::Candidate),
    ZooKeeper(zookeeper::Candidate),
}

impl Election {
    /// Checks the settings and the directory, but contacts no server. `address` is this master's.
    pub fn new(conf: &Conf, address: Address, credential: Option<Credential>) -> Result<Self, RecoveryError> {
        let candidate = match conf.get(&keys::RECOVERY_MODE) {
            RecoveryMode::None => Candidate::Unopposed,
            RecoveryMode::Filesystem => {
                Candidate::Filesystem(filesystem::Candidate::new(conf, address.clone())?)
            }
            RecoveryMode::ZooKeeper => {
                Candidate::ZooKeeper(zookeeper::Candidate::new(conf, address.clone(), credential)?)
            }
        };
        Ok(Self { candidate, rival: Rival { own: address, leader: watch::Sender::new(None) } })
    }

    /// The address of the other master that leads, while this one is a standby and knows it.
    pub fn rival(&self) -> watch::Receiver<Option<Address>> {
        self.rival.leader.subscribe()
    }

    /// Waits for as long as it takes to lead, and returns the records in the order of their names. It fails only for
    /// what waiting cannot mend. Cancel-safe, and may be called again after a term has ended.
    ///
    /// In ZooKeeper a cancelled call keeps its place in the queue, until the next call or [`Election::withdraw`].
    pub async fn win(&mut self) -> Result<(Term, Vec<Record>), RecoveryError> {
        let won = match &mut self.candidate {
            Candidate::Unopposed => Ok((Term::new(0, Lease::indefinite(), Store::None), Vec::new())),
            Candidate::Filesystem(candidate) => candidate.win(&self.rival).await,
            Candidate::ZooKeeper(candidate) => candidate.win(&self.rival).await,
        };
        self.rival.set(None);
        let (term, mut records) = won?;
        records.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok((term, records))
    }

    /// Stops standing, within a second. A term that was won is not affected.
    pub async fn withdraw(self) {
        if let Candidate::ZooKeeper(candidate) = self.candidate {
            let _ = tokio::time::timeout(FAREWELL, candidate.withdraw()).await;
        }
        self.rival.set(None);
    }
}

/// Tells the master who leads instead.
#[derive(Clone)]
pub(crate) struct Rival {
    own: Address,
    leader: watch::Sender<Option<Address>>,
}

impl Rival {
    pub(crate) fn set(&self, leader: Option<Address>) {
        // A store names this master itself until it has noticed that its predecessor here is dead.
        let leader = leader.filter(|leader| *leader != self.own);
        self.leader.send_if_modified(|known| std::mem::replace(known, leader.clone()) != leader);
    }
}
