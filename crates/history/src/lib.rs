//! What an application has done: its jobs, stages, tasks, executors, cached data, accumulators and batches.
//!
//! The driver keeps a [`History`], and sends the master what changes in it. The master appends that to a [`file`], and
//! builds the same `History` from it when someone asks for a page.
//!
//! This crate is internal to Firesteel, and any release may change all of it.
#![doc(hidden)]

mod attempt;
pub mod file;
mod history;
mod progress;
mod table;

pub use attempt::{Attempt, AttemptId};
pub use firesteel_rpc::history::*;
pub use history::History;
pub use progress::Progress;
pub use table::Table;
