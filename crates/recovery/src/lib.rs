//! Leader election and durable records for the master, as `spark.deploy.recoveryMode` chooses.
//!
//! A master that wins the [`Election`] gets a [`Term`], and the [`Record`]s that earlier terms committed. What a
//! record means is the master's affair.
//!
//! This crate is internal to Firesteel, and any release may change all of it.
#![doc(hidden)]

mod election;
mod error;
mod filesystem;
mod layout;
mod lease;
mod record;
mod term;
mod zookeeper;

use std::time::Duration;

pub use election::Election;
pub use error::RecoveryError;
pub use record::{Change, MAX_RECORD_BYTES, Record};
pub use term::Term;

/// How long a master that is leaving waits for its store.
const FAREWELL: Duration = Duration::from_secs(1);
