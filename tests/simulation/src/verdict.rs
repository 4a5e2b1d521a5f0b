//! Whether a job had the right to fail, going by what was really done to its application.

use firesteel_scheduler::{JobFailure, Settings};

use crate::network::Network;

/// Since the application began, because a file that is lost now may be missed much later.
#[derive(Debug, Default)]
pub(crate) struct Harm {
    /// Executors, workers and files that were lost or hung. Released executors do not count.
    pub(crate) losses: u32,
    /// Tasks that failed by themselves.
    pub(crate) user_faults: u32,
}

impl Harm {
    pub(crate) fn judge(&self, result: &Result<(), JobFailure>, settings: &Settings, net: &mut Network) {
        // One loss is enough to exclude a task from the only host.
        let limit = match settings.exclusion {
            Some(_) => 1,
            None => settings.max_task_failures.min(settings.max_stage_attempts),
        };
        let must_succeed = self.user_faults == 0 && self.losses < limit;
        let situation = match result {
            Ok(()) if must_succeed && self.losses > 0 => "job had to succeed despite losses",
            Ok(()) => "job succeeded",
            Err(JobFailure::Cancelled { .. }) => "job cancelled",
            Err(JobFailure::TooFewCores { .. }) => "job failed: too few cores",
            Err(failure) if must_succeed => panic!("a job fails after only {self:?}: {failure:?}"),
            Err(JobFailure::Task { .. }) => "job failed: task",
            Err(JobFailure::Stage { .. }) => "job failed: stage",
            Err(JobFailure::Excluded { .. }) => "job failed: excluded",
            Err(JobFailure::Invalid { reason }) => panic!("a valid job is refused: {reason}"),
        };
        net.note(situation);
    }
}
