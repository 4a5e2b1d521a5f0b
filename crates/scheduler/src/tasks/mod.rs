//! The task scheduler: launches the partitions that the DAG scheduler asks for, and retries those that fail.

mod ahead;
mod executors;
mod failures;
mod health;
mod offers;
mod pending;
mod placement;
mod queue;
mod stragglers;
mod task_set;

use std::collections::BTreeMap;
use std::mem;
use std::time::Duration;

use self::ahead::Lead;
pub use self::ahead::MAX_TASKS_AHEAD;
use self::executors::Executors;
use self::failures::Failure;
use self::health::Health;
use self::placement::Placement;
use self::queue::{Queue, Usage};
use self::task_set::{OpenAttempt, Running, TaskSet};
use crate::protocol::{Directive, FetchFailure, Load, Report};
use crate::{Action, ExecutorId, JobFailure, MapOutput, Outcome, Settings, StageId, StageKey, TaskId};

#[derive(Debug)]
pub(crate) struct TaskScheduler {
    settings: Settings,
    now: Duration,
    executors: Executors,
    health: Health,
    sets: BTreeMap<StageId, TaskSet>,
    queue: Queue,
    /// Every task that holds a core.
    tasks: BTreeMap<TaskId, Task>,
    /// What keeps each attempt from ending: one for each of its tasks, and one while it is open.
    holds: BTreeMap<StageKey, usize>,
    next_task: u64,
    /// When a stage that turns free cores down next settles for a wider level.
    widening: Option<Duration>,
    /// No task becomes slow before this.
    straggler_check: Option<Duration>,
    /// The stages with a task that no executor may run, and when to give up on each.
    stuck: BTreeMap<StageId, Duration>,
    // What the current event has brought so far.
    ended: Vec<StageKey>,
    latest_success: Option<(StageId, ExecutorId)>,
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
    pub(crate) fn new(mut settings: Settings) -> Self {
        Self {
            now: Duration::ZERO,
            executors: Executors::new(mem::take(&mut settings.racks)),
            health: Health::default(),
            sets: BTreeMap::new(),
            queue: Queue::new(settings.mode, &settings.pools),
            tasks: BTreeMap::new(),
            holds: BTreeMap::new(),
            next_task: 0,
            widening: None,
            straggler_check: None,
            stuck: BTreeMap::new(),
            ended: Vec::new(),
            latest_success: None,
            actions: Vec::new(),
            settings,
        }
    }

    /// Begins an event.
    pub(crate) fn set_time(&mut self, now: Duration) {
        self.now = now;
        if self.health.expire(now) {
            self.apply_exclusions();
        }
        if self.straggler_check.take_if(|due| *due <= now).is_some() {
            for stage in self.queue.stages().collect::<Vec<_>>() {
                self.update(stage, |set, _| set.find_stragglers(now));
            }
        }
    }

    /// Ends an event.
    pub(crate) fn take_actions(&mut self) -> Vec<Action> {
        if self.tasks.is_empty() {
            self.straggler_check = None;
        }
        mem::take(&mut self.actions)
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        let timers = [self.widening, self.straggler_check, self.health.deadline()];
        timers.into_iter().flatten().chain(self.stuck.values().copied()).min()
    }

    pub(crate) fn load(&self) -> Load {
        let Usage { running, pending, stragglers } = self.queue.total();
        Load {
            tasks: running + pending + stragglers,
            backlog: pending + stragglers > 0,
            stragglers: stragglers > 0,
            stuck: !self.stuck.is_empty(),
            executors: self.executors.staying() as u32,
            unusable_executors: (self.executors.staying() - self.executors.usable().len()) as u32,
        }
    }

    pub(crate) fn holds_only_executors(&self) -> bool {
        self.sets.is_empty()
            && self.queue.is_empty()
            && self.tasks.is_empty()
            && self.holds.is_empty()
            && self.stuck.is_empty()
    }

    pub(crate) fn carry_out(&mut self, directive: Directive) {
        match directive {
            Directive::Announce(action) => self.actions.push(action),
            Directive::Open { stage, key, owner, partitions, preferences } => {
                let placement = Placement::new(preferences, self.settings.locality_wait, &self.executors);
                self.holds.insert(key, 1);
                self.sets.entry(stage).or_insert_with(|| TaskSet::new(owner.clone(), &self.settings));
                self.update(stage, |set, executors| {
                    set.owner = owner;
                    set.open = Some(OpenAttempt { key, placement });
                    partitions.into_iter().for_each(|partition| set.enqueue(partition, executors));
                });
            }
            Directive::Rerun { stage, partition } => self.enqueue(stage, partition),
            Directive::Reassign { stage, owner } => drop(self.update(stage, |set, _| set.owner = owner)),
            Directive::Close { stage } => self.close(stage),
            Directive::Finished { stage } => self.charge_executors(stage),
            Directive::Stop { stage } => {
                self.close(stage);
                let unwanted = self.update(stage, |set, _| set.stop());
                self.kill(unwanted.unwrap_or_default());
            }
            Directive::Forget { stage } => drop(self.sets.remove(&stage)),
        }
    }

    pub(crate) fn has_executor(&self, executor: ExecutorId) -> bool {
        self.executors.get(executor).is_some()
    }

    pub(crate) fn is_idle(&self, executor: ExecutorId) -> bool {
        self.executors.get(executor).is_some_and(|executor| executor.tasks.is_empty())
    }

    /// The executors that have come, gone, or begun or ceased to be idle since the last call.
    pub(crate) fn take_stirred(&mut self) -> Vec<ExecutorId> {
        mem::take(&mut self.executors.news.stirred)
    }

