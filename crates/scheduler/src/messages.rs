//! What the scheduler is told, and what it asks for.

use std::time::Duration;

use crate::{DatasetId, ExecutorId, JobId, Lineage, ShuffleId, StageId, StageKey, TaskId};

#[derive(Clone, Debug)]
pub struct Settings {
    /// `spark.task.maxFailures`
    pub max_task_failures: u32,
    /// `spark.stage.maxConsecutiveAttempts`
    pub max_stage_attempts: u32,
    /// `spark.locality.wait`
    pub locality_wait: Duration,
}

#[derive(Clone, Debug)]
pub enum Event {
    /// Compute these distinct partitions of the lineage's last dataset.
    JobSubmitted {
        job: JobId,
        lineage: Lineage,
        partitions: Vec<u32>,
    },
    JobCancelled {
        job: JobId,
        reason: String,
    },
    ExecutorAdded {
        executor: ExecutorId,
        host: String,
        cores: u32,
    },
    ExecutorLost {
        executor: ExecutorId,
        reason: String,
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
    /// `unreachable`: the executor that holds the output did not answer, so all its outputs are suspect.
    FetchFailed {
        shuffle: ShuffleId,
        map_partition: u32,
        unreachable: bool,
        message: String,
    },
    Killed,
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
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StageStart {
    pub key: StageKey,
    pub id: StageId,
    /// A job, still running, whose lineage holds the stage and was used to find `inputs`.
    pub job: JobId,
    pub output: StageOutput,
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MapOutput {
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
    Cancelled {
        reason: String,
    },
    /// The job named a partition twice or one that does not exist, or its lineage is malformed.
    Invalid {
        reason: String,
    },
}
