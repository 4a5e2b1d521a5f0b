//! What the DAG scheduler and the task scheduler say to each other.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::{Action, ExecutorId, JobFailure, JobId, MapOutput, ShuffleId, StageId, StageKey};

/// From the DAG scheduler, to be carried out in order.
#[derive(Debug)]
pub(crate) enum Directive {
    /// Pass this on to the driver.
    Announce(Action),
    /// Launch tasks of a new attempt, for those of `partitions` that no earlier attempt is still running.
    Open { stage: StageId, key: StageKey, owner: Owner, partitions: Vec<u32>, preferences: Preferences },
    /// The open attempt must also compute this partition, whose output has been lost.
    Rerun { stage: StageId, partition: u32 },
    /// This is now the earliest job that needs the stage.
    Reassign { stage: StageId, owner: Owner },
    /// Launch nothing more from the open attempt. Its running tasks still count.
    Close { stage: StageId },
    /// Every partition has succeeded. `Stop` follows.
    Finished { stage: StageId },
    /// No job needs the stage now: close it, kill its tasks and forgive its failures.
    Stop { stage: StageId },
    /// The stage, already stopped, will never run again.
    Forget { stage: StageId },
}

/// The job whose place in the queue a stage takes.
#[derive(Clone, Debug)]
pub(crate) struct Owner {
    pub(crate) job: JobId,
    pub(crate) pool: Option<Arc<str>>,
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
    pub(crate) also_lost: Vec<u32>,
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
    /// Filled in by the task scheduler, which knows the topology.
    pub(crate) racks: Vec<String>,
}

/// From the task scheduler to dynamic allocation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Load {
    /// Running or waiting.
    pub(crate) tasks: usize,
    pub(crate) backlog: bool,
    /// A slow task awaits its copy.
    pub(crate) stragglers: bool,
    /// A task can run on none of the executors.
    pub(crate) stuck: bool,
    /// Without those that are decommissioned.
    pub(crate) executors: u32,
    pub(crate) unusable_executors: u32,
}

/// From the DAG scheduler to dynamic allocation: the dearest thing that would be lost with an executor.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Holdings {
    Nothing,
    CachedBlocks,
    MapOutputs,
}
