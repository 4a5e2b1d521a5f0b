//! The partitions that an attempt has yet to launch, indexed by where they would like to run.

use std::borrow::Borrow;
use std::collections::{BTreeMap, BTreeSet};

use super::executors::Executors;
use crate::ExecutorId;
use crate::protocol::{Preference, Preferences};

/// Each pending partition is in exactly one of `retries`, `indifferent` and `local`.
#[derive(Debug, Default)]
pub(super) struct Pending {
    preferences: Preferences,
    /// With the executor on which each last failed.
    retries: BTreeMap<u32, ExecutorId>,
    /// Those with no preferred host that has an executor.
    indifferent: BTreeSet<u32>,
    local: BTreeSet<u32>,
    by_executor: Index<ExecutorId>,
    /// Also hosts without an executor, since one may yet join.
    by_host: Index<String>,
}

impl Pending {
    pub(super) fn new(mut preferences: Preferences, executors: &Executors) -> Self {
        // Next best to the executor that holds a block is another on the same host.
        for Preference { executors: holders, hosts } in preferences.values_mut() {
            hosts.extend(holders.iter().filter_map(|&holder| executors.host(holder)).map(str::to_owned));
        }
        Self { preferences, ..Self::default() }
    }

    pub(super) fn push(&mut self, partition: u32, failed_on: Option<ExecutorId>, executors: &Executors) {
        if let Some(executor) = failed_on {
            self.retries.insert(partition, executor);
            return;
        }
        if let Some(preference) = self.preferences.get(&partition) {
            for executor in &preference.executors {
                self.by_executor.insert(executor, partition);
            }
            for host in &preference.hosts {
                self.by_host.insert(host, partition);
            }
        }
        self.classify(partition, executors);
    }

    pub(super) fn remove(&mut self, partition: u32) {
        self.retries.remove(&partition);
        self.indifferent.remove(&partition);
        self.local.remove(&partition);
        if let Some(preference) = self.preferences.get(&partition) {
            for executor in &preference.executors {
                self.by_executor.remove(executor, partition);
            }
            for host in &preference.hosts {
                self.by_host.remove(host, partition);
            }
        }
    }

    /// The host has gained its first executor or lost its last.
    pub(super) fn host_changed(&mut self, host: &str, executors: &Executors) {
        for partition in self.by_host.get(host).collect::<Vec<_>>() {
            self.classify(partition, executors);
        }
    }

    fn classify(&mut self, partition: u32, executors: &Executors) {
        let preference = self.preferences.get(&partition);
        if preference.is_some_and(|preference| preference.hosts.iter().any(|host| executors.has_host(host))) {
            self.indifferent.remove(&partition);
            self.local.insert(partition);
        } else {
            self.local.remove(&partition);
            self.indifferent.insert(partition);
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.retries.is_empty() && self.indifferent.is_empty() && self.local.is_empty()
    }

    pub(super) fn preference(&self, partition: u32) -> Option<&Preference> {
        self.preferences.get(&partition)
    }

    pub(super) fn first_retry(&self) -> Option<(u32, ExecutorId)> {
        self.retries.first_key_value().map(|(&partition, &executor)| (partition, executor))
    }

    pub(super) fn first_indifferent(&self) -> Option<u32> {
        self.indifferent.first().copied()
    }

    pub(super) fn first_local(&self) -> Option<u32> {
        self.local.first().copied()
    }

    pub(super) fn first_for_executor(&self, executor: ExecutorId) -> Option<u32> {
        self.by_executor.get(&executor).next()
    }

    pub(super) fn first_for_host(&self, host: &str) -> Option<u32> {
        self.by_host.get(host).next()
    }

    pub(super) fn preferred_executors(&self) -> impl Iterator<Item = ExecutorId> {
        self.by_executor.0.keys().copied()
    }

    pub(super) fn preferred_hosts(&self) -> impl Iterator<Item = &str> {
        self.by_host.0.keys().map(String::as_str)
    }
}

/// Partitions by place. A place without partitions has no entry.
#[derive(Debug)]
struct Index<Place>(BTreeMap<Place, BTreeSet<u32>>);

impl<Place> Default for Index<Place> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<Place: Ord + Clone> Index<Place> {
    fn insert(&mut self, place: &Place, partition: u32) {
        self.0.entry(place.clone()).or_default().insert(partition);
    }

    fn remove(&mut self, place: &Place, partition: u32) {
        if let Some(partitions) = self.0.get_mut(place) {
            partitions.remove(&partition);
            if partitions.is_empty() {
                self.0.remove(place);
            }
        }
    }

    fn get<Key: Ord + ?Sized>(&self, place: &Key) -> impl Iterator<Item = u32>
    where
        Place: Borrow<Key>,
    {
        self.0.get(place).into_iter().flatten().copied()
    }
}
