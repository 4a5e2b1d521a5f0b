//! Routes events to the two schedulers, and what each says to the other.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::allocation::Allocation;
use crate::dag::DagScheduler;
use crate::protocol::Directive;
use crate::tasks::TaskScheduler;
use crate::{Action, Event, ExecutorId, JobId, JobStage, Settings, StageId, StageOutput};

/// Decides which task of an application runs where and when.
///
/// Events that are late, repeated or about something unknown are harmless.
#[derive(Debug)]
pub struct Scheduler {
    dag: DagScheduler,
    tasks: TaskScheduler,
    allocation: Option<Allocation>,
    /// The master's notice can overtake an executor's own registration.
    decommissioned_early: BTreeSet<ExecutorId>,
}

impl Scheduler {
    pub fn new(settings: Settings) -> Self {
        Self {
            dag: DagScheduler::new(settings.max_stage_attempts, settings.shuffle_service),
            allocation: settings.dynamic_allocation.map(|rules| Allocation::new(rules, settings.task_cpus)),
            tasks: TaskScheduler::new(settings),
            decommissioned_early: BTreeSet::new(),
        }
    }

    /// Returns what the driver must do, in order. `now` is the time since the driver started.
    #[must_use]
    pub fn handle(&mut self, event: Event, now: Duration) -> Vec<Action> {
        self.tasks.set_time(now);
        self.route(event);
        for executor in self.tasks.drained() {
            self.release(executor);
        }
        // Each further round follows the end of a job or of an executor, so there are few.
        loop {
            for directive in self.dag.advance() {
                self.tasks.carry_out(directive);
            }
            self.tasks.launch();
            if let Some(report) = self.tasks.give_up() {
                self.dag.task_ended(report);
            } else if !self.allocate(now) {
                break;
            }
        }
        let actions = self.tasks.take_actions();
        for action in &actions {
            if let Action::EndStage { stage } = action {
                self.dag.attempt_ended(*stage);
            }
        }
        actions
    }

    /// When to send [`Event::Tick`], on the same clock as `now`. Any event may change it.
    pub fn deadline(&self) -> Option<Duration> {
        let allocation = self.allocation.as_ref().and_then(|it| it.deadline(self.tasks.load()));
        self.tasks.deadline().into_iter().chain(allocation).min()
    }

    /// Whether nothing is remembered of any job, stage, task, shuffle or block. This holds once every job
    /// and task has ended and every shuffle and dataset has been released.
    pub fn holds_only_executors(&self) -> bool {
        self.dag.is_empty() && self.tasks.holds_only_executors()
    }

    /// `None` unless the job runs.
    pub fn stage_of(&self, job: JobId, output: StageOutput) -> Option<JobStage> {
        self.dag.stage_of(job, output)
    }

    pub fn jobs_waiting_for(&self, stage: StageId) -> impl Iterator<Item = JobId> {
        self.dag.jobs_waiting_for(stage)
    }

    fn route(&mut self, event: Event) {
        match event {
            Event::JobSubmitted { job, lineage, partitions, pool } => {
                self.dag.submit(job, lineage, &partitions, pool);
            }
            Event::JobCancelled { job, reason } => self.dag.cancel(job, reason),
            Event::ExecutorAdded { executor, host, worker, cores } => {
                if self.dag.workers().add(executor, worker) {
                    self.tasks.executor_added(executor, host, cores);
                    if self.decommissioned_early.remove(&executor) {
                        self.tasks.decommission(executor);
                    }
                }
            }
            Event::ExecutorLost { executor, reason, caused_by_app } => {
                self.lose_executor(executor, caused_by_app.then_some(&reason));
            }
            Event::WorkerLost { worker } => self.dag.worker_lost(&worker),
            Event::ExecutorDecommissioned { executor } => {
                if self.dag.workers().knows(executor) {
                    self.tasks.decommission(executor);
                } else {
                    self.decommissioned_early.insert(executor);
                }
            }
            Event::TaskEnded { task, outcome } => {
                if let Some(report) = self.tasks.task_ended(task, outcome) {
                    self.dag.task_ended(report);
                }
            }
            Event::ShuffleReleased { shuffle } => self.dag.release_shuffle(shuffle),
            Event::BlockStored { dataset, partition, executor } => {
                // Nothing would ever remove a block that is announced after its executor's loss.
                if self.tasks.has_executor(executor) {
                    self.dag.blocks().insert(dataset, partition, executor);
                }
            }
            Event::BlockDropped { dataset, partition, executor } => {
                self.dag.blocks().remove(dataset, partition, executor);
            }
            Event::DatasetReleased { dataset } => self.dag.blocks().remove_dataset(dataset),
            Event::Tick => {}
        }
    }

    /// `blame` is the failure to charge to its tasks, if they may be what brought it down.
    fn lose_executor(&mut self, executor: ExecutorId, blame: Option<&str>) {
        self.decommissioned_early.remove(&executor);
        if !self.tasks.has_executor(executor) {
            return;
        }
        for report in self.tasks.executor_lost(executor, blame) {
            self.dag.task_ended(report);
        }
        self.dag.executor_lost(executor);
    }

    /// The executor counts as lost from now, so that no stage is charged for failing to read from it.
    fn release(&mut self, executor: ExecutorId) {
        self.lose_executor(executor, None);
        self.tasks.carry_out(Directive::Announce(Action::ReleaseExecutor { executor }));
    }

    /// Returns whether an executor was released.
    fn allocate(&mut self, now: Duration) -> bool {
        let (stirred, relieved) = (self.tasks.take_stirred(), self.dag.take_relieved());
        let Some(allocation) = &mut self.allocation else { return false };
        for executor in stirred {
            allocation.set_idle(executor, self.tasks.is_idle(executor), now);
        }
        for executor in relieved {
            allocation.reconsider(executor);
        }
        let load = self.tasks.load();
        if let Some(total) = allocation.retarget(load, now) {
            self.tasks.carry_out(Directive::Announce(Action::RequestExecutors { total }));
        }
        let expired = allocation.take_expired(load, now, |executor| self.dag.holdings(executor));
        expired.iter().for_each(|&executor| self.release(executor));
        !expired.is_empty()
    }
}
