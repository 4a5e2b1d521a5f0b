//! What the master shows.

use firesteel_rpc::proto::DriverStatus;
use jiff::{Timestamp, ZonedDateTime};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default)]
pub struct MasterSnapshot {
    pub url: String,
    pub state: MasterState,
    /// On a standby: the URL of the master that leads, if one does.
    pub leader: Option<String>,
    pub workers: Vec<WorkerSummary>,
    /// In order of arrival.
    pub active_apps: Vec<ApplicationSummary>,
    /// In order of completion.
    pub completed_apps: Vec<ApplicationSummary>,
    pub active_drivers: Vec<DriverSummary>,
    pub completed_drivers: Vec<DriverSummary>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum MasterState {
    #[default]
    Standby,
    /// It leads, and has yet to hear from some of those whom the master before it knew.
    Recovering,
    Alive,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum WorkerState {
    Alive,
    /// Finishing its tasks before it leaves.
    Decommissioned,
    Dead,
    /// It has not yet reported to a new master.
    Unknown,
}

#[derive(Clone, Debug)]
pub struct WorkerSummary {
    pub id: String,
    pub host: String,
    pub port: u16,
    pub web_url: String,
    pub cores: u32,
    pub cores_used: u32,
    pub memory_mb: u64,
    pub memory_used_mb: u64,
    pub state: WorkerState,
    pub last_heartbeat: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum ApplicationState {
    Waiting,
    Running,
    Finished,
    Failed,
    Killed,
    /// It has not yet reported to a new master.
    Unknown,
}

#[derive(Clone, Debug)]
pub struct ApplicationSummary {
    pub id: String,
    pub name: String,
    pub user: String,
    /// Empty in client mode.
    pub driver_id: String,
    /// Held now or, for a completed application, at its end.
    pub cores: u32,
    pub executor_memory_mb: u64,
    pub submitted: ZonedDateTime,
    pub duration_ms: u64,
    pub state: ApplicationState,
    /// Why it has no executor.
    pub waiting_reason: Option<String>,
}

#[derive(Clone, Debug)]
pub struct DriverSummary {
    /// After its first line, the message may quote the driver's log.
    pub status: DriverStatus,
    pub program: String,
    pub user: String,
    pub cores: u32,
    pub memory_mb: u64,
    pub supervise: bool,
    pub submitted: ZonedDateTime,
}

/// Over the workers that are alive.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Capacity {
    pub workers: u64,
    pub cores: u64,
    pub cores_used: u64,
    pub memory_mb: u64,
    pub memory_used_mb: u64,
}

impl MasterSnapshot {
    pub(crate) fn capacity(&self) -> Capacity {
        let alive = self.workers.iter().filter(|worker| worker.state == WorkerState::Alive);
        alive.fold(Capacity::default(), |sum, worker| Capacity {
            workers: sum.workers + 1,
            cores: sum.cores + u64::from(worker.cores),
            cores_used: sum.cores_used + u64::from(worker.cores_used),
            memory_mb: sum.memory_mb + worker.memory_mb,
            memory_used_mb: sum.memory_used_mb + worker.memory_used_mb,
        })
    }

    pub fn application(&self, id: &str) -> Option<&ApplicationSummary> {
        self.active_apps.iter().chain(&self.completed_apps).find(|app| app.id == id)
    }
}

impl MasterState {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Standby => "STANDBY",
            Self::Recovering => "RECOVERING",
            Self::Alive => "ALIVE",
        }
    }
}

impl WorkerState {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Alive => "ALIVE",
            Self::Decommissioned => "DECOMMISSIONED",
            Self::Dead => "DEAD",
            Self::Unknown => "UNKNOWN",
        }
    }
}

impl ApplicationState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Waiting => "WAITING",
            Self::Running => "RUNNING",
            Self::Finished => "FINISHED",
            Self::Failed => "FAILED",
            Self::Killed => "KILLED",
            Self::Unknown => "UNKNOWN",
        }
    }

    pub fn is_final(self) -> bool {
        matches!(self, Self::Finished | Self::Failed | Self::Killed)
    }
}
