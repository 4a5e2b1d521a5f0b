//! All that is remembered of one application, within its limits.

use crate::{
    Accumulator, Application, Attempt, AttemptId, Batch, CachedDataset, Changes, Executor, Job, Stage,
    StageChanges, Status, Table, Task,
};

/// Of executors that have ended, datasets that have been released, accumulators, and batches.
const RETAINED_OTHERS: usize = 1000;

#[derive(Debug, Default)]
pub struct History {
    /// The driver's clock, when it last looked.
    pub now_us: u64,
    application: Application,
    application_changed: bool,
    pub jobs: Table<u32, Job>,
    pub attempts: Table<AttemptId, Attempt>,
    pub executors: Table<u32, Executor>,
    pub cached: Table<u32, CachedDataset>,
    pub accumulators: Table<u32, Accumulator>,
    /// By sequence number.
    pub batches: Table<u64, Batch>,
    /// In all attempts.
    task_count: usize,
}

impl History {
    pub fn application(&self) -> &Application {
        &self.application
    }

    pub fn edit_application(&mut self) -> &mut Application {
        self.application_changed = true;
        &mut self.application
    }

    /// In order.
    pub fn attempts_at(&self, stage: u32) -> impl DoubleEndedIterator<Item = &Attempt> + Clone {
        let ends = [0, u32::MAX].map(|attempt| AttemptId { stage, attempt });
        self.attempts.range(ends[0]..=ends[1]).map(|(_, attempt)| attempt)
    }

    /// Until now, if it has not ended.
    pub fn duration_us(&self, started_us: u64, ended_us: Option<u64>) -> u64 {
        ended_us.unwrap_or(self.now_us).saturating_sub(started_us)
    }

    pub fn task_duration_us(&self, task: &Task) -> u64 {
        match task.status() {
            Status::Running => self.duration_us(task.launched_us, None),
            _ => task.duration_us,
        }
    }

    /// An attempt that is known keeps its tasks.
    pub fn put_stage(&mut self, stage: Stage) -> AttemptId {
        let id = AttemptId { stage: stage.id, attempt: stage.attempt };
        if !self.attempts.contains_key(&id) {
            self.attempts.put(id, Attempt::default());
        }
        if let Some(attempt) = self.attempts.edit(id) {
            attempt.stage = stage;
        }
        id
    }

    pub fn put_task(&mut self, attempt: AttemptId, task: Task) {
        let is_new = self.attempts.edit(attempt).is_some_and(|attempt| attempt.put_task(task));
        self.task_count += usize::from(is_new);
        let limit = self.application.retention.unwrap_or_default().tasks as usize;
        if self.task_count > limit {
            // A tenth more than is needed, so that the search is rare.
            self.evict_tasks(self.task_count - limit + limit / 10);
        }
    }

    fn evict_tasks(&mut self, mut count: usize) {
        for of_running in [false, true] {
            for attempt in self.attempts.values_mut().filter(|attempt| of_running || attempt.has_ended()) {
                let evicted = attempt.tasks.drain(..count.min(attempt.tasks.len())).len();
                if attempt.tasks.is_empty() {
                    attempt.tasks.shrink_to_fit();
                }
                (count, self.task_count) = (count - evicted, self.task_count - evicted);
            }
        }
    }

    /// Gives it its sequence number and its totals.
    pub fn add_batch(&mut self, mut batch: Batch) {
        let last = self.batches.values().next_back().cloned().unwrap_or_default();
        batch.sequence = last.sequence + 1;
        batch.total_records = last.total_records + batch.records;
        batch.total_late_records = last.total_late_records + batch.late_records;
        self.batches.put(batch.sequence, batch);
        self.trim();
    }

    /// Forgets the oldest of whatever is over its limit.
    pub fn trim(&mut self) {
        let retention = self.application.retention.unwrap_or_default();
        while self.jobs.evict(retention.jobs as usize, |job| job.ended_us.is_some()).is_some() {}
        while let Some(attempt) = self.attempts.evict(retention.stages as usize, Attempt::has_ended) {
            self.task_count -= attempt.tasks.len();
        }
        while self.cached.evict(RETAINED_OTHERS, |dataset| dataset.released).is_some() {}
        while self.accumulators.evict(RETAINED_OTHERS, |_| true).is_some() {}
        while self.batches.evict(RETAINED_OTHERS, |_| true).is_some() {}
    }