    /// The decommissioned executors whose last task has ended since the last call.
    pub(crate) fn drained(&mut self) -> Vec<ExecutorId> {
        mem::take(&mut self.executors.news.drained)
    }

    pub(crate) fn executor_added(&mut self, executor: ExecutorId, host: String, cores: u32) {
        let slots = cores / self.settings.task_cpus.max(1);
        let excluded = self.health.excludes(executor, &host);
        self.executors.add(executor, host, slots as usize, excluded);
    }

    pub(crate) fn decommission(&mut self, executor: ExecutorId) {
        self.executors.drain(executor);
    }

    /// With `blame` its tasks count as failed, unless it was due to leave anyway, or had a queue, so that
    /// nobody knows which were running. Their stages then send nothing ahead any more, and the next loss will tell.
    pub(crate) fn executor_lost(&mut self, executor: ExecutorId, blame: Option<&str>) -> Vec<Report> {
        let Some(lost) = self.executors.remove(executor) else { return Vec::new() };
        let had_queue = lost.tasks.len() > lost.slots;
        let end = |id| {
            let (task, _) = self.retire(id)?;
            if had_queue {
                self.update(task.stage, |set, _| set.lead = Lead::new(None));
            }
            let Some(reason) = blame.filter(|_| !lost.draining && !had_queue) else {
                self.enqueue(task.stage, task.partition);
                return None;
            };
            self.task_failed(task, lost.host.clone(), reason.to_owned(), false)
        };
        lost.tasks.iter().copied().filter_map(end).collect()
    }

    pub(crate) fn task_ended(&mut self, id: TaskId, outcome: Outcome) -> Option<Report> {
        let (task @ Task { stage, key, partition, executor }, took) = self.retire(id)?;
        match outcome {
            Outcome::Succeeded => {
                let siblings = self.update(stage, |set, _| set.succeeded(partition, took))?;
                self.kill(siblings);
                self.latest_success = Some((stage, executor));
                Some(Report::Succeeded { stage, partition, output: MapOutput { executor, task: id } })
            }
            Outcome::Failed { message, permanent } => {
                let host = self.executors.host(executor)?.to_owned();
                self.task_failed(task, host, message, permanent)
            }
            Outcome::FetchFailed { shuffle, map_partition, also_lost, unreachable, message } => {
                // If the open attempt is as stale as this task's was, it is closed before the next offer.
                self.enqueue(stage, partition);
                let failure =
                    FetchFailure { stage, key, shuffle, map_partition, also_lost, unreachable, message };
                Some(Report::FetchFailed(failure))
            }
            Outcome::HandedBack => {
                self.update(stage, |set, _| set.handed_back(partition));
                self.enqueue(stage, partition);
                None
            }
            Outcome::Killed => {
                self.enqueue(stage, partition);
                None
            }
        }
    }

    fn task_failed(&mut self, task: Task, host: String, message: String, permanent: bool) -> Option<Report> {
        let Task { stage, partition, executor, .. } = task;
        let failure = Failure { executor, host: host.clone(), message: message.clone(), at: self.now };
        let failures = self.sets.get_mut(&stage)?.failures.record(partition, failure);
        if permanent || failures >= self.settings.max_task_failures {
            let failure = JobFailure::Task { stage, partition, failures, executor, host, message };
            return Some(Report::GaveUp { stage, failure });
        }
        self.enqueue(stage, partition);
        None
    }

    /// Frees the task's cores, and returns the task and how long it ran if its outcome counts.
    fn retire(&mut self, id: TaskId) -> Option<(Task, Duration)> {
        let task = self.tasks.remove(&id)?;
        self.executors.release(task.executor, id);
        self.release_hold(task.key);
        let running = self.update(task.stage, |set, _| set.ended(task.partition, id))??;
        Some((task, self.now.saturating_sub(running.started)))
    }

    fn enqueue(&mut self, stage: StageId, partition: u32) {
        self.update(stage, |set, executors| set.enqueue(partition, executors));
    }

    fn close(&mut self, stage: StageId) {
        if let Some(open) = self.update(stage, |set, _| set.open.take()).flatten() {
            self.release_hold(open.key);
        }
    }

    fn kill(&mut self, tasks: Vec<Running>) {
        self.actions.extend(tasks.iter().map(|task| Action::Kill { task: task.id, executor: task.executor }));
    }

    /// Changes a set, and keeps its claim and the next check for stragglers true.
    fn update<T>(&mut self, stage: StageId, change: impl FnOnce(&mut TaskSet, &Executors) -> T) -> Option<T> {
        let set = self.sets.get_mut(&stage)?;
        let result = change(set, &self.executors);
        self.queue.set(stage, set.claim());
        self.straggler_check =
            set.next_straggler_check(self.now).into_iter().chain(self.straggler_check).min();
        Some(result)
    }

    fn charge_executors(&mut self, stage: StageId) {
        let (Some(rules), Some(set)) = (self.settings.exclusion, self.sets.get(&stage)) else { return };
        let excluded = self.health.charge(set.failures.distinct(), rules, self.now);
        if !excluded.is_empty() {
            self.apply_exclusions();
        }
        self.actions.extend(excluded.into_iter().map(|(until, what)| Action::Excluded { what, until }));
    }

    fn apply_exclusions(&mut self) {
        let verdicts = self.executors.all().map(|(id, host)| (id, self.health.excludes(id, host)));
        for (id, excluded) in verdicts.collect::<Vec<_>>() {
            self.executors.set_excluded(id, excluded);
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
