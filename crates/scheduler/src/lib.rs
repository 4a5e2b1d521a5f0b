//! Firesteel's DAG and task schedulers, as state machines: `handle(event, now) -> actions`.
//! They hold no socket, clock, thread, lock or user type.

mod ids;
mod lineage;
mod messages;

pub use ids::{DatasetId, ExecutorId, JobId, ShuffleId, StageId, StageKey, TaskId};
pub use lineage::{Dataset, Dependency, Lineage, Mapping};
pub use messages::{Action, Event, JobFailure, MapOutput, Outcome, Settings, StageOutput, StageStart};
