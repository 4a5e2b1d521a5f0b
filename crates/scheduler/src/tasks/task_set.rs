//! The tasks of one stage, across its attempts.

use std::collections::BTreeMap;
use std::mem;
use std::time::Duration;

use super::ahead::Lead;
use super::executors::Executors;
use super::failures::Failures;
use super::placement::{Offer, Placement, Search};
use super::queue::{Claim, Usage};
use super::stragglers::Stragglers;
use crate::protocol::Owner;
use crate::{ExecutorId, Settings, StageKey, TaskId};

/// One set serves all attempts at a stage, so that a new attempt neither repeats a task that an old one is
/// still running nor forgets how often a task has failed.
#[derive(Debug)]
pub(super) struct TaskSet {
    pub(super) owner: Owner,
    pub(super) open: Option<OpenAttempt>,
    pub(super) failures: Failures,
    pub(super) lead: Lead,
    /// By partition, the tasks whose outcome counts: one, or two if it was slow. A task that has been told
    /// to stop is not here.
    running: BTreeMap<u32, Vec<Running>>,
    running_tasks: usize,
    launches: BTreeMap<u32, u32>,
    stragglers: Option<Stragglers>,
}

#[derive(Debug)]
pub(super) struct OpenAttempt {
    pub(super) key: StageKey,
    pub(super) placement: Placement,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Running {
    pub(super) id: TaskId,
    pub(super) executor: ExecutorId,
    pub(super) started: Duration,
}

impl TaskSet {
    pub(super) fn new(owner: Owner, settings: &Settings) -> Self {
        Self {
            owner,
            open: None,
            failures: Failures::new(settings.exclusion),
            lead: Lead::new(settings.send_ahead),
            running: BTreeMap::new(),
            running_tasks: 0,
            launches: BTreeMap::new(),
            stragglers: settings.speculation.map(Stragglers::new),
        }
    }

    /// Does nothing between attempts: the next is opened with every partition that is missing by then.
    pub(super) fn enqueue(&mut self, partition: u32, executors: &Executors) {
        if let Some(open) = &mut self.open
            && !self.running.contains_key(&partition)
        {
            let failed_on = self.failures.last_of(partition).map(|failure| failure.executor);
            open.placement.push(partition, failed_on, executors);
        }
    }

    pub(super) fn claim(&self) -> Claim {
        let stragglers = self.stragglers.as_ref().filter(|_| self.open.is_some());
        let stragglers = stragglers.map_or(0, |stragglers| stragglers.slow.len());
        let usage = Usage { running: self.running_tasks, pending: self.pending(), stragglers };
        Claim { owner: self.owner.clone(), usage, in_line: usage.pending + stragglers > 0 }
    }

    fn pending(&self) -> usize {
        self.open.as_ref().map_or(0, |open| open.placement.pending().len())
    }

    /// Chooses a pending partition and a free executor for it, or failing that a slow one to copy.
    pub(super) fn choose(
        &mut self,
        search: &mut Option<Search>,
        executors: &Executors,
        now: Duration,
    ) -> Option<(StageKey, u32, ExecutorId)> {
        let OpenAttempt { key, placement } = self.open.as_mut()?;
        let offer = Offer { executors, failures: &self.failures, now };
        let search = search.get_or_insert_with(|| placement.search());
        let (partition, executor) = placement.take(search, &offer).or_else(|| {
            self.stragglers.as_ref()?.slow.iter().find_map(|&partition| {
                let original = self.running.get(&partition)?.first()?.executor;
                let host = executors.host(original)?;
                let shares_host = !executors.has_host_other_than(host);
                let is_apart = |id| id != original && (shares_host || executors.host(id) != Some(host));
                Some((partition, placement.best_free(partition, &offer, is_apart)?))
            })
        })?;
        Some((*key, partition, executor))
    }

    /// A partition to send ahead to the executor.
    pub(super) fn take_indifferent(
        &mut self,
        id: ExecutorId,
        executors: &Executors,
    ) -> Option<(StageKey, u32)> {
        let (open, host) = (self.open.as_mut()?, executors.host(id)?);
        Some((
            open.key,
            open.placement.take_indifferent(|&partition| self.failures.allow(Some(partition), id, host))?,
        ))
    }

    /// The partition's latest task never started, so it was no attempt.
    pub(super) fn handed_back(&mut self, partition: u32) {
        self.lead.reset();
        self.launches.entry(partition).and_modify(|launches| *launches -= 1);
    }

    /// A pending partition that no usable executor may run, however many cores come free.
    pub(super) fn unschedulable(&self, executors: &Executors) -> Option<u32> {
        let pending = self.open.as_ref()?.placement.pending();
        let has_place = |partition| {
            let allows = |id| executors.host(id).is_some_and(|host| self.failures.allow(partition, id, host));
            executors.usable().any(allows)
        };
        if !has_place(None) {
            return pending.first();
        }
        pending.retries().map(|(partition, _)| partition).find(|&partition| !has_place(Some(partition)))
    }

    /// Returns the number of earlier tasks for the partition.
    pub(super) fn launched(&mut self, partition: u32, task: Running) -> u32 {
        let siblings = self.running.entry(partition).or_default();
        if let Some(stragglers) = &mut self.stragglers {
            match siblings.first() {
                Some(original) => stragglers.unwatch(partition, original.id),
                None => stragglers.watch(partition, task),
            }
        }
        siblings.push(task);
        self.running_tasks += 1;
        let launches = self.launches.entry(partition).or_default();
        *launches += 1;
        *launches - 1
    }

    /// Returns the task if its outcome counts.
    pub(super) fn ended(&mut self, partition: u32, id: TaskId) -> Option<Running> {
        let siblings = self.running.get_mut(&partition)?;
        let task = siblings.remove(siblings.iter().position(|task| task.id == id)?);
        self.running_tasks -= 1;
        if let Some(stragglers) = &mut self.stragglers {
            stragglers.unwatch(partition, id);
            siblings.iter().for_each(|&survivor| stragglers.watch(partition, survivor));
        }
        if siblings.is_empty() {
            self.running.remove(&partition);
        }
        Some(task)
    }

    /// Returns the partition's other tasks, which no longer count.
    pub(super) fn succeeded(&mut self, partition: u32, took: Duration) -> Vec<Running> {
        self.failures.succeeded(partition);
        self.lead.succeeded(took);
        let siblings = self.running.remove(&partition).unwrap_or_default();
        self.running_tasks -= siblings.len();
        if let Some(stragglers) = &mut self.stragglers {
            stragglers.succeeded(took);
            siblings.iter().for_each(|sibling| stragglers.unwatch(partition, sibling.id));
        }
        siblings
    }

    /// Forgets failures and timings, and returns the running tasks, which no longer count.
    pub(super) fn stop(&mut self) -> Vec<Running> {
        self.failures.forgive();
        self.lead.reset();
        self.stragglers.iter_mut().for_each(Stragglers::reset);
        self.running_tasks = 0;
        mem::take(&mut self.running).into_values().flatten().collect()
    }

    pub(super) fn find_stragglers(&mut self, now: Duration) {
        let unfinished = self.running.len() + self.pending();
        if let Some(stragglers) = self.stragglers.as_mut().filter(|_| self.open.is_some()) {
            stragglers.check(unfinished, now);
        }
    }

    pub(super) fn next_straggler_check(&self, now: Duration) -> Option<Duration> {
        let stragglers = self.stragglers.as_ref().filter(|_| self.open.is_some())?;
        stragglers.next_check(self.running.len() + self.pending(), now)
    }
}
