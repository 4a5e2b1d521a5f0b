//! What the DAG scheduler and the task scheduler say to each other.

use std::collections::BTreeMap;

use crate::{Action, ExecutorId, JobFailure, JobId, MapOutput, ShuffleId, StageId, StageKey};

/// From the DAG scheduler, to be carried out in order.
#[derive(Debug)]
pub(crate) enum Directive {
    /// Pass this on to the driver.
    Announce(Action),
    /// Launch tasks of a new attempt, for those of `partitions` that no earlier attempt is still running.
    Open { stage: StageId, key: StageKey, job: JobId, partitions: Vec<u32>, preferences: Preferences },
    /// The open attempt must also compute this partition, whose output has been lost.
    Rerun { stage: StageId, partition: u32 },
    /// This is now the earliest job that needs the stage.
    Reassign { stage: StageId, job: JobId },
    /// Launch nothing more from the open attempt. Its running tasks still count.
    Close { stage: StageId },
    /// No job needs the stage now: close it, kill its tasks and forgive its failures.
    Stop { stage: StageId },
    /// The stage, already stopped, will never run again.
    Forget { stage: StageId },
}

/// From the task scheduler, about a task that still counted when it ended.
#[derive(Debug)]
pub(crate) enum Report {
    Succeeded { stage: StageId, partition: u32, output: MapOutput },
    FetchFailed(FetchFailure),
    GaveUp { stage: StageId, failure: JobFailure },
}

#[derive(Debug)]
pub(crate) struct FetchFailure {
    pub(crate) stage: StageId,
    pub(crate) key: StageKey,
    pub(crate) shuffle: ShuffleId,
    pub(crate) map_partition: u32,
    pub(crate) unreachable: bool,
    pub(crate) message: String,
}

/// By partition, for the partitions that have one.
pub(crate) type Preferences = BTreeMap<u32, Preference>;

/// Where a partition's data is.
#[derive(Debug, Default)]
pub(crate) struct Preference {
    pub(crate) executors: Vec<ExecutorId>,
    pub(crate) hosts: Vec<String>,
}
