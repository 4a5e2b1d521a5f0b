//! Offering free cores to drivers, and then to applications, in order of arrival.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use firesteel_rpc::proto::{ApplicationWaiting, to_application};

use super::ids::{AppKey, DriverKey};
use super::shortage::{Seeker, Shortage};
use super::workers::WorkerKey;
use super::{Action, Cluster};
use crate::placement::{Resources, place};

/// What has changed since the last pass.
///
/// A pass leaves no application that could use any worker. So the next one need only try the pairs in which
/// one side has changed, and it grants exactly what trying every pair would.
#[derive(Debug, Default)]
pub(super) struct Changes {
    /// Joined, left or gained room.
    pub workers: BTreeSet<WorkerKey>,
    /// May be given more than before.
    pub apps: BTreeSet<AppKey>,
    /// Have begun to wait.
    pub drivers: BTreeSet<DriverKey>,
}

impl Cluster {
    pub(super) fn schedule(&mut self) {
        let Changes { workers, apps, drivers } = std::mem::take(&mut self.changes);
        self.schedule_drivers(&drivers, &workers);
        let queue: Vec<_> = if workers.is_empty() {
            apps.iter().copied().collect()
        } else {
            self.apps.keys().copied().collect()
        };
        let mut gained = self.offers(workers.iter().copied());

        for key in queue {
            let Some(app) = self.apps.get(&key) else { continue };
            let demand = app.demand();
            if demand.is_met() || app.failures.reach(self.settings.max_executor_retries) {
                continue;
            }
            let grants = if apps.contains(&key) {
                let all = self.workers.iter().map(|(key, worker)| (key, worker.on_offer()));
                place(demand, all, self.settings.spread_out)
            } else {
                place(demand, gained.iter().copied(), self.settings.spread_out)
            };
            if grants.is_empty() {
                self.explain_waiting(key);
                continue;
            }
            for (worker, cores) in grants {
                self.launch_executor(key, worker, cores);
            }
            gained = self.offers(gained.into_iter().map(|(worker, _)| worker));
        }
    }

    /// Each goes to the worker with the most free cores, which spreads them out.
    fn schedule_drivers(&mut self, new: &BTreeSet<DriverKey>, changed: &BTreeSet<WorkerKey>) {
        let mut gained = self.offers(changed.iter().copied());
        let queue: Vec<_> =
            if gained.is_empty() { new } else { &self.drivers.waiting }.iter().copied().collect();
        for key in queue {
            let driver = self.drivers.active.get(&key).filter(|_| self.drivers.waiting.contains(&key));
            let Some(need) = driver.map(|driver| driver.record.size()) else { continue };
            let chosen = if new.contains(&key) {
                roomiest(need, self.workers.iter().map(|(key, worker)| (key, worker.on_offer())))
            } else {
                roomiest(need, gained.iter().copied())
            };
            if let Some(worker) = chosen {
                self.launch_driver(key, worker);
                gained = self.offers(gained.into_iter().map(|(worker, _)| worker));
            }
        }
    }

    fn offers(&self, workers: impl Iterator<Item = WorkerKey>) -> Vec<(WorkerKey, Resources)> {
        let alive = workers.filter_map(|key| Some((key, self.workers.get(key)?.on_offer())));
        alive.filter(|(_, free)| free.cores > 0).collect()
    }

    /// Tells a driver that has no executor why, unless it knows.
    fn explain_waiting(&mut self, key: AppKey) {
        let Some(app) = self.apps.get_mut(&key).filter(|app| app.has_no_executor()) else { return };
        let need = app.demand().smallest_executor();
        let shortage = Shortage::of(need, &self.workers);
        if app.waiting.as_ref().is_some_and(|(told, _)| *told == shortage) {
            return;
        }
        let reason = shortage.explain(Seeker::Executor, need, &self.workers, &self.settings.address);
        tracing::info!("{} is waiting: {reason}", app.id);
        app.waiting = Some((shortage, reason.clone()));
        let waiting = to_application::Message::Waiting(ApplicationWaiting { reason });
        self.actions.push(Action::ToApplication(app.link, waiting));
    }
}

fn roomiest(need: Resources, offers: impl Iterator<Item = (WorkerKey, Resources)>) -> Option<WorkerKey> {
    offers
        .filter(|(_, free)| free.covers(need))
        .min_by_key(|&(_, free)| Reverse(free))
        .map(|(worker, _)| worker)
}
