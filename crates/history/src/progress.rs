//! How far a job has come, worked out from its stages.

use crate::{Attempt, History, Job, PlannedStage, Status};

/// Of partitions or of stages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    /// Without the skipped.
    pub total: u64,
    pub done: u64,
    pub running: u64,
    pub failed: u64,
    pub killed: u64,
    pub skipped: u64,
}

impl std::iter::Sum for Progress {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |a, b| Self {
            total: a.total + b.total,
            done: a.done + b.done,
            running: a.running + b.running,
            failed: a.failed + b.failed,
            killed: a.killed + b.killed,
            skipped: a.skipped + b.skipped,
        })
    }
}

impl Attempt {
    pub fn progress(&self) -> Progress {
        let (totals, total) = (self.totals(), u64::from(self.stage.partitions));
        let has_succeeded = self.stage.status() == Status::Succeeded;
        Progress {
            total,
            done: if has_succeeded { total } else { total.min(totals.succeeded.into()) },
            running: totals.running.into(),
            failed: totals.failed.into(),
            killed: totals.killed.into(),
            skipped: 0,
        }
    }
}

impl History {
    /// The attempts at a stage that the job has waited for, as far as they are retained.
    pub fn attempts_for(&self, job: &Job, stage: u32) -> impl DoubleEndedIterator<Item = &Attempt> + Clone {
        let job = job.id;
        self.attempts_at(stage).filter(move |attempt| attempt.stage.job_ids.contains(&job))
    }

    pub fn tasks_of_stage(&self, job: &Job, stage: &PlannedStage) -> Progress {
        let (attempts, total) = (self.attempts_for(job, stage.id), u64::from(stage.partitions));
        let sum: Progress = attempts.clone().map(Attempt::progress).sum();
        let done = match attempts.map(Attempt::progress).next_back() {
            None if stage.skipped => return Progress { skipped: total, ..sum },
            _ if job.status() == Status::Succeeded => total,
            // A later attempt has only what was still missing.
            Some(latest) => total.saturating_sub(latest.total - latest.done),
            None => 0,
        };
        Progress { total, done, ..sum }
    }

    pub fn tasks_of_job(&self, job: &Job) -> Progress {
        job.stages.iter().map(|stage| self.tasks_of_stage(job, stage)).sum()
    }

    pub fn stages_of_job(&self, job: &Job) -> Progress {
        let of_one = |stage: &PlannedStage| {
            let tasks = self.tasks_of_stage(job, stage);
            let count = |status| {
                self.attempts_for(job, stage.id).filter(|it| it.stage.status() == status).count() as u64
            };
            let is_skipped = stage.skipped && tasks.total == 0;
            Progress {
                total: (!is_skipped).into(),
                done: (!is_skipped && tasks.done == tasks.total).into(),
                running: count(Status::Running),
                failed: count(Status::Failed),
                killed: count(Status::Killed),
                skipped: is_skipped.into(),
            }
        };
        job.stages.iter().map(of_one).sum()
    }
}
