//! Firesteel's DAG and task schedulers, as state machines: `handle(event, now) -> actions`.
//! They hold no socket, clock, thread, lock or user type.
//!
//! [`Scheduler`] joins two machines that share no state. The DAG scheduler decides *what* must be computed:
//! it cuts jobs into stages, and knows which map outputs and cached blocks exist. The task scheduler decides
//! *where and when*: it knows executors, cores and retries. They talk in the terms of the `protocol` module.
//! Dynamic allocation watches both, and decides *how many* executors there should be.
//!
//! Every collection is ordered, so the same events always give the same actions.
//!
//! This crate is internal to Firesteel, and any release may change all of it.
#![doc(hidden)]

mod allocation;
mod dag;
mod ids;
mod lineage;
mod messages;
mod protocol;
mod scheduler;
mod settings;
mod tasks;
#[cfg(test)]
mod tests;

pub use ids::{DatasetId, ExecutorId, JobId, ShuffleId, StageId, StageKey, TaskId};
pub use lineage::{Dataset, Dependency, Lineage, Mapping};
pub use messages::{
    Action, Event, JobFailure, JobStage, Location, MapOutput, Outcome, StageOutput, StageStart,
};
pub use scheduler::Scheduler;
pub use settings::{DynamicAllocation, Exclusion, LocalityWait, Mode, Pool, Settings, Speculation};
pub use tasks::MAX_TASKS_AHEAD;
