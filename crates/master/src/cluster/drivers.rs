//! Cluster-mode drivers, from submission to end.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use firesteel_rpc::proto::{
    DriverDescription, DriverName, DriverReport, DriverState, LaunchDriver, to_worker,
};

use super::executors::clip;
use super::ids::{Counter, DriverKey};
use super::workers::WorkerKey;
use super::{Action, Cluster, Denial, Now, validate};
use crate::placement::Resources;
use crate::record::{DriverRecord, Record};

#[derive(Debug)]
pub(super) struct Driver {
    pub record: DriverRecord,
    /// Where its cores are booked. A running driver has none until its worker has reported to a new master.
    pub worker: Option<WorkerKey>,
}

#[derive(Debug, Default)]
pub(super) struct Drivers {
    pub ids: Counter<true>,
    /// In order of arrival.
    pub active: BTreeMap<DriverKey, Driver>,
    /// Those that are SUBMITTED or RELAUNCHING.
    pub waiting: BTreeSet<DriverKey>,
    /// In order of completion.
    pub completed: VecDeque<DriverRecord>,
    /// How many active drivers need each upload.
    uploads: BTreeMap<String, usize>,
}

impl Drivers {
    pub(super) fn insert(&mut self, key: DriverKey, record: DriverRecord) {
        record.uploads().for_each(|hash| *self.uploads.entry(hash.clone()).or_default() += 1);
        self.active.insert(key, Driver { record, worker: None });
    }

    fn remove(&mut self, key: DriverKey) -> Option<DriverRecord> {
        let record = self.active.remove(&key)?.record;
        self.waiting.remove(&key);
        for hash in record.uploads() {
            if let Some(count @ 2..) = self.uploads.remove(hash) {
                self.uploads.insert(hash.clone(), count - 1);
            }
        }
        Some(record)
    }

    fn records(&self) -> impl Iterator<Item = &DriverRecord> {
        self.active.values().map(|driver| &driver.record).chain(&self.completed)
    }
}

impl DriverRecord {
    pub(super) fn new(key: DriverKey, description: DriverDescription, submitted_ms: i64) -> Self {
        Self {
            id: key.to_string(),
            submitted_ms,
            description,
            state: DriverState::Submitted,
            launches: 0,
            worker: None,
            kill_requested: false,
            earlier_restarts: 0,
            restarts: 0,
            message: String::new(),
            exit_code: None,
            ended_ms: None,
        }
    }

    pub(super) fn size(&self) -> Resources {
        Resources { cores: self.description.cores, memory_mb: self.description.memory_mb }
    }

    fn name(&self) -> DriverName {
        DriverName { driver_id: self.id.clone(), launch: self.launches }
    }

    fn uploads(&self) -> impl Iterator<Item = &String> {
        self.description.files.values().chain([&self.description.binary_hash])
    }

    fn save(&self) -> Action {
        Action::Save(Record::Driver(Box::new(self.clone())))
    }
}

impl Cluster {
    /// The hashes of the uploads that unfinished drivers need, in order.
    pub fn uploads_in_use(&self) -> impl Iterator<Item = &String> {
        self.drivers.uploads.keys()
    }

    /// Returns its id.
    pub(super) fn submit_driver(
        &mut self,
        description: DriverDescription,
        now: Now,
    ) -> Result<String, Denial> {
        validate::driver(&description).map_err(Denial::Invalid)?;
        let request = Some(&description.request_id).filter(|request| !request.is_empty());
        if let Some(same) = self.drivers.records().find(|it| Some(&it.description.request_id) == request) {
            return Ok(same.id.clone());
        }
        if self.drivers.active.len() >= self.settings.max_drivers {
            return Err(Denial::OverLimit(format!(
                "{} drivers are waiting or running, which is the limit (firesteel.master.maxDrivers): submit again when \
                 some have ended",
                self.drivers.active.len()
            )));
        }
        let key = self.drivers.ids.next(&now.wall.to_zoned_datetime(self.settings.time_zone.clone()));
        tracing::info!("accepted {key}, {:?} of user {:?}", description.program, description.user);
        self.drivers.insert(key, DriverRecord::new(key, description, now.wall.as_millisecond()));
        self.enqueue(key, DriverState::Submitted);
        Ok(key.to_string())
    }

    pub(super) fn restore_driver(&mut self, key: DriverKey, record: DriverRecord) {
        self.drivers.ids.pass(key);
        if record.ended_ms.is_some() {
            return self.drivers.completed.push_back(record);
        }
        if let Some(worker) = record.worker.as_ref().filter(|_| record.state == DriverState::Running) {
            // The worker's own record may be missing, if the master died between two writes.
            self.recovery.await_worker(worker.clone());
            self.recovery.dependants.entry(worker.id.clone()).or_default().drivers.insert(key);
        } else {
            self.drivers.waiting.insert(key);
        }
        self.drivers.insert(key, record);
    }

    fn enqueue(&mut self, key: DriverKey, state: DriverState) {
        self.unbook_driver(key);
        let Some(Driver { record, .. }) = self.drivers.active.get_mut(&key) else { return };
        record.state = state;
        self.actions.push(record.save());
        self.drivers.waiting.insert(key);
        self.changes.drivers.insert(key);
    }

    /// False if the worker has no room.
    fn book_driver(&mut self, key: DriverKey, worker_key: WorkerKey) -> bool {
        let (Some(driver), Some(worker)) =
            (self.drivers.active.get_mut(&key), self.workers.get_mut(worker_key))
        else {
            return false;
        };
        if !worker.take(driver.record.size()) {
            return false;
        }
        worker.drivers.insert(key);
        self.drivers.waiting.remove(&key);
        (driver.worker, driver.record.worker) = (Some(worker_key), Some(worker.record()));
        driver.record.state = DriverState::Running;
        true
    }

