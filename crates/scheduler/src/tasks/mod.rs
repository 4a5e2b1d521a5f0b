//! The task scheduler: launches the partitions that the DAG scheduler asks for, and retries those that fail.

mod executors;
mod pending;
mod placement;
mod task_set;

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::ops::Bound;
use std::time::Duration;

use self::executors::Executors;
use self::placement::{Booking, Offer, Placement};
use self::task_set::{OpenAttempt, TaskSet};
use crate::protocol::{Directive, FetchFailure, Report};
use crate::{Action, ExecutorId, JobFailure, JobId, MapOutput, Outcome, StageId, StageKey, TaskId};

#[derive(Debug, Default)]
pub(crate) struct TaskScheduler {
    max_failures: u32,
    locality_wait: Duration,
    executors: Executors,
    sets: BTreeMap<StageId, TaskSet>,
    /// The sets that have something to launch, in the order in which they are offered cores.
    queue: BTreeSet<(JobId, StageId)>,
    /// Every task that holds a core.
    tasks: BTreeMap<TaskId, Task>,
    /// What keeps each attempt from ending: one for each of its tasks, and one while it is open.
    holds: BTreeMap<StageKey, usize>,
    next_task: u64,
    // What the current event has brought so far.
    freed: Option<ExecutorId>,
    ended: Vec<StageKey>,
    actions: Vec<Action>,
}

#[derive(Clone, Copy, Debug)]
struct Task {
    stage: StageId,
    key: StageKey,
    partition: u32,
    executor: ExecutorId,
}

impl TaskScheduler {
    pub(crate) fn new(max_failures: u32, locality_wait: Duration) -> Self {
        Self { max_failures, locality_wait, ..Self::default() }
    }

    /// Ends an event: launches what can be launched, and hands over every action since the last call.
    pub(crate) fn advance(&mut self, now: Duration) -> Vec<Action> {
        // Held back until now, so that the `Accept` of an attempt's last task comes first.
        self.actions.extend(self.ended.drain(..).map(|stage| Action::EndStage { stage }));
        let mut after = Bound::Unbounded;
        while self.executors.any_free()
            && let Some(&(job, stage)) = self.queue.range((after, Bound::Unbounded)).next()
        {
            self.offer(stage, now);
            after = Bound::Excluded((job, stage));
        }
        self.freed = None;
        mem::take(&mut self.actions)
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        // Time alone frees no core. And if one is free, only sets that wait for locality are in the queue.
        if !self.executors.any_free() {
            return None;
        }
        self.queue.iter().filter_map(|(_, stage)| self.sets[stage].open.as_ref()?.placement.deadline()).min()
    }

    pub(crate) fn carry_out(&mut self, directive: Directive) {
        match directive {
            Directive::Announce(action) => self.actions.push(action),
            Directive::Open { stage, key, job, partitions, preferences } => {
                let placement = Placement::new(preferences, self.locality_wait, &self.executors);
                self.holds.insert(key, 1);
                self.sets.entry(stage).or_insert_with(|| TaskSet::new(job));
                self.update(stage, |set, executors| {
                    set.job = job;
                    set.open = Some(OpenAttempt { key, placement });
                    partitions.into_iter().for_each(|partition| set.enqueue(partition, executors));
                });
            }
            Directive::Rerun { stage, partition } => self.enqueue(stage, partition),
            Directive::Reassign { stage, job } => self.update(stage, |set, _| set.job = job),
            Directive::Close { stage } => self.close(stage),
            Directive::Stop { stage } => self.stop(stage),
            Directive::Forget { stage } => drop(self.sets.remove(&stage)),
        }
    }

    pub(crate) fn has_executor(&self, executor: ExecutorId) -> bool {
        self.executors.host(executor).is_some()
    }

    pub(crate) fn executor_added(&mut self, executor: ExecutorId, host: String, cores: u32) {
        if self.has_executor(executor) {
            return;
        }
        let is_first = !self.executors.has_host(&host);
        self.executors.add(executor, host.clone(), cores);
        self.freed = Some(executor);
        if is_first {
            self.host_changed(&host);
        }
    }

    /// Its tasks count as failed, since any of them may be what brought it down.
    pub(crate) fn executor_lost(&mut self, executor: ExecutorId, reason: &str) -> Vec<Report> {
        let Some(lost) = self.executors.remove(executor) else { return Vec::new() };
        if !self.executors.has_host(&lost.host) {
            self.host_changed(&lost.host);
        }
        let fail = |id| {
            let task = self.retire(id)?;
            self.task_failed(task, lost.host.clone(), reason.to_owned(), false)
        };
        lost.tasks.iter().copied().filter_map(fail).collect()
    }

