//! The worker of a Firesteel cluster: starts and watches the executors and drivers that the master places on it, and
//! leaves neither a process nor a scratch file behind.
//!
//! This crate is internal to Firesteel, and any release may change all of it.
#![doc(hidden)]

mod cgroup;
mod driver;
mod error;
mod executor;
mod housekeeping;
mod link;
mod machine;
mod output;
mod process;
mod scratch;
mod settings;
mod shuffle_service;
mod status;
mod worker;

pub use error::WorkerError;
pub use housekeeping::Housekeeping;
pub use machine::{default_cores, default_memory_mb};
pub use settings::Settings;
pub use worker::Worker;
