//! The gRPC service through which drivers, executors and workers hand each other bulk data.
//!
//! This crate is internal to Firesteel, and any release may change all of it.
#![doc(hidden)]

mod binaries;
mod service;
mod shuffle_chunks;

pub use binaries::{Allowance, Binaries, ReceiveError};
pub use service::{BlockService, BlockSource};
