//! Firesteel's status pages, drawn from plain snapshots.
//!
//! A daemon shares no state with its pages: each request asks the daemon's own loop for a snapshot.

mod access;
mod master;
mod server;
mod snapshots;
mod worker;

pub use access::{Access, Clearance};
pub use master::{
    ApplicationState, ApplicationSummary, DriverSummary, MasterSnapshot, MasterState, WorkerState,
    WorkerSummary,
};
pub use server::{Routes, serve};
pub use snapshots::{SnapshotRequests, json_routes};
pub use worker::{ApplicationDescription, ExecutorSummary, HostedDriverSummary, WorkerSnapshot};
