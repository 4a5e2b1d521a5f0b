//! Making a worker that registers and our books agree. Launches, reports and kills may all have gone with a stream, or
//! with an earlier master.

use std::collections::BTreeSet;

use firesteel_rpc::proto::{
    ApplicationEnded, DriverReport, DriverState, ExecutorState, HostedDriver, LaunchDriver, RunningExecutor,
    to_worker,
};

use super::executors::{Executor, ExecutorKey};
use super::ids::{AppKey, DriverKey};
use super::recovery::Dependants;
use super::workers::WorkerKey;
use super::{Cluster, Now, validate};
use crate::placement::Resources;
use crate::record::DriverRecord;

/// What a worker says that it has.
pub(super) struct Inventory {
    pub executors: Vec<RunningExecutor>,
    pub drivers: Vec<HostedDriver>,
    pub served_app_ids: Vec<String>,
}

impl Cluster {
    pub(super) fn reconcile(&mut self, key: WorkerKey, inventory: Inventory, now: Now) {
        let Some(worker) = self.workers.get(key) else { return };
        let (id, mut executors, mut drivers) =
            (worker.id.clone(), worker.executors.clone(), worker.drivers.clone());
        let Dependants { apps, drivers: awaited } = self.recovery.dependants.remove(&id).unwrap_or_default();
        drivers.extend(awaited);

        for hosted in inventory.drivers {
            self.reconcile_driver(key, hosted, &mut drivers, now);
        }
        // A worker remembers a driver until it is told to forget it, so these never reached it.
        drivers.into_iter().for_each(|driver| self.requeue_driver(driver, now));

        for running in inventory.executors {
            let Some(name) = running.name else { continue };
            let size = Resources { cores: running.cores, memory_mb: running.memory_mb };
            let is_wanted = match self.find_executor(key, &name) {
                Some(known) => {
                    executors.remove(&known);
                    self.executor_started(known, now);
                    !self.is_unwanted(known)
                }
                None => ExecutorKey::of(&name).is_some_and(|executor| self.inherit(key, executor, size, now)),
            };
            if !is_wanted {
                self.tell_worker(key, to_worker::Message::Kill(name));
            }
        }
        let gone = "it was gone when its worker reconnected to the master";
        for executor in executors {
            self.executor_ended(executor, ExecutorState::Lost, gone.to_owned(), now);
        }

        for app_id in inventory.served_app_ids {
            let app = AppKey::of(&app_id);
            if let Some(app) = app.and_then(|app| self.apps.get_mut(&app)) {
                app.workers.insert(key);
            } else if let Some(app) = app.filter(|&app| self.app_may_return(app)) {
                self.app_ids.pass(app);
                self.recovery.unclaimed.entry(app).or_default().servers.insert(key);
            } else {
                self.tell_worker(key, to_worker::Message::ApplicationEnded(ApplicationEnded { app_id }));
            }
        }
        apps.into_iter().for_each(|app| self.settle_expectations(app, &id, Some(key), gone));
    }

    /// Books an executor of an earlier master, if its application wants it or may yet say so.
    fn inherit(&mut self, worker: WorkerKey, key: ExecutorKey, size: Resources, now: Now) -> bool {
        self.app_ids.pass(key.app);
        let is_expected = self.is_expected(key, worker);
        let may_be_claimed = !self.apps.contains_key(&key.app)
            && self.app_may_return(key.app)
            && self.recovery.unclaimed.get(&key.app).is_none_or(|held| !held.executors.contains_key(&key.id));
        let Some(host) = self.workers.get_mut(worker).filter(|_| is_expected || may_be_claimed) else {
            return false;
        };
        if !host.take(size) {
            return false;
        }
        host.executors.insert(key);
        let executor = Executor::new(worker, size, Some(now.monotonic));
        if is_expected {
            self.adopt(key, executor);
        } else {
            self.recovery.unclaimed.entry(key.app).or_default().executors.insert(key.id, executor);
        }
        true
    }

    /// Takes the driver out of `missing` if it is ours.
    fn reconcile_driver(
        &mut self,
        worker: WorkerKey,
        hosted: HostedDriver,
        missing: &mut BTreeSet<DriverKey>,
        now: Now,
    ) {
        let (Some(order), Some(report)) = (hosted.order, hosted.latest) else { return };
        let Some(name) = report.name.clone() else { return };
        if let Some(key) = DriverKey::of(&name.driver_id) {
            self.drivers.ids.pass(key);
            if self.recovery.blind && self.driver_status(&name.driver_id).is_err() {
                self.inherit_driver(key, worker, order, &report);
            }
            if self.reclaim_driver(key, worker, name.launch) {
                missing.remove(&key);
            }
        }
        self.on_driver_report(worker, report, now);
    }

    /// Without records, a worker's word is all there is.
    fn inherit_driver(
        &mut self,
        key: DriverKey,
        worker: WorkerKey,
        order: LaunchDriver,
        report: &DriverReport,
    ) {
        let Some(description) = order.description.filter(|it| validate::driver(it).is_ok()) else { return };
        let Some(worker) = self.workers.get(worker) else { return };
        let record = DriverRecord {
            state: DriverState::Running,
            launches: report.name.as_ref().map_or(0, |name| name.launch),
            worker: Some(worker.record()),
            ..DriverRecord::new(key, description, order.submitted_ms)
        };
        if worker.free.covers(record.size()) {
            tracing::info!("taking over {key} from an earlier master");
            self.drivers.insert(key, record);
        }
    }
}
