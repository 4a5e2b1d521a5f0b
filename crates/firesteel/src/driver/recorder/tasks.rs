//! Tasks, and their sums by stage and by executor.

use firesteel_history::{AttemptId, History, Metrics, Status, Task, Totals};
use firesteel_scheduler::{ExecutorId, Outcome, StageKey, TaskId};

use super::{Recorder, clipped};

#[derive(Clone, Copy)]
pub(super) struct Running {
    attempt: AttemptId,
    pub(super) executor: ExecutorId,
}

impl Running {
    fn count(self, history: &mut History, add: impl Fn(&mut Totals)) {
        history
            .attempts
            .edit(self.attempt)
            .into_iter()
            .for_each(|it| add(it.stage.totals.get_or_insert_default()));
        history
            .executors
            .edit(self.executor.0)
            .into_iter()
            .for_each(|it| add(it.totals.get_or_insert_default()));
    }
}

impl Recorder {
    pub(super) fn launch(
        &mut self,
        id: TaskId,
        stage: StageKey,
        partition: u32,
        attempt: u32,
        executor: ExecutorId,
    ) {
        let Some(open) = self.attempts.get(&stage) else { return };
        let (mut history, running) = (self.journal.open(), Running { attempt: open.id, executor });
        let task = Task {
            id: id.0,
            partition,
            attempt,
            executor: executor.0,
            launched_us: history.now_us,
            ..Task::default()
        };
        history.put_task(open.id, task);
        running.count(&mut history, |totals| totals.running += 1);
        self.running.insert(id, running);
    }

    pub(in crate::driver) fn end_task(&mut self, id: TaskId, outcome: &Outcome, metrics: Option<Metrics>) {
        let Some(running) = self.running.remove(&id) else { return };
        let (status, failure) = match outcome {
            Outcome::Succeeded => (Status::Succeeded, String::new()),
            Outcome::HandedBack => {
                (Status::Killed, "it never started: it was sent ahead, and handed back".to_owned())
            }
            Outcome::Killed => (Status::Killed, String::new()),
            Outcome::Failed { message, .. } => (Status::Failed, clipped(message)),
            Outcome::FetchFailed { map_partition, message, .. } => (
                Status::Failed,
                clipped(&format!("the output of map partition {map_partition} was lost: {message}")),
            ),
        };
        let mut history = self.journal.open();
        running.count(&mut history, |totals| {
            totals.running -= 1;
            match status {
                Status::Succeeded => totals.succeeded += 1,
                Status::Killed => totals.killed += 1,
                _ => totals.failed += 1,
            }
            *totals.metrics.get_or_insert_default() += metrics.unwrap_or_default();
        });
        let now_us = history.now_us;
        let Some(attempt) = history.attempts.edit(running.attempt) else { return };
        if matches!(outcome, Outcome::FetchFailed { .. }) && attempt.stage.failure.is_empty() {
            attempt.stage.failure.clone_from(&failure);
        }
        if let Some(task) = attempt.edit_task(id.0) {
            (task.status, task.duration_us) = (status.into(), now_us - task.launched_us);
            (task.failure, task.metrics) = (failure, metrics);
        }
        let later = AttemptId { attempt: running.attempt.attempt + 1, ..running.attempt };
        if status == Status::Succeeded && history.attempts.contains_key(&later) {
            let heirs =
                self.attempts.values_mut().filter(|open| open.id.stage == later.stage && open.id >= later);
            heirs.for_each(|open| open.inherited += 1);
        }
    }
}
