//! The books as operators see them.

use firesteel_rpc::proto::{DriverState, DriverStatus};
use firesteel_web::{
    ApplicationState, ApplicationSummary, DriverSummary, MasterSnapshot, MasterState, WorkerState,
};
use jiff::{Timestamp, ZonedDateTime};

use super::applications::Application;
use super::drivers::Driver;
use super::ids::DriverKey;
use super::shortage::{Seeker, Shortage};
use super::{Cluster, Denial, Now};
use crate::record::{AppRecord, DriverRecord};

impl Cluster {
    pub fn snapshot(&self, now: Now) -> MasterSnapshot {
        let mut workers = self.workers.summaries();
        workers.extend(
            self.recovery.workers.values().map(|worker| worker.summary(WorkerState::Unknown, now.wall)),
        );
        let mut apps: Vec<_> =
            self.apps.iter().map(|(key, app)| (key, self.live_summary(app, now))).collect();
        apps.extend(self.recovery.apps.iter().map(|(key, app)| (key, self.app_summary(app, now))));
        apps.sort_by_key(|&(key, _)| key);
        let active = |driver: &Driver| self.driver_summary(&driver.record, self.active_status(driver));
        let completed = |record: &DriverRecord| self.driver_summary(record, record.status());
        MasterSnapshot {
            url: self.settings.address.master_url(),
            state: if self.recovery.is_awaiting_anyone() {
                MasterState::Recovering
            } else {
                MasterState::Alive
            },
            leader: None,
            workers,
            active_apps: apps.into_iter().map(|(_, summary)| summary).collect(),
            completed_apps: self.completed_apps.iter().map(|app| self.app_summary(app, now)).collect(),
            active_drivers: self.drivers.active.values().map(active).collect(),
            completed_drivers: self.drivers.completed.iter().map(completed).collect(),
        }
    }

    pub(super) fn driver_status(&self, id: &str) -> Result<DriverStatus, Denial> {
        let active = DriverKey::of(id).and_then(|key| self.drivers.active.get(&key));
        let completed =
            || self.drivers.completed.iter().find(|driver| driver.id == id).map(DriverRecord::status);
        active.map(|driver| self.active_status(driver)).or_else(completed).ok_or_else(|| {
            Denial::Unknown(format!(
                "the master knows no driver {id:.64}. An id looks like driver-20250304050607-0000, and the last {} that \
                 ended are remembered (spark.deploy.retainedDrivers)",
                self.settings.retained_drivers
            ))
        })
    }

    fn active_status(&self, Driver { record, worker }: &Driver) -> DriverStatus {
        let mut status = record.status();
        if record.state != DriverState::Running {
            let shortage = Shortage::of(record.size(), &self.workers);
            status.message =
                shortage.explain(Seeker::Driver, record.size(), &self.workers, &self.settings.address);
        } else if worker.is_none() {
            status.set_state(DriverState::Unknown);
        }
        status
    }

    fn driver_summary(&self, record: &DriverRecord, status: DriverStatus) -> DriverSummary {
        DriverSummary {
            program: record.description.program.clone(),
            user: record.description.user.clone(),
            cores: record.description.cores,
            memory_mb: record.description.memory_mb,
            supervise: record.description.supervise,
            submitted: self.date(record.submitted_ms),
            status,
        }
    }

    fn live_summary(&self, app: &Application, now: Now) -> ApplicationSummary {
        ApplicationSummary {
            cores: app.cores,
            duration_ms: app.age_ms(now),
            state: if app.executors_launched == 0 {
                ApplicationState::Waiting
            } else {
                ApplicationState::Running
            },
            waiting_reason: app.waiting.as_ref().map(|(_, reason)| reason.clone()),
            ..self.app_summary(&app.record(), now)
        }
    }

    fn app_summary(&self, app: &AppRecord, now: Now) -> ApplicationSummary {
        ApplicationSummary {
            id: app.id.clone(),
            name: app.name.clone(),
            user: app.user.clone(),
            driver_id: app.driver_id.clone(),
            cores: app.end.as_ref().map_or(0, |end| end.cores),
            executor_memory_mb: app.executor_memory_mb,
            submitted: self.date(app.submitted_ms),
            duration_ms: app.end.as_ref().map_or_else(|| app.age_ms(now), |end| end.duration_ms),
            state: app.end.as_ref().map_or(ApplicationState::Unknown, |end| end.state),
            waiting_reason: None,
        }
    }

    fn date(&self, ms: i64) -> ZonedDateTime {
        Timestamp::from_millisecond(ms).unwrap_or_default().to_zoned_datetime(self.settings.time_zone.clone())
    }
}

impl DriverRecord {
    fn status(&self) -> DriverStatus {
        let worker = self.worker.as_ref();
        DriverStatus {
            id: self.id.clone(),
            state: self.state.into(),
            worker_id: worker.map(|worker| worker.id.clone()).unwrap_or_default(),
            worker_address: worker.map(|worker| worker.address.to_string()).unwrap_or_default(),
            message: self.message.clone(),
            exit_code: self.exit_code,
            restarts: self.restarts,
        }
    }
}
