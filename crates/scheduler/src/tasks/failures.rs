//! A stage's failed tasks, and where they rule out that its tasks run.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::{Exclusion, ExecutorId};

#[derive(Clone, Debug)]
pub(super) struct Failure {
    pub(super) executor: ExecutorId,
    pub(super) host: String,
    pub(super) message: String,
    pub(super) at: Duration,
}

#[derive(Debug)]
pub(super) struct Failures {
    rules: Option<Exclusion>,
    /// Since each partition last succeeded.
    by_partition: BTreeMap<u32, Vec<Failure>>,
    /// The last failure of each partition on each executor. Empty without `rules`.
    by_executor: BTreeMap<ExecutorId, BTreeMap<u32, Failure>>,
    /// The executors that are excluded from the whole stage, by host.
    excluded: BTreeMap<String, BTreeSet<ExecutorId>>,
}

impl Failures {
    pub(super) fn new(rules: Option<Exclusion>) -> Self {
        Self { rules, by_partition: BTreeMap::new(), by_executor: BTreeMap::new(), excluded: BTreeMap::new() }
    }

    /// Returns the number of failures since the partition last succeeded.
    pub(super) fn record(&mut self, partition: u32, failure: Failure) -> u32 {
        if let Some(rules) = self.rules {
            let partitions = self.by_executor.entry(failure.executor).or_default();
            partitions.insert(partition, failure.clone());
            if partitions.len() >= rules.stage_tasks_per_executor as usize {
                self.excluded.entry(failure.host.clone()).or_default().insert(failure.executor);
            }
        }
        let failures = self.by_partition.entry(partition).or_default();
        failures.push(failure);
        failures.len() as u32
    }

    pub(super) fn succeeded(&mut self, partition: u32) {
        self.by_partition.remove(&partition);
    }

    pub(super) fn forgive(&mut self) {
        *self = Self::new(self.rules);
    }

    pub(super) fn last_of(&self, partition: u32) -> Option<&Failure> {
        self.by_partition.get(&partition)?.last()
    }

    /// One for each executor and partition, if exclusion is on.
    pub(super) fn distinct(&self) -> impl Iterator<Item = &Failure> {
        self.by_executor.values().flat_map(BTreeMap::values)
    }

    /// Whether the stage, and the partition if one is given, may run on the executor.
    pub(super) fn allow(&self, partition: Option<u32>, executor: ExecutorId, host: &str) -> bool {
        let Some(rules) = self.rules else { return true };
        let reaches = |count: usize, limit: u32| count >= limit.max(1) as usize;
        let for_stage = self.excluded.get(host).is_some_and(|executors| {
            executors.contains(&executor) || reaches(executors.len(), rules.stage_executors_per_node)
        });
        let for_task = partition.and_then(|it| self.by_partition.get(&it)).is_some_and(|failures| {
            let here = failures.iter().filter(|failure| failure.executor == executor).count();
            let on_host = failures.iter().filter(|failure| failure.host == host).count();
            reaches(here, rules.task_attempts_per_executor) || reaches(on_host, rules.task_attempts_per_node)
        });
        !for_stage && !for_task
    }
}
