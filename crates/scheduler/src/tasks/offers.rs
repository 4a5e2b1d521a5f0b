//! Offers free cores to the stages in turn, and gives up on a stage that can use none.

use std::collections::BTreeMap;
use std::mem;

use super::failures::Failure;
use super::queue::Claim;
use super::task_set::Running;
use super::{Task, TaskScheduler};
use crate::protocol::Report;
use crate::{Action, ExecutorId, JobFailure, StageId, StageKey, TaskId};

impl TaskScheduler {
    /// Launches all that can be launched. The queue is asked anew for each task, which keeps shares fair.
    pub(crate) fn launch(&mut self) {
        // Held back until now, so that the `Accept` of an attempt's last task comes first.
        self.actions.extend(self.ended.drain(..).map(|stage| Action::EndStage { stage }));
        self.reclassify();
        let (mut searches, mut declined) = (BTreeMap::new(), Vec::new());
        while self.executors.any_free()
            && let Some(stage) = self.queue.first()
            && let Some(set) = self.sets.get_mut(&stage)
        {
            match set.choose(searches.entry(stage).or_default(), &self.executors, self.now) {
                Some((key, partition, executor)) => self.start(stage, key, partition, executor),
                None => {
                    self.queue.set(stage, Claim { in_line: false, ..set.claim() });
                    declined.push(stage);
                }
            }
        }
        self.executors.news.freed.clear();
        for &stage in &declined {
            self.queue.set(stage, self.sets[&stage].claim());
        }
        // Time alone frees no core, so a wider level matters only while one is free.
        let waiting = declined.iter().filter(|_| self.executors.any_free());
        self.widening =
            waiting.filter_map(|stage| self.sets[stage].open.as_ref()?.placement.deadline()).min();
        self.find_stuck(declined);
        if let Some((stage, executor)) = self.latest_success.take() {
            self.send_ahead(stage, executor);
        }
    }

    fn reclassify(&mut self) {
        for area in mem::take(&mut self.executors.news.areas) {
            for stage in self.queue.with_pending() {
                if let Some(open) = self.sets.get_mut(&stage).and_then(|set| set.open.as_mut()) {
                    open.placement.area_changed(&area, &self.executors);
                }
            }
        }
    }

    pub(super) fn start(&mut self, stage: StageId, key: StageKey, partition: u32, executor: ExecutorId) {
        let task = TaskId(self.next_task);
        self.next_task += 1;
        let running = Running { id: task, executor, started: self.now };
        let Some(attempt) = self.update(stage, |set, _| set.launched(partition, running)) else { return };
        self.executors.book(executor, task);
        *self.holds.entry(key).or_default() += 1;
        self.tasks.insert(task, Task { stage, key, partition, executor });
        self.actions.push(Action::Launch { task, stage: key, partition, attempt, executor });
    }

    /// A stage that was offered nothing is behind running tasks, unless no executor is usable at all.
    fn find_stuck(&mut self, mut suspects: Vec<StageId>) {
        // With no executor at all a job waits for the master, which limits crash loops by itself.
        if self.executors.staying() == 0 {
            return self.stuck.clear();
        }
        let is_stuck = |stage: &StageId| {
            self.sets.get(stage).is_some_and(|set| set.unschedulable(&self.executors).is_some())
        };
        self.stuck.retain(|stage, _| is_stuck(stage));
        if self.executors.usable().len() == 0 {
            suspects.extend(self.queue.with_pending());
        }
        for stage in suspects.into_iter().filter(is_stuck) {
            self.stuck.entry(stage).or_insert(self.now.saturating_add(self.settings.unschedulable_timeout));
        }
    }

    /// Reports a stage that has waited in vain for an executor that may run one of its tasks.
    pub(crate) fn give_up(&mut self) -> Option<Report> {
        let (&stage, _) = self.stuck.iter().find(|&(_, &deadline)| deadline <= self.now)?;
        self.stuck.remove(&stage);
        let set = self.sets.get(&stage)?;
        let partition = set.unschedulable(&self.executors)?;
        let cause = (set.failures.last_of(partition))
            .or_else(|| set.failures.distinct().max_by_key(|failure| failure.at))
            .or(self.health.cause.as_ref());
        let failure = match cause.filter(|_| self.executors.any_has_enough_cores()).cloned() {
            Some(Failure { executor, host, message, .. }) => {
                JobFailure::Excluded { stage, partition, executor, host, message }
            }
            None => JobFailure::TooFewCores { stage, task_cpus: self.settings.task_cpus },
        };
        Some(Report::GaveUp { stage, failure })
    }
}
