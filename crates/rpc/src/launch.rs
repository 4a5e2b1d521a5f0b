//! What a worker tells the executor process that it starts.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::{Address, Credential, CredentialError, Network};

/// Holds the driver's id, in a process that a worker has started in cluster mode.
pub const DRIVER_VARIABLE: &str = "FIRESTEEL_DRIVER_ID";

/// Passed as JSON in [`Self::VARIABLE`] to `firesteel-executor`, and inherited by the application's binary,
/// which it becomes.
///
/// The worker also makes the process lead its own process group, and holds its standard input open.
/// The end of that input means that the worker is gone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ExecutorLaunch {
    pub app_id: String,
    pub executor_id: u32,
    pub driver: Address,
    pub worker_id: String,
    /// Where the worker serves shuffle files.
    pub worker: Address,
    /// Where the executor listens, and the name under which others reach it.
    pub host: String,
    pub cores: u32,
    pub memory_mb: u64,
    pub binary_hash: String,
    /// The worker's directory of binaries, each named by its hash.
    pub binary_cache: PathBuf,
    /// Directories for shuffle and spill files, which the worker makes and removes.
    pub scratch_dirs: Vec<PathBuf>,
    /// The worker's own. Without one, `host` is loopback or the cluster is open.
    pub credential_file: Option<PathBuf>,
}

impl ExecutorLaunch {
    pub const VARIABLE: &str = "FIRESTEEL_EXECUTOR";

    pub fn to_json(&self) -> serde_json::Result<String> {
        serde_json::to_string(self)
    }

    /// With default time-outs, since the application's settings come over it.
    pub fn network(&self) -> Result<Network, CredentialError> {
        let credential = self.credential_file.as_deref().map(Credential::load).transpose()?;
        Ok(Network::vouched_for(credential))
    }

    /// `None` unless a worker started this process.
    pub fn from_env() -> Option<serde_json::Result<Self>> {
        std::env::var(Self::VARIABLE).ok().map(|json| serde_json::from_str(&json))
    }
}
