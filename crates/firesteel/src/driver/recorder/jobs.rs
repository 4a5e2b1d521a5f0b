//! Jobs, and attempts at stages.

use firesteel_history::{AttemptId, History, Job, Stage, Status};
use firesteel_scheduler::{JobFailure, JobId, Scheduler, StageKey, StageStart};

use super::{Recorder, clipped, first_line};
use crate::driver::event_loop::{self, Jobs};
use crate::driver::jobs::explain;

pub(super) struct OpenAttempt {
    pub(super) id: AttemptId,
    /// How many of its partitions tasks of earlier attempts have finished.
    pub(super) inherited: u32,
}

impl Recorder {
    /// `partitions` is how many it computes of its dataset.
    pub(in crate::driver) fn submit(
        &mut self,
        id: JobId,
        job: &event_loop::Job,
        partitions: usize,
        scheduler: &Scheduler,
    ) {
        self.expect_blocks(&job.plan);
        let innermost = |text: fn(&crate::driver::Scope) -> Option<&String>| {
            job.scopes
                .iter()
                .rev()
                .find_map(|scope| text(scope))
                .map(|text| clipped(text))
                .unwrap_or_default()
        };
        let mut history = self.journal.open();
        let record = Job {
            id: id.0,
            action: Some(job.plan.action.into()),
            description: innermost(|scope| scope.description.as_ref()),
            group: innermost(|scope| Some(&scope.group)),
            pool: innermost(|scope| scope.pool.as_ref()),
            submitted_us: history.now_us,
            stages: job.plan.outline(partitions as u32, |output| scheduler.stage_of(id, output)),
            ..Job::default()
        };
        let is_shared =
            |attempt: &AttemptId| record.stages.iter().any(|it| it.id == attempt.stage && !it.skipped);
        for shared in self.attempts.values().map(|open| open.id).filter(is_shared) {
            history.attempts.edit(shared).into_iter().for_each(|attempt| attempt.stage.job_ids.push(id.0));
        }
        history.jobs.put(id.0, record);
    }

    pub(super) fn end_job(&mut self, id: JobId, result: &Result<(), JobFailure>) {
        match result {
            Ok(()) => self.close_job(id, Status::Succeeded, String::new()),
            Err(failure) => {
                let status = if matches!(failure, JobFailure::Cancelled { .. }) {
                    Status::Killed
                } else {
                    Status::Failed
                };
                self.close_job(id, status, clipped(&explain(failure.clone(), None).to_string()));
            }
        }
    }

    /// The driver ends the job itself, and the scheduler will only call it cancelled.
    pub(in crate::driver) fn withdraw(&mut self, id: JobId, status: Status, reason: &str) {
        self.close_job(id, status, first_line(reason));
    }

    fn close_job(&mut self, id: JobId, status: Status, failure: String) {
        let mut history = self.journal.open();
        let now_us = history.now_us;
        let Some(job) = history.jobs.edit(id.0).filter(|job| job.ended_us.is_none()) else { return };
        (job.status, job.ended_us, job.failure) = (status.into(), Some(now_us), failure);
        self.bars.iter().for_each(|bars| bars.remove_ended(&history));
        if self.attempts.is_empty() {
            history.trim();
        }
    }

    pub(super) fn start_attempt(&mut self, start: &StageStart, scheduler: &Scheduler, jobs: &Jobs) {
        let mut history = self.journal.open();
        let mut job_ids: Vec<_> = scheduler.jobs_waiting_for(start.id).map(|job| job.0).collect();
        job_ids.extend(job_ids.is_empty().then_some(start.job.0));
        let stage = Stage {
            id: start.id.0,
            attempt: history.attempts_at(start.id.0).next_back().map_or(0, |last| last.stage.attempt + 1),
            name: jobs.get(&start.job).map(|job| job.plan.stage_name(start.output).into()),
            job_ids,
            submitted_us: history.now_us,
            partitions: start.partitions,
            slots: self.slots,
            ..Stage::default()
        };
        self.attempts.insert(start.key, OpenAttempt { id: history.put_stage(stage), inherited: 0 });
    }

    pub(super) fn end_attempt(&mut self, key: StageKey) {
        let Some(OpenAttempt { id, inherited }) = self.attempts.remove(&key) else { return };
        let mut history = self.journal.open();
        let Some(attempt) = history.attempts.get(&id) else { return };
        let (status, failure) = match &attempt.stage {
            stage if !stage.failure.is_empty() => (Status::Failed, stage.failure.clone()),
            stage if attempt.totals().succeeded + inherited >= stage.partitions => {
                (Status::Succeeded, String::new())
            }
            stage => why_unfinished(&history, stage),
        };
        let now_us = history.now_us;
        if let Some(attempt) = history.attempts.edit(id) {
            (attempt.stage.status, attempt.stage.ended_us, attempt.stage.failure) =
                (status.into(), Some(now_us), failure);
        }
        self.bars.iter().for_each(|bars| bars.remove_ended(&history));
        history.trim();
    }
}

fn why_unfinished(history: &History, stage: &Stage) -> (Status, String) {
    let jobs = || stage.job_ids.iter().filter_map(|id| history.jobs.get(id));
    if jobs().any(|job| matches!(job.status(), Status::Running | Status::Succeeded)) {
        return (Status::Failed, "some of its input was lost, so another attempt took over".to_owned());
    }
    match jobs().next_back() {
        Some(job)
            if job.status() == Status::Failed && stage.totals.is_some_and(|totals| totals.failed > 0) =>
        {
            (Status::Failed, job.failure.clone())
        }
        Some(job) => (Status::Killed, format!("job {} ended: {}", job.id, job.failure)),
        None => (Status::Killed, "its job ended".to_owned()),
    }
}