    pub(crate) fn task_ended(&mut self, id: TaskId, outcome: Outcome) -> Option<Report> {
        let task @ Task { stage, key, partition, executor } = self.retire(id)?;
        match outcome {
            Outcome::Succeeded => {
                self.sets.get_mut(&stage)?.succeeded(partition);
                Some(Report::Succeeded { stage, partition, output: MapOutput { executor, task: id } })
            }
            Outcome::Failed { message, permanent } => {
                let host = self.executors.host(executor)?.to_owned();
                self.task_failed(task, host, message, permanent)
            }
            Outcome::FetchFailed { shuffle, map_partition, unreachable, message } => {
                // If the open attempt is as stale as this task's was, it is closed before the next offer.
                self.enqueue(stage, partition);
                Some(Report::FetchFailed(FetchFailure {
                    stage,
                    key,
                    shuffle,
                    map_partition,
                    unreachable,
                    message,
                }))
            }
            Outcome::Killed => {
                self.enqueue(stage, partition);
                None
            }
        }
    }

    fn task_failed(&mut self, task: Task, host: String, message: String, permanent: bool) -> Option<Report> {
        let Task { stage, partition, executor, .. } = task;
        let failures = self.sets.get_mut(&stage)?.failed(partition, executor);
        if permanent || failures >= self.max_failures {
            let failure = JobFailure::Task { stage, partition, failures, executor, host, message };
            return Some(Report::GaveUp { stage, failure });
        }
        self.enqueue(stage, partition);
        None
    }

    /// Frees the task's core, and returns the task if its outcome counts.
    fn retire(&mut self, id: TaskId) -> Option<Task> {
        let task = self.tasks.remove(&id)?;
        self.executors.release(task.executor, id);
        self.freed = Some(task.executor);
        self.release_hold(task.key);
        self.sets.get_mut(&task.stage)?.ended(task.partition, id).then_some(task)
    }

    fn offer(&mut self, stage: StageId, now: Duration) {
        let Some(set) = self.sets.get_mut(&stage) else { return };
        let Some(OpenAttempt { key, placement }) = &mut set.open else { return };
        let key = *key;
        let (executors, next_task) = (&mut self.executors, &mut self.next_task);
        let mut offer = Offer { executors, freed: self.freed, now, next_task, taken: Vec::new() };
        placement.take(&mut offer);
        *self.holds.entry(key).or_default() += offer.taken.len();
        for Booking { task, partition, executor } in offer.taken {
            let attempt = set.launched(partition, task);
            self.tasks.insert(task, Task { stage, key, partition, executor });
            self.actions.push(Action::Launch { task, stage: key, partition, attempt, executor });
        }
        if !set.has_pending() {
            self.queue.remove(&(set.job, stage));
        }
    }

    fn enqueue(&mut self, stage: StageId, partition: u32) {
        self.update(stage, |set, executors| set.enqueue(partition, executors));
    }

    fn close(&mut self, stage: StageId) {
        let Some(set) = self.sets.get_mut(&stage) else { return };
        self.queue.remove(&(set.job, stage));
        if let Some(open) = set.open.take() {
            self.release_hold(open.key);
        }
    }

    fn stop(&mut self, stage: StageId) {
        self.close(stage);
        let Some(set) = self.sets.get_mut(&stage) else { return };
        set.forgive();
        for task in mem::take(&mut set.running).into_values() {
            self.actions.push(Action::Kill { task, executor: self.tasks[&task].executor });
        }
    }

    /// Changes a set, and keeps its place in the queue true.
    fn update(&mut self, stage: StageId, change: impl FnOnce(&mut TaskSet, &Executors)) {
        let Some(set) = self.sets.get_mut(&stage) else { return };
        self.queue.remove(&(set.job, stage));
        change(set, &self.executors);
        if set.has_pending() {
            self.queue.insert((set.job, stage));
        }
    }

    fn host_changed(&mut self, host: &str) {
        for (_, stage) in &self.queue {
            if let Some(open) = self.sets.get_mut(stage).and_then(|set| set.open.as_mut()) {
                open.placement.host_changed(host, &self.executors);
            }
        }
    }

    fn release_hold(&mut self, key: StageKey) {
        let Some(holds) = self.holds.get_mut(&key) else { return };
        *holds -= 1;
        if *holds == 0 {
            self.holds.remove(&key);
            self.ended.push(key);
        }
    }
}

#[cfg(test)]
impl TaskScheduler {
    pub(crate) fn holds_only_executors(&self) -> bool {
        self.sets.is_empty() && self.queue.is_empty() && self.tasks.is_empty() && self.holds.is_empty()
    }
}
