//! Workers joining, reconnecting and dying.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use firesteel_rpc::Address;
use firesteel_rpc::proto::{
    ExecutorState, RegisterWorker, WorkerLost, WorkerRegistered, to_application, to_worker,
};
use firesteel_web::{WorkerState, WorkerSummary};
use jiff::Timestamp;

use super::executors::ExecutorKey;
use super::hosted::Inventory;
use super::ids::DriverKey;
use super::{Action, Cluster, Link, Now, Peer, validate};
use crate::placement::Resources;
use crate::record::{Record, WorkerRecord};

/// For how many time-outs a dead worker stays listed, as in Spark.
const DEAD_WORKER_TIMEOUTS: u32 = 15;
const MAX_DEAD_WORKERS: usize = 1000;

/// Counts registrations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct WorkerKey(u64);

#[derive(Debug)]
pub(super) struct Worker {
    pub id: String,
    pub link: Link,
    pub address: Address,
    web_port: u16,
    pub total: Resources,
    pub free: Resources,
    pub executors: BTreeSet<ExecutorKey>,
    pub drivers: BTreeSet<DriverKey>,
    last_heard: Now,
    pub decommissioned: bool,
}

/// The live workers with their indexes, and the recently dead.
#[derive(Debug, Default)]
pub(super) struct Workers {
    alive: BTreeMap<WorkerKey, Worker>,
    by_id: HashMap<String, WorkerKey>,
    by_address: HashMap<Address, WorkerKey>,
    /// How many live workers there are of each size. Even a large cluster has few sizes.
    sizes: BTreeMap<Resources, usize>,
    /// With the time of death.
    dead: BTreeMap<Address, (Duration, WorkerSummary)>,
    registered: u64,
}

impl Workers {
    pub(super) fn get(&self, key: WorkerKey) -> Option<&Worker> {
        self.alive.get(&key)
    }

    pub(super) fn get_mut(&mut self, key: WorkerKey) -> Option<&mut Worker> {
        self.alive.get_mut(&key)
    }

    pub(super) fn find(&self, id: &str) -> Option<WorkerKey> {
        self.by_id.get(id).copied()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (WorkerKey, &Worker)> {
        self.alive.iter().map(|(&key, worker)| (key, worker))
    }

    pub(super) fn sizes(&self) -> impl Iterator<Item = Resources> {
        self.sizes.keys().copied()
    }

    pub(super) fn heard_from(&mut self, key: WorkerKey, now: Now) {
        if let Some(worker) = self.get_mut(key) {
            worker.last_heard = now;
        }
    }

    pub(super) fn summaries(&self) -> Vec<WorkerSummary> {
        let alive = self.alive.values().map(|worker| {
            worker.summary(if worker.decommissioned {
                WorkerState::Decommissioned
            } else {
                WorkerState::Alive
            })
        });
        alive.chain(self.dead.values().map(|(_, summary)| summary.clone())).collect()
    }

    fn insert(&mut self, worker: Worker) -> WorkerKey {
        let key = WorkerKey(self.registered);
        self.registered += 1;
        self.dead.remove(&worker.address);
        self.by_id.insert(worker.id.clone(), key);
        self.by_address.insert(worker.address.clone(), key);
        *self.sizes.entry(worker.total).or_default() += 1;
        self.alive.insert(key, worker);
        key
    }

    fn bury(&mut self, key: WorkerKey, now: Now) {
        let Some(worker) = self.alive.remove(&key) else { return };
        self.by_id.remove(&worker.id);
        self.by_address.remove(&worker.address);
        if let Some(count @ 2..) = self.sizes.remove(&worker.total) {
            self.sizes.insert(worker.total, count - 1);
        }
        self.dead.insert(worker.address.clone(), (now.monotonic, worker.summary(WorkerState::Dead)));
    }

    pub(super) fn list_as_dead(&mut self, worker: &WorkerRecord, now: Now) {
        if !self.by_address.contains_key(&worker.address) {
            self.dead
                .insert(worker.address.clone(), (now.monotonic, worker.summary(WorkerState::Dead, now.wall)));
        }
    }

    fn forget_the_dead(&mut self, before: Duration) {
        let mut deaths: Vec<_> = self.dead.values().map(|&(died, _)| died).collect();
        deaths.sort_unstable();
        let before =
            deaths.iter().nth_back(MAX_DEAD_WORKERS - 1).map_or(before, |&oldest| oldest.max(before));
        self.dead.retain(|_, (died, _)| *died >= before);
    }
}

impl Worker {
    pub(super) fn on_offer(&self) -> Resources {
        if self.decommissioned { Resources { cores: 0, memory_mb: 0 } } else { self.free }
    }

    /// Books `size`, if that much is free.
    pub(super) fn take(&mut self, size: Resources) -> bool {
        let fits = self.free.covers(size);
        if fits {
            self.free.cores -= size.cores;
            self.free.memory_mb -= size.memory_mb;
        }
        fits
    }

    pub(super) fn give_back(&mut self, size: Resources) {
        self.free.cores += size.cores;
        self.free.memory_mb += size.memory_mb;
    }

    pub(super) fn record(&self) -> WorkerRecord {
        let Resources { cores, memory_mb } = self.total;
        WorkerRecord {
            id: self.id.clone(),
            address: self.address.clone(),
            web_port: self.web_port,
            cores,
            memory_mb,
        }
    }

