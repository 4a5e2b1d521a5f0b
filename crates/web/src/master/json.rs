//! The master's `/json`, with the field names and types of Spark's.

use serde::{Serialize, Serializer};
use serde_json::json;

use crate::{ApplicationSummary, DriverSummary, MasterSnapshot, MasterState, WorkerSummary};

const JAVA_DATE: &str = "%a %b %d %H:%M:%S %Z %Y";

/// Spark's `resources` are GPUs and the like. We schedule none, but keep the fields for those who read them.
#[derive(Clone, Serialize)]
struct NoResources {}

impl Serialize for MasterSnapshot {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // Not a `Value`, so that only one of thousands of workers is held as a tree at a time.
        #[derive(Serialize)]
        struct Json<'a> {
            url: &'a str,
            workers: &'a [WorkerSummary],
            aliveworkers: u64,
            cores: u64,
            coresused: u64,
            memory: u64,
            memoryused: u64,
            resources: &'a [NoResources],
            resourcesused: &'a [NoResources],
            activeapps: &'a [ApplicationSummary],
            completedapps: &'a [ApplicationSummary],
            activedrivers: &'a [DriverSummary],
            completeddrivers: &'a [DriverSummary],
            status: MasterState,
        }
        let capacity = self.capacity();
        let resources = vec![NoResources {}; capacity.workers as usize];
        let json = Json {
            url: &self.url,
            workers: &self.workers,
            aliveworkers: capacity.workers,
            cores: capacity.cores,
            coresused: capacity.cores_used,
            memory: capacity.memory_mb,
            memoryused: capacity.memory_used_mb,
            resources: &resources,
            resourcesused: &resources,
            activeapps: &self.active_apps,
            completedapps: &self.completed_apps,
            activedrivers: &self.active_drivers,
            completeddrivers: &self.completed_drivers,
            status: self.state,
        };
        json.serialize(serializer)
    }
}

impl Serialize for WorkerSummary {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let json = json!({
            "id": self.id,
            "host": self.host,
            "port": self.port,
            "webuiaddress": self.web_url,
            "cores": self.cores,
            "coresused": self.cores_used,
            "coresfree": self.cores - self.cores_used,
            "memory": self.memory_mb,
            "memoryused": self.memory_used_mb,
            "memoryfree": self.memory_mb - self.memory_used_mb,
            "resources": {},
            "resourcesused": {},
            "resourcesfree": {},
            "state": self.state,
            "lastheartbeat": self.last_heartbeat.as_millisecond(),
        });
        json.serialize(serializer)
    }
}

impl Serialize for ApplicationSummary {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut json = json!({
            "id": self.id,
            "starttime": self.submitted.timestamp().as_millisecond(),
            "name": self.name,
            "cores": self.cores,
            "user": self.user,
            "memoryperexecutor": self.executor_memory_mb,
            "memoryperslave": self.executor_memory_mb,
            "resourcesperexecutor": [],
            "resourcesperslave": [],
            "submitdate": self.submitted.strftime(JAVA_DATE).to_string(),
            "state": self.state,
            "duration": self.duration_ms,
        });
        if let Some(reason) = &self.waiting_reason {
            json["waitingreason"] = json!(reason);
        }
        json.serialize(serializer)
    }
}

impl Serialize for DriverSummary {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let worker = Some(self.status.worker_id.as_str()).filter(|id| !id.is_empty());
        let json = json!({
            "id": self.status.id,
            "starttime": self.submitted.timestamp().as_millisecond().to_string(),
            "state": self.status.state(),
            "cores": self.cores,
            "memory": self.memory_mb,
            "resources": {},
            "submitdate": self.submitted.strftime(JAVA_DATE).to_string(),
            "worker": worker.unwrap_or("None"),
            "mainclass": self.program,
        });
        json.serialize(serializer)
    }
}

#[cfg(test)]
mod tests {
    use jiff::Timestamp;
    use jiff::tz::TimeZone;

    use super::*;
    use crate::{ApplicationState, WorkerState};

    /// Fields and formats as Spark 4.3 serves them.
    #[test]
    fn json_is_sparks() {
        let worker = WorkerSummary {
            id: "worker-20261218223808-127.0.0.1-40799".into(),
            host: "127.0.0.1".into(),
            port: 40799,
            web_url: "http://127.0.0.1:8081".into(),
            cores: 4,
            cores_used: 1,
            memory_mb: 4096,
            memory_used_mb: 1024,
            state: WorkerState::Alive,
            last_heartbeat: Timestamp::from_millisecond(1797634300957).unwrap(),
        };
        let app = ApplicationSummary {
            id: "app-20261218225206-0000".into(),
            name: "tiny-tasks".into(),
            user: "root".into(),
            driver_id: String::new(),
            cores: 2,
            executor_memory_mb: 4096,
            submitted: Timestamp::from_millisecond(1797634326281).unwrap().to_zoned_datetime(TimeZone::UTC),
            duration_ms: 9787,
            state: ApplicationState::Finished,
            waiting_reason: None,
        };
        let mut snapshot = MasterSnapshot {
            url: "spark://127.0.0.1:7077".into(),
            workers: vec![worker.clone()],
            active_apps: vec![],
            completed_apps: vec![app],
            state: MasterState::Alive,
            ..Default::default()
        };
        let expected = json!({
            "url": "spark://127.0.0.1:7077",
            "workers": [{
                "id": "worker-20261218223808-127.0.0.1-40799", "host": "127.0.0.1", "port": 40799,
                "webuiaddress": "http://127.0.0.1:8081", "cores": 4, "coresused": 1, "coresfree": 3,
                "memory": 4096, "memoryused": 1024, "memoryfree": 3072,
                "resources": {}, "resourcesused": {}, "resourcesfree": {},
                "state": "ALIVE", "lastheartbeat": 1797634300957u64,
            }],
            "aliveworkers": 1, "cores": 4, "coresused": 1, "memory": 4096, "memoryused": 1024,
            "resources": [{}], "resourcesused": [{}], "activeapps": [],
            "completedapps": [{
                "id": "app-20261218225206-0000", "starttime": 1797634326281u64, "name": "tiny-tasks",
                "cores": 2, "user": "root", "memoryperexecutor": 4096, "memoryperslave": 4096,
                "resourcesperexecutor": [], "resourcesperslave": [],
                "submitdate": "Fri Dec 18 22:52:06 UTC 2026", "state": "FINISHED", "duration": 9787,
            }],
            "activedrivers": [], "completeddrivers": [], "status": "ALIVE",
        });
        assert_eq!(json!(snapshot), expected);

        snapshot.workers.push(WorkerSummary { state: WorkerState::Dead, ..worker });
        for total in ["aliveworkers", "cores", "coresused", "memory", "memoryused"] {
            assert_eq!(json!(snapshot)[total], expected[total], "a dead worker counts towards {total}");
        }
    }
}