    fn unbook_driver(&mut self, key: DriverKey) {
        if let Some(driver) = self.drivers.active.get_mut(&key)
            && let Some(worker_key) = driver.worker.take()
            && let Some(worker) = self.workers.get_mut(worker_key)
        {
            worker.give_back(driver.record.size());
            worker.drivers.remove(&key);
            self.changes.workers.insert(worker_key);
        }
    }

    pub(super) fn launch_driver(&mut self, key: DriverKey, worker: WorkerKey) {
        let is_booked = self.book_driver(key, worker);
        let Some(Driver { record, .. }) = self.drivers.active.get_mut(&key).filter(|_| is_booked) else {
            return;
        };
        tracing::info!("launching {key} on {}", record.worker.as_ref().map_or("", |worker| &worker.id));
        record.restarts += u32::from(record.launches > 0);
        (record.launches, record.earlier_restarts) = (record.launches + 1, record.restarts);
        let (name, description) = (Some(record.name()), Some(record.description.clone()));
        let order = LaunchDriver { name, description, submitted_ms: record.submitted_ms };
        self.actions.push(record.save());
        self.tell_worker(worker, to_worker::Message::LaunchDriver(order));
    }

    /// A registering worker has the driver. True if that is its latest placement, which then holds again, even if it
    /// had been given up and not yet replaced.
    pub(super) fn reclaim_driver(&mut self, key: DriverKey, worker: WorkerKey, launch: u32) -> bool {
        let Some(driver) = self.drivers.active.get(&key) else { return false };
        let placed_on = driver.record.worker.as_ref().and_then(|placed| self.workers.find(&placed.id));
        let (name, kill_requested) = (driver.record.name(), driver.record.kill_requested);
        let holds = (placed_on, name.launch) == (Some(worker), launch)
            && (driver.worker.is_some() || self.book_driver(key, worker));
        if holds && kill_requested {
            self.tell_worker(worker, to_worker::Message::KillDriver(name));
        }
        holds
    }

    pub(super) fn on_driver_report(&mut self, worker: WorkerKey, report: DriverReport, now: Now) {
        let (state, Some(name)) = (report.state(), report.name) else { return };
        let key = DriverKey::of(&name.driver_id);
        let driver = key.and_then(|key| self.drivers.active.get_mut(&key));
        let driver =
            driver.filter(|driver| driver.worker == Some(worker) && driver.record.launches == name.launch);
        let (Some(key), Some(Driver { record, .. })) = (key, driver) else {
            let verdict = if state == DriverState::Running {
                to_worker::Message::KillDriver
            } else {
                to_worker::Message::ForgetDriver
            };
            return self.tell_worker(worker, verdict(name));
        };
        record.restarts = record.earlier_restarts.saturating_add(report.restarts);
        (record.message, record.exit_code) = (clip(&report.message).to_owned(), report.exit_code);
        if state.is_final() {
            self.end_driver(key, state, now);
            self.tell_worker(worker, to_worker::Message::ForgetDriver(name));
        } else {
            self.actions.push(record.save());
        }
    }

    pub(super) fn kill_driver(&mut self, id: &str, now: Now) {
        let Some(key) = DriverKey::of(id) else { return };
        let Some(Driver { record, worker }) = self.drivers.active.get_mut(&key) else { return };
        tracing::info!("killing {key} on request");
        record.kill_requested = true;
        if record.state != DriverState::Running {
            record.message = "killed while it waited for a worker".to_owned();
            return self.end_driver(key, DriverState::Killed, now);
        }
        self.actions.push(record.save());
        if let (Some(worker), name) = (*worker, record.name()) {
            self.tell_worker(worker, to_worker::Message::KillDriver(name));
        }
    }

    /// Its launch never reached the worker, so even an unsupervised driver can be placed again.
    pub(super) fn requeue_driver(&mut self, key: DriverKey, now: Now) {
        match self.drivers.active.get(&key) {
            Some(driver) if driver.record.kill_requested => self.end_driver(key, DriverState::Killed, now),
            _ => self.enqueue(key, DriverState::Submitted),
        }
    }

    /// Its worker is gone.
    pub(super) fn lose_driver(&mut self, key: DriverKey, message: &str, now: Now) {
        let Some(Driver { record, .. }) = self.drivers.active.get_mut(&key) else { return };
        (record.message, record.exit_code) = (message.to_owned(), None);
        match (record.kill_requested, record.description.supervise) {
            (true, _) => self.end_driver(key, DriverState::Killed, now),
            (false, true) => self.enqueue(key, DriverState::Relaunching),
            (false, false) => self.end_driver(key, DriverState::Error, now),
        }
    }

    fn end_driver(&mut self, key: DriverKey, state: DriverState, now: Now) {
        self.unbook_driver(key);
        let Some(mut record) = self.drivers.remove(key) else { return };
        tracing::info!("{key} ended, {state:?}: {}", record.message.lines().next().unwrap_or_default());
        (record.state, record.ended_ms) = (state, Some(now.wall.as_millisecond()));
        let DriverDescription { arguments, settings, environment, files, .. } = &mut record.description;
        (*arguments, *settings, *environment, *files) = Default::default();
        self.actions.push(record.save());
        self.drivers.completed.push_back(record);
        let excess = self.drivers.completed.len().saturating_sub(self.settings.retained_drivers);
        self.actions.extend(self.drivers.completed.drain(..excess).map(|old| Action::Forget(old.id)));
    }
}
