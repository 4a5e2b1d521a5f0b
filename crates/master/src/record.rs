//! What a master stores for its successor: one JSON document for each worker, application and driver.
//!
//! Records say whom to wait for. What runs where is learnt from the workers and applications themselves, so no
//! executor is ever written down. Every later release must read what this one writes: see `tests/records-1.jsonl`.

use firesteel_rpc::proto::{DriverDescription, DriverState};
use firesteel_rpc::{Address, binary};
use firesteel_web::ApplicationState;
use serde::{Deserialize, Serialize};

const VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Record {
    Worker(WorkerRecord),
    Application(AppRecord),
    Driver(Box<DriverRecord>),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WorkerRecord {
    pub id: String,
    pub address: Address,
    pub web_port: u16,
    pub cores: u32,
    pub memory_mb: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AppRecord {
    pub id: String,
    pub name: String,
    pub user: String,
    /// Empty in client mode.
    pub driver_id: String,
    pub executor_memory_mb: u64,
    pub submitted_ms: i64,
    pub end: Option<AppEnd>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AppEnd {
    pub state: ApplicationState,
    pub cores: u32,
    pub duration_ms: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DriverRecord {
    pub id: String,
    pub submitted_ms: i64,
    /// Once the driver has ended, without arguments, settings, environment and files, which may hold secrets.
    pub description: DriverDescription,
    pub state: DriverState,
    /// How often it has been placed.
    pub launches: u32,
    /// Of the latest placement, which is stored before the worker hears of it.
    pub worker: Option<WorkerRecord>,
    pub kill_requested: bool,
    /// Before the latest placement, and in all.
    pub earlier_restarts: u32,
    pub restarts: u32,
    pub message: String,
    pub exit_code: Option<u32>,
    pub ended_ms: Option<i64>,
}

#[derive(Debug, thiserror::Error)]
pub enum RecordError {
    #[error(
        "it is of format {0}, and this release reads up to {VERSION}: run the newer release that wrote it"
    )]
    Newer(u32),
    /// Only the place, since the parser's message may quote a secret.
    #[error("it is damaged at byte {}", .0.column())]
    Damaged(#[from] serde_json::Error),
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    content: T,
}

impl Record {
    /// Safe as the name of a file: the master makes the ids of applications and drivers, and hashes a worker's.
    pub fn name(&self) -> String {
        match self {
            Self::Worker(worker) => format!(
                "worker-{:.32}",
                binary::Hasher::new().update(worker.id.as_bytes()).finalize().to_hex()
            ),
            Self::Application(app) => app.id.clone(),
            Self::Driver(driver) => driver.id.clone(),
        }
    }

    pub fn encode(&self) -> serde_json::Result<Vec<u8>> {
        serde_json::to_vec(&Versioned { version: VERSION, content: self })
    }

    pub fn decode(data: &[u8]) -> Result<Self, RecordError> {
        #[derive(Deserialize)]
        struct Anything {}
        match serde_json::from_slice::<Versioned<Anything>>(data)?.version {
            ..=VERSION => Ok(serde_json::from_slice::<Versioned<Self>>(data)?.content),
            newer => Err(RecordError::Newer(newer)),
        }
    }
}
