//! The binaries and files of cluster-mode drivers. A standby keeps copies of those that the leader needs.

use std::convert::Infallible;
use std::error::Error;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use firesteel_blocks::{Allowance, Binaries, BlockSource, ReceiveError};
use firesteel_conf::{Conf, RecoveryMode, keys};
use firesteel_rpc::proto::submissions_client::SubmissionsClient;
use firesteel_rpc::proto::{DriverDescription, UploadsRequest, block_id};
use firesteel_rpc::{Address, Network, binary, root_cause};
use firesteel_storage::{Chunks, FileRange};
use futures_util::Stream;
use tokio::sync::{Semaphore, watch};
use tokio::task::spawn_blocking;
use tokio::time::sleep;
use tokio_stream::StreamExt;

use super::own_directory;
use crate::Denial;

/// More wait for their turn.
const CONCURRENT_UPLOADS: usize = 4;
const SILENCE_LIMIT: Duration = Duration::from_secs(60);
/// What no driver needs is kept for its submission to follow, and then for as long as there is room.
const SPARE: Allowance = Allowance { files: 256, bytes: 2 << 30, grace: Duration::from_secs(3600) };
const MIRROR_PAUSE: Duration = Duration::from_secs(1);

pub(super) struct Uploads {
    store: Binaries,
    max_size: u64,
    capacity: u64,
    /// In order.
    needed: watch::Sender<Vec<String>>,
    turns: Semaphore,
}

impl Uploads {
    pub(super) fn new(conf: &Conf, master: &Address) -> Self {
        let mode = conf.get(&keys::RECOVERY_MODE);
        let directory = conf.get(&keys::UPLOAD_DIR).unwrap_or_else(|| own_directory(conf, master, "uploads"));
        Self {
            store: if mode == RecoveryMode::None {
                Binaries::cache(directory)
            } else {
                Binaries::durable(directory)
            },
            max_size: conf.get(&keys::MAX_UPLOAD_SIZE),
            capacity: conf.get(&keys::UPLOAD_CAPACITY),
            needed: watch::Sender::default(),
            turns: Semaphore::new(CONCURRENT_UPLOADS),
        }
    }