    fn summary(&self, state: WorkerState) -> WorkerSummary {
        WorkerSummary {
            cores_used: self.total.cores - self.free.cores,
            memory_used_mb: self.total.memory_mb - self.free.memory_mb,
            ..self.record().summary(state, self.last_heard.wall)
        }
    }
}

impl WorkerRecord {
    pub(super) fn summary(&self, state: WorkerState, last_heartbeat: Timestamp) -> WorkerSummary {
        WorkerSummary {
            id: self.id.clone(),
            host: self.address.host.clone(),
            port: self.address.port,
            web_url: format!("http://{}", Address::new(&self.address.host, self.web_port)),
            cores: self.cores,
            cores_used: 0,
            memory_mb: self.memory_mb,
            memory_used_mb: 0,
            state,
            last_heartbeat,
        }
    }
}

impl Cluster {
    pub(super) fn register_worker(
        &mut self,
        link: Link,
        request: RegisterWorker,
        now: Now,
    ) -> Result<(), String> {
        let (address, web_port) = validate::worker(&request)?;
        let RegisterWorker {
            worker_id: id,
            cores,
            memory_mb,
            executors,
            decommissioned,
            served_app_ids,
            drivers,
            ..
        } = request;
        let total = Resources { cores, memory_mb };

        let known = self.workers.by_id.get(&id).or(self.workers.by_address.get(&address)).copied();
        let key = match known.and_then(|key| Some((key, self.workers.get_mut(key)?))) {
            None => {
                tracing::info!("registered {id} with {total}");
                self.stop_awaiting(&id, &address, now);
                let worker = Worker {
                    id,
                    link,
                    address,
                    web_port,
                    total,
                    free: total,
                    executors: BTreeSet::new(),
                    drivers: BTreeSet::new(),
                    last_heard: now,
                    decommissioned: false,
                };
                self.actions.push(Action::Save(Record::Worker(worker.record())));
                let key = self.workers.insert(worker);
                self.changes.workers.insert(key);
                key
            }
            // It saw its stream break before we did.
            Some((key, worker)) if (&worker.id, &worker.address, worker.total) == (&id, &address, total) => {
                tracing::info!("{id} reconnected");
                worker.last_heard = now;
                let old_link = std::mem::replace(&mut worker.link, link);
                self.close(old_link);
                key
            }
            Some((_, other)) => {
                return Err(format!(
                    "{} is alive at {}: stop it, or give this worker another --host or --port",
                    other.id, other.address
                ));
            }
        };
        self.peers.insert(link, Peer::Worker(key));
        let registered = WorkerRegistered {
            heartbeat_interval_ms: self.settings.heartbeat_interval().as_millis() as u64,
            master_web_url: format!("http://{}", self.settings.web_address),
        };
        self.actions.push(Action::ToWorker(link, to_worker::Message::Registered(registered)));
        if decommissioned {
            self.decommission(key);
        }
        self.reconcile(key, Inventory { executors, drivers, served_app_ids }, now);
        Ok(())
    }

    pub(super) fn decommission(&mut self, key: WorkerKey) {
        let Some(worker) = self.workers.get_mut(key).filter(|worker| !worker.decommissioned) else { return };
        tracing::info!("{} is being decommissioned", worker.id);
        worker.decommissioned = true;
        for executor in worker.executors.clone() {
            self.report_executor(executor, ExecutorState::Decommissioned);
        }
    }

    pub(super) fn lose_worker(&mut self, key: WorkerKey, cause: &str, now: Now) {
        let Some(worker) = self.workers.get(key) else { return };
        let message = format!("{} was lost: {cause}", worker.id);
        tracing::warn!("{message}");
        let (link, executors, drivers) = (worker.link, worker.executors.clone(), worker.drivers.clone());
        let record = Record::Worker(worker.record());
        for app in self.apps.values_mut() {
            if app.workers.remove(&key) && app.request.shuffle_service {
                let lost = to_application::Message::WorkerLost(WorkerLost { worker_id: worker.id.clone() });
                self.actions.push(Action::ToApplication(app.link, lost));
            }
        }
        self.close(link);
        for executor in executors {
            self.executor_ended(executor, ExecutorState::Lost, message.clone(), now);
        }
        drivers.into_iter().for_each(|driver| self.lose_driver(driver, &message, now));
        self.actions.push(Action::Forget(record.name()));
        self.workers.bury(key, now);
        self.changes.workers.insert(key);
    }

    pub(super) fn expire_workers(&mut self, now: Now) {
        let timeout = self.settings.worker_timeout;
        let is_silent = |worker: &Worker| now.monotonic.saturating_sub(worker.last_heard.monotonic) > timeout;
        let silent: Vec<_> =
            self.workers.iter().filter_map(|(key, worker)| is_silent(worker).then_some(key)).collect();
        for key in silent {
            self.lose_worker(
                key,
                &format!("it sent no heartbeat for {timeout:?} (spark.worker.timeout)"),
                now,
            );
        }
        let linger = timeout.saturating_mul(DEAD_WORKER_TIMEOUTS);
        self.workers.forget_the_dead(now.monotonic.saturating_sub(linger));
    }
}
