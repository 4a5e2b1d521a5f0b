//! What a worker shows. As JSON it has the field names and types of Spark's `/json`.

use serde::{Serialize, Serializer};
use serde_json::json;

#[derive(Clone, Debug)]
pub struct WorkerSnapshot {
    pub id: String,
    pub master_url: String,
    /// Empty until the worker has registered.
    pub master_web_url: String,
    pub cores: u32,
    pub memory_mb: u64,
    pub executors: Vec<ExecutorSummary>,
    pub finished_executors: Vec<ExecutorSummary>,
    pub drivers: Vec<HostedDriverSummary>,
}

impl WorkerSnapshot {
    pub(crate) fn cores_used(&self) -> u64 {
        let executors = self.executors.iter().map(|executor| executor.cores);
        executors.chain(self.drivers.iter().map(|driver| driver.cores)).map(u64::from).sum()
    }

    pub(crate) fn memory_used_mb(&self) -> u64 {
        let executors = self.executors.iter().map(|executor| executor.memory_mb);
        executors.chain(self.drivers.iter().map(|driver| driver.memory_mb)).sum()
    }
}

#[derive(Clone, Debug)]
pub struct HostedDriverSummary {
    pub id: String,
    pub program: String,
    pub cores: u32,
    pub memory_mb: u64,
}

#[derive(Clone, Debug)]
pub struct ExecutorSummary {
    pub id: u32,
    pub app_id: String,
    pub cores: u32,
    pub memory_mb: u64,
    pub application: ApplicationDescription,
}

#[derive(Clone, Debug)]
pub struct ApplicationDescription {
    pub name: String,
    pub user: String,
    pub max_cores: Option<u32>,
    pub command: String,
}

impl Serialize for WorkerSnapshot {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let json = json!({
            "id": self.id,
            "masterurl": self.master_url,
            "masterwebuiurl": self.master_web_url,
            "cores": self.cores,
            "coresused": self.cores_used(),
            "memory": self.memory_mb,
            "memoryused": self.memory_used_mb(),
            "resources": {},
            "resourcesused": {},
            "executors": self.executors,
            "finishedexecutors": self.finished_executors,
        });
        json.serialize(serializer)
    }
}

impl Serialize for ExecutorSummary {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let json = json!({
            "id": self.id,
            "memory": self.memory_mb,
            "resources": {},
            "appid": self.app_id,
            "appdesc": {
                "name": self.application.name,
                "cores": self.application.max_cores.unwrap_or(0),
                "memoryperexecutor": self.memory_mb,
                "resourcesperexecutor": [],
                "memoryperslave": self.memory_mb,
                "resourcesperslave": [],
                "user": self.application.user,
                "command": self.application.command,
            },
        });
        json.serialize(serializer)
    }
}
