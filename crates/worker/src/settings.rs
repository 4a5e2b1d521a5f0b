//! What an operator can choose about a worker.

use std::path::PathBuf;
use std::time::Duration;

use firesteel_blocks::Binaries;
use firesteel_rpc::{Address, MasterUrl, Network};
use firesteel_web::Access;

use crate::Housekeeping;

#[derive(Clone, Debug)]
pub struct Settings {
    pub master: MasterUrl,
    /// As advertised. The caller holds the port, which keeps the worker's id unique.
    pub address: Address,
    pub web_port: u16,
    pub cores: u32,
    pub memory_mb: u64,
    /// Holds executors' output and the cache of binaries. Workers may share it.
    pub work_dir: PathBuf,
    /// Hold executors' scratch directories. Workers may share them.
    pub local_dirs: Vec<PathBuf>,
    /// The path of `firesteel-executor`.
    pub executor_program: PathBuf,
    pub driver_terminate_timeout: Duration,
    pub network: Network,
    pub access: Access,
    pub housekeeping: Housekeeping,
}

impl Settings {
    pub(crate) fn binary_cache(&self) -> Binaries {
        Binaries::cache(self.work_dir.join("binaries"))
    }
}