    /// Apart from [`Self::trim`], since thousands may be alive.
    pub fn trim_executors(&mut self) {
        let alive = self.executors.values().filter(|executor| executor.ended_us.is_none()).count();
        while self.executors.evict(alive + RETAINED_OTHERS, |executor| executor.ended_us.is_some()).is_some()
        {
        }
    }

    /// What has changed since the last call, or else everything.
    pub fn take_changes(&mut self, all: bool) -> Changes {
        let mut changes = Changes { now_us: self.now_us, ..Changes::default() };
        if std::mem::take(&mut self.application_changed) || all {
            changes.application = Some(self.application.clone());
        }
        self.jobs.take_changed(all, |job| changes.jobs.push(job.clone()));
        self.attempts.take_changed(all, |attempt| {
            let tasks = attempt.take_changed_tasks(all);
            changes.stages.push(StageChanges { stage: Some(attempt.stage.clone()), tasks });
        });
        self.executors.take_changed(all, |executor| changes.executors.push(executor.clone()));
        self.cached.take_changed(all, |dataset| changes.cached.push(dataset.clone()));
        self.accumulators.take_changed(all, |total| changes.accumulators.push(total.clone()));
        self.batches.take_changed(all, |batch| changes.batches.push(batch.clone()));
        changes
    }

    pub fn apply(&mut self, changes: Changes) {
        self.now_us = changes.now_us;
        if let Some(application) = changes.application {
            self.application = application;
        }
        changes.jobs.into_iter().for_each(|job| self.jobs.put(job.id, job));
        for StageChanges { stage, tasks } in changes.stages {
            let id = self.put_stage(stage.unwrap_or_default());
            tasks.into_iter().for_each(|task| self.put_task(id, task));
        }
        changes.executors.into_iter().for_each(|executor| self.executors.put(executor.id, executor));
        changes.cached.into_iter().for_each(|dataset| self.cached.put(dataset.id, dataset));
        changes.accumulators.into_iter().for_each(|total| self.accumulators.put(total.id, total));
        changes.batches.into_iter().for_each(|batch| self.batches.put(batch.sequence, batch));
        self.trim();
        self.trim_executors();
    }

    /// Ends with `status` whatever still runs, since the application is over.
    pub fn conclude(&mut self, status: Status) {
        let now_us = self.now_us;
        let end = |present: &mut i32, ended_us: &mut Option<u64>| {
            if ended_us.is_none() {
                (*present, *ended_us) = (status.into(), Some(now_us));
            }
        };
        for id in keys_where(&self.jobs, |job| job.ended_us.is_none()) {
            self.jobs.edit(id).into_iter().for_each(|job| end(&mut job.status, &mut job.ended_us));
        }
        for id in keys_where(&self.attempts, |attempt| !attempt.has_ended()) {
            let Some(attempt) = self.attempts.edit(id) else { continue };
            end(&mut attempt.stage.status, &mut attempt.stage.ended_us);
            attempt.stage.totals.get_or_insert_default().running = 0;
            let running = attempt.tasks.iter().filter(|task| task.status() == Status::Running);
            for id in running.map(|task| task.id).collect::<Vec<_>>() {
                if let Some(task) = attempt.edit_task(id) {
                    (task.status, task.duration_us) =
                        (status.into(), now_us.saturating_sub(task.launched_us));
                }
            }
        }
        for id in keys_where(&self.executors, |executor| executor.ended_us.is_none()) {
            self.executors.edit(id).into_iter().for_each(|it| it.totals.get_or_insert_default().running = 0);
        }
        let cores = self.executors.values().filter(|it| it.ended_us.is_none()).map(|it| it.cores).sum();
        let application = self.edit_application();
        (application.cores, application.waiting_reason) = (cores, String::new());
        end(&mut application.status, &mut application.ended_us);
    }
}

fn keys_where<K: Copy, V>(table: &Table<K, V>, wanted: impl Fn(&V) -> bool) -> Vec<K> {
    table.iter().filter(|(_, row)| wanted(row)).map(|(&id, _)| id).collect()
}
