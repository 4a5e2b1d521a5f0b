//! Keeps its own books from a scheduler's events and actions, and checks every action against them.

mod actions;
mod blame;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use firesteel_scheduler::{
    Event, ExecutorId, JobId, Location, Outcome, Settings, StageId, StageKey, StageStart, TaskId,
};

use self::blame::Blame;

pub(crate) struct Audit {
    pub(crate) settings: Settings,
    now: Duration,
    /// Those that may hold tasks.
    executors: BTreeMap<ExecutorId, Executor>,
    /// Of every executor so far.
    workers: BTreeMap<ExecutorId, String>,
    /// The successful tasks whose output, for all that the scheduler was told, may still exist.
    outputs: BTreeMap<TaskId, ExecutorId>,
    decommissioned: BTreeSet<ExecutorId>,
    pub(crate) released: BTreeSet<ExecutorId>,
    excluded_until: BTreeMap<Location, Duration>,
    target: Option<u32>,
    /// The running jobs, with the partitions that they await by position.
    jobs: BTreeMap<JobId, BTreeMap<usize, u32>>,
    attempts: BTreeMap<StageKey, StageStart>,
    tasks: BTreeMap<TaskId, Task>,
    launches: BTreeMap<(StageId, u32), u32>,
    accepted: BTreeSet<(StageId, u32)>,
    blame: Blame,
    // What the current event has brought.
    succeeded: Option<(TaskId, Task)>,
    cancelled: Option<JobId>,
}

struct Executor {
    host: String,
    cores: u32,
    last_busy: Duration,
}

#[derive(Clone, Copy)]
struct Task {
    key: StageKey,
    stage: StageId,
    partition: u32,
    executor: ExecutorId,
    killed: bool,
}

impl Audit {
    pub(crate) fn new(settings: Settings) -> Self {
        Self {
            target: settings.dynamic_allocation.map(|allocation| allocation.initial),
            settings,
            now: Duration::ZERO,
            executors: BTreeMap::new(),
            workers: BTreeMap::new(),
            outputs: BTreeMap::new(),
            decommissioned: BTreeSet::new(),
            released: BTreeSet::new(),
            excluded_until: BTreeMap::new(),
            jobs: BTreeMap::new(),
            attempts: BTreeMap::new(),
            tasks: BTreeMap::new(),
            launches: BTreeMap::new(),
            accepted: BTreeSet::new(),
            blame: Blame::default(),
            succeeded: None,
            cancelled: None,
        }
    }

    pub(crate) fn hear(&mut self, event: &Event, now: Duration) {
        (self.now, self.succeeded, self.cancelled) = (now, None, None);
        match *event {
            Event::JobSubmitted { job, ref partitions, .. } => {
                self.jobs.insert(job, partitions.iter().copied().enumerate().collect());
            }
            Event::JobCancelled { job, .. } => self.cancelled = Some(job),
            Event::ExecutorAdded { executor, ref host, ref worker, cores }
                if !self.workers.contains_key(&executor) =>
            {
                self.workers.insert(executor, worker.clone());
                self.executors.insert(executor, Executor { host: host.clone(), cores, last_busy: now });
            }
            Event::ExecutorLost { executor, caused_by_app, .. } => {
                self.lose(executor, caused_by_app && !self.decommissioned.contains(&executor));
            }
            Event::WorkerLost { ref worker } => {
                self.outputs.retain(|_, executor| self.workers[executor] != *worker)
            }
            Event::ExecutorDecommissioned { executor } => drop(self.decommissioned.insert(executor)),
            Event::TaskEnded { task, ref outcome } => self.end_task(task, outcome),
            _ => {}
        }
    }

    fn lose(&mut self, executor: ExecutorId, is_charged: bool) {
        let failed = Outcome::Failed { message: String::new(), permanent: false };
        let had_queue = self.executors.get(&executor).is_some_and(|it| self.tasks_on(executor) > it.cores);
        let its = self.tasks.iter().filter(|(_, task)| task.executor == executor).map(|(&id, _)| id);
        for task in its.collect::<Vec<_>>() {
            self.end_task(task, if is_charged && !had_queue { &failed } else { &Outcome::Killed });
        }
        if self.executors.remove(&executor).is_some() && !self.settings.shuffle_service {
            self.outputs.retain(|_, holder| *holder != executor);
        }
    }

    fn end_task(&mut self, id: TaskId, outcome: &Outcome) {
        let Some(task) = self.tasks.remove(&id) else { return };
        let executor = self.executors.get_mut(&task.executor).unwrap();
        executor.last_busy = self.now;
        if !task.killed {
            if let Outcome::HandedBack = outcome {
                *self.launches.get_mut(&(task.stage, task.partition)).unwrap() -= 1;
            }
            self.blame.record(task, &executor.host, outcome, &self.attempts[&task.key]);
            self.succeeded = matches!(outcome, Outcome::Succeeded).then_some((id, task));
            self.outputs.extend(self.succeeded.map(|_| (id, task.executor)));
        }
    }

    pub(crate) fn is_at_rest(&self) -> bool {
        self.jobs.is_empty() && self.tasks.is_empty()
    }

    /// When all is released, and the scheduler waits for nothing.
    pub(crate) fn check_the_end(&self) {
        assert!(self.attempts.is_empty(), "an attempt never ends");
        if let Some(allocation) = self.settings.dynamic_allocation {
            assert!(self.executors.len() <= allocation.min as usize, "an idle executor is kept for ever");
        }
    }
}
