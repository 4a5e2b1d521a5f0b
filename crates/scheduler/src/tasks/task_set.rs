//! The tasks of one stage, across its attempts.

use std::collections::BTreeMap;

use super::executors::Executors;
use super::placement::Placement;
use crate::{ExecutorId, JobId, StageKey, TaskId};

/// One set serves all attempts at a stage, so that a new attempt neither repeats a task that an old one is
/// still running nor forgets how often a task has failed.
#[derive(Debug)]
pub(super) struct TaskSet {
    /// The job whose place in the queue the set takes.
    pub(super) job: JobId,
    pub(super) open: Option<OpenAttempt>,
    /// By partition, the task whose outcome counts. A task that has been told to stop is not here.
    pub(super) running: BTreeMap<u32, TaskId>,
    launches: BTreeMap<u32, u32>,
    failures: BTreeMap<u32, Failures>,
}

#[derive(Debug)]
pub(super) struct OpenAttempt {
    pub(super) key: StageKey,
    pub(super) placement: Placement,
}

#[derive(Clone, Copy, Debug)]
struct Failures {
    count: u32,
    last_on: ExecutorId,
}

impl TaskSet {
    pub(super) fn new(job: JobId) -> Self {
        Self {
            job,
            open: None,
            running: BTreeMap::new(),
            launches: BTreeMap::new(),
            failures: BTreeMap::new(),
        }
    }

    /// Does nothing between attempts: the next is opened with every partition that is missing by then.
    pub(super) fn enqueue(&mut self, partition: u32, executors: &Executors) {
        if let Some(open) = &mut self.open
            && !self.running.contains_key(&partition)
        {
            let failed_on = self.failures.get(&partition).map(|failures| failures.last_on);
            open.placement.push(partition, failed_on, executors);
        }
    }

    pub(super) fn has_pending(&self) -> bool {
        self.open.as_ref().is_some_and(|open| !open.placement.is_empty())
    }

    /// Returns the number of earlier tasks for the partition.
    pub(super) fn launched(&mut self, partition: u32, task: TaskId) -> u32 {
        self.running.insert(partition, task);
        let launches = self.launches.entry(partition).or_default();
        *launches += 1;
        *launches - 1
    }

    /// Returns whether the task's outcome counts.
    pub(super) fn ended(&mut self, partition: u32, task: TaskId) -> bool {
        self.running.get(&partition) == Some(&task) && self.running.remove(&partition).is_some()
    }

    /// Returns the number of failures since the partition last succeeded.
    pub(super) fn failed(&mut self, partition: u32, executor: ExecutorId) -> u32 {
        let count = self.failures.get(&partition).map_or(0, |failures| failures.count) + 1;
        self.failures.insert(partition, Failures { count, last_on: executor });
        count
    }

    pub(super) fn succeeded(&mut self, partition: u32) {
        self.failures.remove(&partition);
    }

    pub(super) fn forgive(&mut self) {
        self.failures.clear();
    }
}