    pub(super) fn set_needed<'a>(&self, hashes: impl Iterator<Item = &'a String>) {
        let hashes: Vec<_> = hashes.cloned().collect();
        if *self.needed.borrow() != hashes {
            self.needed.send_replace(hashes);
        }
    }

    pub(super) fn watch_needed(&self) -> watch::Receiver<Vec<String>> {
        self.needed.subscribe()
    }

    pub(super) fn check_size(&self, bytes: u64) -> Result<(), Denial> {
        if bytes > self.max_size { Err(self.too_large()) } else { Ok(()) }
    }

    fn too_large(&self) -> Denial {
        Denial::TooLarge(format!(
            "an upload may have {} bytes (firesteel.master.maxUploadSize). Build with --release, or strip the binary",
            self.max_size
        ))
    }

    /// Returns the hash.
    pub(super) async fn receive(
        &self,
        chunks: impl Stream<Item = Result<Bytes, ReceiveError>>,
    ) -> Result<String, Denial> {
        let _turn = self.turns.acquire().await;
        let room = self.capacity.saturating_sub(self.trim().await);
        let silence = |_| Err(ReceiveError::Interrupted(format!("nothing came for {SILENCE_LIMIT:?}")));
        let chunks = chunks.timeout(SILENCE_LIMIT).map(|chunk| chunk.unwrap_or_else(silence));
        self.store.receive(chunks, room.min(self.max_size)).await.map_err(|error| match error {
            ReceiveError::TooLarge(_) if self.max_size <= room => self.too_large(),
            ReceiveError::TooLarge(_) => Denial::OverLimit(format!(
                "the master has room for {room} more bytes of uploads (firesteel.master.uploadCapacity). One is freed an \
                 hour after its last use, unless a driver needs it"
            )),
            ReceiveError::Store { .. } => {
                Denial::OverLimit(format!("the master {error}. Mend that, or set firesteel.master.uploadDirectory"))
            }
            _ => Denial::Invalid(format!("the upload broke off: {error}")),
        })
    }

    /// Returns the bytes that are left.
    async fn trim(&self) -> u64 {
        let (store, needed) = (self.store.clone(), self.needed.borrow().clone());
        let allowance =
            Allowance { bytes: SPARE.bytes.min(self.capacity.saturating_sub(self.max_size)), ..SPARE };
        let is_needed = move |hash: &str| needed.binary_search_by(|it| it.as_str().cmp(hash)).is_ok();
        spawn_blocking(move || store.trim(allowance, is_needed)).await.unwrap_or_default()
    }

    /// Whether all that the driver names is here, and its binary is a job.
    pub(super) async fn check(&self, driver: &DriverDescription) -> Result<(), Denial> {
        let (store, binary, files) = (self.store.clone(), driver.binary_hash.clone(), driver.files.clone());
        let check = move || {
            let open = |hash: &str| {
                store.open(hash).map_err(|error| {
                    format!("the master has no upload {hash:.64} ({error}): upload it again")
                })
            };
            files.values().try_for_each(|hash| open(hash).map(drop))?;
            match binary::is_job(open(&binary)?) {
                Ok(true) => Ok(()),
                Ok(false) => Err("the upload is not a Firesteel binary. Firesteel runs no jars and no scripts: a job is a \
                                  Rust program that calls `firesteel::init()`"
                    .to_owned()),
                Err(error) => Err(format!("the master cannot read the upload: {error}")),
            }
        };
        spawn_blocking(check).await.unwrap_or_else(|error| Err(error.to_string())).map_err(Denial::Invalid)
    }

    /// Copies what the other master that leads needs, whenever there is one.
    pub(super) async fn mirror(
        self: Arc<Self>,
        network: Network,
        mut rival: watch::Receiver<Option<Address>>,
    ) -> Infallible {
        loop {
            let leader = rival.borrow_and_update().clone();
            let follow = async {
                let Some(leader) = leader else { return std::future::pending().await };
                let mut last_cause = None;
                loop {
                    let cause = self.follow(&network, &leader).await.err().map(|error| root_cause(&*error));
                    if let Some(cause) = cause.as_ref().filter(|_| cause != last_cause) {
                        tracing::info!(
                            "cannot copy uploads from the leader at {leader}: {cause}. Still trying"
                        );
                    }
                    last_cause = cause;
                    sleep(MIRROR_PAUSE).await;
                }
            };
            tokio::select! {
                never = follow => return never,
                Ok(()) = rival.changed() => {}
            }
        }
    }

    async fn follow(&self, network: &Network, leader: &Address) -> Result<(), Box<dyn Error + Send + Sync>> {
        let channel = network.connect(leader).await?;
        let mut lists =
            SubmissionsClient::new(channel.clone()).watch_uploads(UploadsRequest {}).await?.into_inner();
        while let Some(list) = lists.message().await? {
            self.set_needed(list.hashes.iter());
            for hash in list.hashes.iter().filter(|hash| !self.store.contains(hash)) {
                match self.store.fetch(channel.clone(), hash).await {
                    Ok(_) => tracing::info!("copied the upload {hash} from the leader"),
                    Err(ReceiveError::Missing) => {}
                    Err(error) => return Err(error.into()),
                }
                self.trim().await;
            }
        }
        Ok(())
    }
}

impl BlockSource for Uploads {
    fn open(&self, id: &block_id::Id) -> io::Result<Chunks> {
        let block_id::Id::Binary(hash) = id else { return Err(io::ErrorKind::NotFound.into()) };
        let file = self.store.open(hash)?;
        let len = file.metadata()?.len();
        Ok(FileRange::new(Arc::new(file), 0..len).into_chunks())
    }
}
