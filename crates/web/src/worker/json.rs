//! A worker's `/json`, with the field names and types of Spark's, and its `/metrics`.

use firesteel_rpc::proto::{ExecutorSummary, WorkerSnapshot};
use serde_json::{Value, json};

use super::{cores_used, memory_used_mb};
use crate::metrics::Metrics;

pub(super) fn json(worker: &WorkerSnapshot) -> Value {
    let executor = |executor: &ExecutorSummary| {
        json!({
            "id": executor.id,
            "memory": executor.memory_mb,
            "resources": {},
            "appid": executor.app_id,
            "appdesc": {
                "name": executor.app_name,
                "cores": executor.app_max_cores.unwrap_or(0),
                "memoryperexecutor": executor.memory_mb,
                "resourcesperexecutor": [],
                "memoryperslave": executor.memory_mb,
                "resourcesperslave": [],
                "user": executor.user,
                "command": worker.executor_program,
            },
        })
    };
    json!({
        "id": worker.id,
        "masterurl": worker.master_url,
        "masterwebuiurl": worker.master_web_url,
        "cores": worker.cores,
        "coresused": cores_used(worker),
        "memory": worker.memory_mb,
        "memoryused": memory_used_mb(worker),
        "resources": {},
        "resourcesused": {},
        "executors": Value::from_iter(worker.executors.iter().map(executor)),
        "finishedexecutors": Value::from_iter(worker.finished_executors.iter().map(executor)),
    })
}

pub(super) fn metrics(worker: &WorkerSnapshot) -> Metrics {
    let mut metrics = Metrics::default();
    metrics.single("worker_registered", "1 while it is registered with a master.", u8::from(worker.attached));
    metrics.single("worker_cores", "Cores that it offers.", worker.cores);
    metrics.single("worker_cores_used", "Cores that executors and drivers hold.", cores_used(worker));
    metrics.single("worker_memory_bytes", "Memory that it offers.", worker.memory_mb << 20);
    metrics.single(
        "worker_memory_used_bytes",
        "Memory that executors and drivers hold.",
        memory_used_mb(worker) << 20,
    );
    metrics.single("worker_executors", "Executors that run.", worker.executors.len());
    metrics.single("worker_drivers", "Drivers that run.", worker.drivers.len());
    metrics
}
