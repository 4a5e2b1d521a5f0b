//! What the scheduler is told, and what it asks for.

use std::time::Duration;

use crate::{DatasetId, ExecutorId, JobId, Lineage, ShuffleId, StageId, StageKey, TaskId};

#[derive(Clone, Debug)]
pub enum Event {
    /// Compute these distinct partitions of the lineage's last dataset.
    JobSubmitted {
        job: JobId,
        lineage: Lineage,
        partitions: Vec<u32>,
        pool: Option<String>,
    },
    JobCancelled {
        job: JobId,
        reason: String,
    },
    ExecutorAdded {
        executor: ExecutorId,
        host: String,
        /// Several workers can share a host.
        worker: String,
        cores: u32,
    },
    ExecutorLost {
        executor: ExecutorId,
        reason: String,
        /// Its tasks may be what brought it down, so each is charged a failure. False if its worker was
        /// lost or decommissioned, or the master killed it.
        caused_by_app: bool,
    },
    /// The map outputs of all its executors, past and present, are gone. Its live executors are lost only by
    /// their own events: the worker may be back under the same name, with new ones.
    WorkerLost {
        worker: String,
    },
    /// It is given no new task, and is released when its last has ended.
    ExecutorDecommissioned {
        executor: ExecutorId,
    },
    TaskEnded {
        task: TaskId,
        outcome: Outcome,
    },
    /// No future job can name this shuffle. Running jobs keep it until they end.
    ShuffleReleased {
        shuffle: ShuffleId,
    },
    /// The executor holds a cached copy of this partition.
    BlockStored {
        dataset: DatasetId,
        partition: u32,
        executor: ExecutorId,
    },
    BlockDropped {
        dataset: DatasetId,
        partition: u32,
        executor: ExecutorId,
    },
    /// Forget every cached block of the dataset. It may be cached again, so a later `BlockStored` is
    /// believed.
    DatasetReleased {
        dataset: DatasetId,
    },
    /// The time given by `Scheduler::deadline` has come.
    Tick,
}

#[derive(Clone, Debug)]
pub enum Outcome {
    Succeeded,
    /// A permanent failure would repeat, so the task is not tried again.
    Failed {
        message: String,
        permanent: bool,
    },
    /// `unreachable`: the output's server did not answer, so all that it serves is suspect: the outputs of
    /// one executor or, with the shuffle service, of one worker.
    FetchFailed {
        shuffle: ShuffleId,
        map_partition: u32,
        /// Other map partitions of the shuffle that the task found missing.
        also_lost: Vec<u32>,
        unreachable: bool,
        message: String,
    },
    Killed,
    /// It was sent ahead, and has waited too long for a core. It never started.
    HandedBack,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Comes before the attempt's first `Launch`.
    StartStage(StageStart),
    /// `attempt` counts the earlier tasks for this partition of the stage.
    Launch { task: TaskId, stage: StageKey, partition: u32, attempt: u32, executor: ExecutorId },
    /// The task keeps its core until it is reported as ended.
    Kill { task: TaskId, executor: ExecutorId },
    /// The task that has just ended is the one that counts for its partition: take its side values and,
    /// if `result` names a job and a position in that job's partitions, its result. Comes once for each
    /// partition of a stage, however often it is computed again.
    Accept { task: TaskId, result: Option<(JobId, usize)> },
    /// No further task of this attempt will be launched, and none is running.
    EndStage { stage: StageKey },
    /// Comes exactly once for each job.
    EndJob { job: JobId, result: Result<(), JobFailure> },
    /// Dynamic allocation's new target. A lower one stops no executor.
    RequestExecutors { total: u32 },
    /// Stop this executor, which runs no task. It counts as lost from now on.
    ReleaseExecutor { executor: ExecutorId },
    /// For the log: no task of any stage is launched there until then.
    Excluded { what: Location, until: Duration },
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Location {
    Executor(ExecutorId),
    Host(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StageStart {
    pub key: StageKey,
    pub id: StageId,
    /// A job, still running, whose lineage holds the stage and was used to find `inputs`.
    pub job: JobId,
    pub output: StageOutput,
    /// How many are missing now.
    pub partitions: u32,
    /// The outputs, by map partition, of every shuffle that the stage could read directly, in order of id.
    /// An output is `None` only behind a fully cached dataset; a task that needs it after all reports
    /// `FetchFailed`.
    pub inputs: Vec<(ShuffleId, Vec<Option<MapOutput>>)>,
    /// The holders, by partition, of each dataset in the stage that has any cached block.
    pub cached: Vec<(DatasetId, Vec<Vec<ExecutorId>>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StageOutput {
    /// The map side of a shuffle of this dataset.
    Shuffle(ShuffleId, DatasetId),
    /// The job's own last stage.
    Result,
}

/// A stage in a running job's lineage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct JobStage {
    pub id: StageId,
    /// The job is waiting for it.
    pub is_needed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MapOutput {
    /// With the shuffle service it may be dead, and its worker serves the output.
    pub executor: ExecutorId,
    pub task: TaskId,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum JobFailure {
    /// A task failed permanently or too often; `message`, `executor` and `host` are of its last attempt.
    Task {
        stage: StageId,
        partition: u32,
        failures: u32,
        executor: ExecutorId,
        host: String,
        message: String,
    },
    /// A stage kept losing its input.
    Stage {
        stage: StageId,
        attempts: u32,
        message: String,
    },
    /// A task was excluded from every executor. `executor`, `host` and `message` are of its last failure
    /// or, if it had none, of the last that led to an exclusion.
    Excluded {
        stage: StageId,
        partition: u32,
        executor: ExecutorId,
        host: String,
        message: String,
    },
    /// No executor has as many cores as one task needs.
    TooFewCores {
        stage: StageId,
        task_cpus: u32,
    },
    Cancelled {
        reason: String,
    },
    /// The job named a partition twice or one that does not exist, or its lineage is malformed.
    Invalid {
        reason: String,
    },
}
