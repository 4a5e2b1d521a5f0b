//! Excludes executors and hosts from the whole application, for a time.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::failures::Failure;
use crate::{Exclusion, ExecutorId, Location};

#[derive(Debug, Default)]
pub(super) struct Health {
    /// When each failure that still counts happened.
    strikes: BTreeMap<ExecutorId, Vec<Duration>>,
    /// With their hosts. A lost executor stays, so that a host which ruins one after another is found out.
    executors: BTreeMap<ExecutorId, String>,
    hosts: BTreeSet<String>,
    expiries: BTreeSet<(Duration, Location)>,
    /// The failure that last led to an exclusion.
    pub(super) cause: Option<Failure>,
}

impl Health {
    /// Counts the failures of a stage that then succeeded, which shows that its code was not at fault.
    /// Returns what is newly excluded.
    pub(super) fn charge<'a>(
        &mut self,
        failures: impl Iterator<Item = &'a Failure>,
        rules: Exclusion,
        now: Duration,
    ) -> Vec<(Duration, Location)> {
        let until = now.saturating_add(rules.timeout);
        let counts = |at: &Duration| at.saturating_add(rules.timeout) > now;
        let mut excluded = Vec::new();
        for failure @ Failure { executor, host, at, .. } in failures {
            if !counts(at) || self.executors.contains_key(executor) {
                continue;
            }
            let strikes = self.strikes.entry(*executor).or_default();
            strikes.retain(counts);
            strikes.push(*at);
            if strikes.len() < rules.app_tasks_per_executor as usize {
                continue;
            }
            self.strikes.remove(executor);
            self.executors.insert(*executor, host.clone());
            self.cause = Some(failure.clone());
            excluded.push((until, Location::Executor(*executor)));
            let on_host = self.executors.values().filter(|other| *other == host).count();
            if on_host >= rules.app_executors_per_node as usize && self.hosts.insert(host.clone()) {
                excluded.push((until, Location::Host(host.clone())));
            }
        }
        self.expiries.extend(excluded.iter().cloned());
        excluded
    }

    /// Returns whether any exclusion has ended.
    pub(super) fn expire(&mut self, now: Duration) -> bool {
        let before = self.expiries.len();
        while self.deadline().is_some_and(|until| until <= now)
            && let Some((_, location)) = self.expiries.pop_first()
        {
            match location {
                Location::Executor(executor) => drop(self.executors.remove(&executor)),
                Location::Host(host) => drop(self.hosts.remove(&host)),
            }
        }
        self.expiries.len() < before
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.expiries.first().map(|&(until, _)| until)
    }

    pub(super) fn excludes(&self, executor: ExecutorId, host: &str) -> bool {
        self.executors.contains_key(&executor) || self.hosts.contains(host)
    }
}
