//! The master's `/metrics`.

use crate::metrics::Metrics;
use crate::{ApplicationSummary, MasterSnapshot};

pub(super) fn of(snapshot: &MasterSnapshot) -> Metrics {
    let (mut metrics, capacity) = (Metrics::default(), snapshot.capacity());
    metrics.by_state(
        "master_state",
        "1 for the state that the master is in.",
        &["ALIVE", "RECOVERING", "STANDBY"],
        [snapshot.state.name()].into_iter(),
    );
    metrics.by_state(
        "master_workers",
        "Workers, with the dead that are remembered.",
        &["ALIVE", "DECOMMISSIONED", "UNKNOWN", "DEAD"],
        snapshot.workers.iter().map(|worker| worker.state.name()),
    );
    metrics.single("master_cores", "Cores of live workers.", capacity.cores);
    metrics.single("master_cores_used", "Cores that executors and drivers hold.", capacity.cores_used);
    metrics.single("master_memory_bytes", "Memory of live workers.", u128::from(capacity.memory_mb) << 20);
    metrics.single(
        "master_memory_used_bytes",
        "Memory that executors and drivers hold.",
        u128::from(capacity.memory_used_mb) << 20,
    );
    metrics.by_state(
        "master_applications",
        "Applications, with the ended that are remembered.",
        &["WAITING", "RUNNING", "UNKNOWN", "FINISHED", "FAILED", "KILLED"],
        snapshot.active_apps.iter().chain(&snapshot.completed_apps).map(|app| app.state.name()),
    );
    metrics.by_state(
        "master_drivers",
        "Cluster-mode drivers, with the ended that are remembered.",
        &["SUBMITTED", "RUNNING", "RELAUNCHING", "UNKNOWN", "FINISHED", "FAILED", "KILLED", "ERROR"],
        snapshot.active_drivers.iter().chain(&snapshot.completed_drivers).map(|it| it.status.state().name()),
    );
    let mut by_application = |name: &str, help: &str, value: fn(&ApplicationSummary) -> f64| {
        metrics.family(name, help);
        for app in &snapshot.active_apps {
            metrics.sample(&[("id", &app.id), ("name", &app.name), ("user", &app.user)], value(app));
        }
    };
    by_application("application_cores", "Cores that a running application holds.", |app| app.cores.into());
    by_application("application_age_seconds", "Time since it was submitted.", |app| {
        app.duration_ms as f64 / 1e3
    });
    metrics
}
