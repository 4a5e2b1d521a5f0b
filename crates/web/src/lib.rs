//! Firesteel's status pages, JSON and metrics, drawn from plain snapshots.
//!
//! Pages are made with maud, which escapes all that is put into them. Only the modules [`master`], [`worker`] and
//! [`application`] know what a page shows; the rest is what they share.
//!
//! This crate is internal to Firesteel, and any release may change all of it.
#![doc(hidden)]

mod access;
pub mod application;
mod assets;
mod format;
mod html;
mod login;
pub mod master;
mod metrics;
mod problem;
mod server;
pub mod worker;

pub use access::{Access, Clearance};
pub use master::snapshot::{
    ApplicationState, ApplicationSummary, DriverSummary, MasterSnapshot, MasterState, WorkerState,
    WorkerSummary,
};
pub use problem::Problem;
pub use server::{Routes, serve};
