//! Routes events to the two schedulers, and what each says to the other.

use std::time::Duration;

use crate::dag::DagScheduler;
use crate::tasks::TaskScheduler;
use crate::{Action, Event, Settings};

/// Decides which task of an application runs where and when.
///
/// Events that are late, repeated or about something unknown are harmless.
#[derive(Debug)]
pub struct Scheduler {
    dag: DagScheduler,
    tasks: TaskScheduler,
}

impl Scheduler {
    pub fn new(settings: Settings) -> Self {
        Self {
            dag: DagScheduler::new(settings.max_stage_attempts),
            tasks: TaskScheduler::new(settings.max_task_failures, settings.locality_wait),
        }
    }

    /// Returns what the driver must do, in order. `now` is the time since the driver started.
    #[must_use]
    pub fn handle(&mut self, event: Event, now: Duration) -> Vec<Action> {
        self.route(event);
        for directive in self.dag.advance() {
            self.tasks.carry_out(directive);
        }
        let actions = self.tasks.advance(now);
        for action in &actions {
            if let Action::EndStage { stage } = action {
                self.dag.attempt_ended(*stage);
            }
        }
        actions
    }

    /// When to send [`Event::Tick`], on the same clock as `now`. Any event may change it.
    pub fn deadline(&self) -> Option<Duration> {
        self.tasks.deadline()
    }

    fn route(&mut self, event: Event) {
        match event {
            Event::JobSubmitted { job, lineage, partitions } => self.dag.submit(job, lineage, &partitions),
            Event::JobCancelled { job, reason } => self.dag.cancel(job, reason),
            Event::ExecutorAdded { executor, host, cores } => {
                self.tasks.executor_added(executor, host, cores)
            }
            Event::ExecutorLost { executor, reason } => {
                for report in self.tasks.executor_lost(executor, &reason) {
                    self.dag.task_ended(report);
                }
                self.dag.executor_lost(executor);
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
}

#[cfg(test)]
impl Scheduler {
    pub(crate) fn holds_only_executors(&self) -> bool {
        self.dag.is_empty() && self.tasks.holds_only_executors()
    }
}
