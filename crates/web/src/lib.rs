//! Firesteel's status pages, drawn from plain snapshots.
//!
//! A daemon shares no state with its pages: each request asks the daemon's own loop for a snapshot.

mod master;
mod server;
mod worker;

pub use master::{ApplicationState, ApplicationSummary, MasterSnapshot, WorkerState, WorkerSummary};
pub use server::{SnapshotRequests, serve};
pub use worker::{ApplicationDescription, ExecutorSummary, WorkerSnapshot};
