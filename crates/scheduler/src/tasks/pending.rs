//! The partitions that an attempt has yet to launch, indexed by where they would like to run.

use std::borrow::Borrow;
use std::collections::{BTreeMap, BTreeSet};

use super::executors::{Area, Executors, set_member};
use crate::ExecutorId;
use crate::protocol::{Preference, Preferences};

/// Each pending partition is in `retries`, or in `indifferent`, or in one or both of `with_host` and
/// `with_rack`.
#[derive(Debug, Default)]
pub(super) struct Pending {
    preferences: Preferences,
    all: BTreeSet<u32>,
    /// With the executor on which each last failed.
    retries: BTreeMap<u32, ExecutorId>,
    indifferent: BTreeSet<u32>,
    /// Those with a usable executor on a preferred host.
    with_host: BTreeSet<u32>,
    /// Those with a usable executor in a preferred host's rack.
    with_rack: BTreeSet<u32>,
    by_executor: Index<ExecutorId>,
    /// Also hosts and racks without an executor, since one may yet join.
    by_host: Index<String>,
    by_rack: Index<String>,
}

impl Pending {
    pub(super) fn new(mut preferences: Preferences, executors: &Executors) -> Self {
        // Next best to the executor that holds a block is another on the same host.
        for Preference { executors: holders, hosts, racks } in preferences.values_mut() {
            hosts.extend(holders.iter().filter_map(|&holder| executors.host(holder)).map(str::to_owned));
            racks.extend(hosts.iter().filter_map(|host| executors.rack(host)).map(str::to_owned));
        }
        Self { preferences, ..Self::default() }
    }

    pub(super) fn push(&mut self, partition: u32, failed_on: Option<ExecutorId>, executors: &Executors) {
        self.all.insert(partition);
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
            for rack in &preference.racks {
                self.by_rack.insert(rack, partition);
            }
        }
        self.classify(partition, executors);
    }

    pub(super) fn remove(&mut self, partition: u32) {
        self.retries.remove(&partition);
        self.indifferent.remove(&partition);
        self.with_host.remove(&partition);
        self.with_rack.remove(&partition);
        self.all.remove(&partition);
        if let Some(preference) = self.preferences.get(&partition) {
            for executor in &preference.executors {
                self.by_executor.remove(executor, partition);
            }
            for host in &preference.hosts {
                self.by_host.remove(host, partition);
            }
            for rack in &preference.racks {
                self.by_rack.remove(rack, partition);
            }
        }
    }

    pub(super) fn area_changed(&mut self, area: &Area, executors: &Executors) {
        let partitions = match area {
            Area::Host(host) => self.by_host.get(host),
            Area::Rack(rack) => self.by_rack.get(rack),
        };
        for partition in partitions.collect::<Vec<_>>() {
            self.classify(partition, executors);
        }
    }

    fn classify(&mut self, partition: u32, executors: &Executors) {
        let (mut has_host, mut has_rack) = (false, false);
        if let Some(Preference { hosts, racks, .. }) = self.preferences.get(&partition) {
            has_host = hosts.iter().any(|host| executors.on_host(host).next().is_some());
            has_rack = racks.iter().any(|rack| executors.in_rack(rack).next().is_some());
        }
        set_member(&mut self.with_host, partition, has_host);
        set_member(&mut self.with_rack, partition, has_rack);
        set_member(&mut self.indifferent, partition, !has_host && !has_rack);
    }

    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    pub(super) fn first(&self) -> Option<u32> {
        self.all.first().copied()
    }

    pub(super) fn any_has_host(&self) -> bool {
        !self.with_host.is_empty()
    }

    pub(super) fn any_has_rack(&self) -> bool {
        !self.with_rack.is_empty()
    }

    pub(super) fn preference(&self, partition: u32) -> Option<&Preference> {
        self.preferences.get(&partition)
    }

    pub(super) fn retries(&self) -> impl Iterator<Item = (u32, ExecutorId)> {
        self.retries.iter().map(|(&partition, &executor)| (partition, executor))
    }

    pub(super) fn first_indifferent(&self) -> Option<u32> {
        self.indifferent.first().copied()
    }

    pub(super) fn first_local(&self) -> Option<u32> {
        self.with_host.first().or(self.with_rack.first()).copied()
    }

    pub(super) fn first_for_executor(&self, executor: ExecutorId) -> Option<u32> {
        self.by_executor.get(&executor).next()
    }

    pub(super) fn first_for_host(&self, host: &str) -> Option<u32> {
        self.by_host.get(host).next()
    }

    pub(super) fn first_for_rack(&self, rack: &str) -> Option<u32> {
        self.by_rack.get(rack).next()
    }

    pub(super) fn preferred_racks(&self) -> impl Iterator<Item = &str> {
        self.by_rack.0.keys().map(String::as_str)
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
