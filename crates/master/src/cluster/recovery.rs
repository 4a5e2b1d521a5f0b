//! Taking over from an earlier master.
//!
//! Workers say what runs, and applications what they still want; an executor is kept if both name it. Whichever comes
//! first is remembered here until the other does. Nothing waits for this to end: a worker that has reported is fully
//! known, so what it has free can be given away at once.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::take;
use std::time::Duration;

use firesteel_rpc::Address;
use firesteel_web::ApplicationState;

use super::executors::Executor;
use super::ids::{AppKey, DriverKey};
use super::workers::WorkerKey;
use super::{Action, Cluster, Now};
use crate::record::{AppEnd, AppRecord, Record, WorkerRecord};

#[derive(Debug, Default)]
pub(super) struct Recovery {
    /// `None` once it is over.
    deadline: Option<Duration>,
    /// There were no records, so anyone may return.
    pub blind: bool,
    /// On record, and not yet heard from.
    pub workers: BTreeMap<String, WorkerRecord>,
    pub apps: BTreeMap<AppKey, AppRecord>,
    worker_ids: BTreeMap<Address, String>,
    /// What workers hold for applications that have not returned.
    pub unclaimed: BTreeMap<AppKey, Holdings>,
    /// By worker id: who is waiting to hear from that worker.
    pub dependants: BTreeMap<String, Dependants>,
}

#[derive(Debug, Default)]
pub(super) struct Holdings {
    pub executors: BTreeMap<u32, Executor>,
    /// These keep its shuffle files.
    pub servers: BTreeSet<WorkerKey>,
}

#[derive(Debug, Default)]
pub(super) struct Dependants {
    pub apps: BTreeSet<AppKey>,
    pub drivers: BTreeSet<DriverKey>,
}

impl Recovery {
    pub(super) fn new(deadline: Duration, blind: bool) -> Self {
        Self { deadline: Some(deadline), blind, ..Self::default() }
    }

    pub(super) fn is_awaiting_anyone(&self) -> bool {
        !(self.workers.is_empty() && self.apps.is_empty())
    }

    pub(super) fn worker_may_return(&self, id: &str) -> bool {
        self.blind || self.workers.contains_key(id)
    }

    pub(super) fn await_worker(&mut self, worker: WorkerRecord) {
        self.worker_ids.insert(worker.address.clone(), worker.id.clone());
        self.workers.insert(worker.id.clone(), worker);
    }
}

impl Cluster {
    pub(super) fn restore(&mut self, records: Vec<Record>, now: Now) {
        let (mut apps, mut drivers) = (Vec::new(), Vec::new());
        for record in records {
            match record {
                Record::Worker(worker) => self.recovery.await_worker(worker),
                Record::Application(app) => apps.extend(AppKey::of(&app.id).map(|key| (key, app))),
                Record::Driver(driver) => drivers.extend(DriverKey::of(&driver.id).map(|key| (key, *driver))),
            }
        }
        let ended_ms = |app: &AppRecord| app.submitted_ms.saturating_add_unsigned(app.age_at_end_ms());
        apps.sort_by_key(|(key, app)| (ended_ms(app), *key));
        for (key, app) in apps {
            self.app_ids.pass(key);
            match app.end {
                Some(_) => self.completed_apps.push_back(app),
                None => drop(self.recovery.apps.insert(key, app)),
            }
        }
        drivers.sort_by_key(|(key, driver)| (driver.ended_ms, *key));
        drivers.into_iter().for_each(|(key, driver)| self.restore_driver(key, driver));

        let Recovery { workers, apps, .. } = &self.recovery;
        if self.recovery.is_awaiting_anyone() {
            tracing::info!(
                "recovering: waiting for {} workers and {} applications",
                workers.len(),
                apps.len()
            );
        } else if !self.recovery.blind {
            self.end_recovery(now);
        }
    }

    pub(super) fn app_may_return(&self, key: AppKey) -> bool {
        let has_ended = || {
            let id = key.to_string();
            self.completed_apps.iter().any(|app| app.id == id)
        };
        self.recovery.apps.contains_key(&key) || (self.recovery.blind && !has_ended())
    }

    /// A worker has registered. One that held its address before is therefore dead.
    pub(super) fn stop_awaiting(&mut self, id: &str, address: &Address, now: Now) {
        self.recovery.workers.remove(id);
        if let Some(former) = self.recovery.worker_ids.remove(address).filter(|former| former != id) {
            self.give_up_worker(&former, now);
        }
    }

    pub(super) fn advance_recovery(&mut self, now: Now) {
        let Some(deadline) = self.recovery.deadline else { return };
        if now.monotonic >= deadline || !(self.recovery.blind || self.recovery.is_awaiting_anyone()) {
            let was_blind = self.recovery.blind;
            self.end_recovery(now);
            if !was_blind {
                tracing::info!("recovery is complete");
            }
        }
    }

    fn end_recovery(&mut self, now: Now) {
        let silent: BTreeSet<_> =
            self.recovery.workers.keys().chain(self.recovery.dependants.keys()).cloned().collect();
        for id in silent {
            self.give_up_worker(&id, now);
        }
        let Recovery { apps, unclaimed, .. } = take(&mut self.recovery);
        for app in apps.into_values() {
            tracing::warn!("{} did not return to the new master", app.id);
            // It had ended before the wait began.
            let duration_ms =
                app.age_ms(now).saturating_sub(self.settings.recovery_timeout.as_millis() as u64);
            let end = AppEnd { state: ApplicationState::Finished, cores: 0, duration_ms };
            self.complete(app, end);
        }
        for (app, Holdings { executors, servers }) in unclaimed {
            self.dismiss_executors(app, executors);
            self.free_files(app, servers);
        }
    }

    fn give_up_worker(&mut self, id: &str, now: Now) {
        let message = format!("{id} was lost: it did not return to the new master");
        tracing::warn!("{message}");
        if let Some(record) = self.recovery.workers.remove(id) {
            self.workers.list_as_dead(&record, now);
            self.actions.push(Action::Forget(Record::Worker(record).name()));
        }
        let Dependants { apps, drivers } = self.recovery.dependants.remove(id).unwrap_or_default();
        apps.into_iter().for_each(|app| self.settle_expectations(app, id, None, &message));
        drivers.into_iter().for_each(|driver| self.lose_driver(driver, &message, now));
    }
}

impl AppRecord {
    fn age_at_end_ms(&self) -> u64 {
        self.end.as_ref().map_or(0, |end| end.duration_ms)
    }
}
