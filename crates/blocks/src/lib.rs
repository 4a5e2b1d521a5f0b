//! The gRPC service through which drivers, executors and workers hand each other bulk data.

mod binaries;
mod service;
mod shuffle_chunks;

pub use binaries::{Allowance, Binaries, ReceiveError};
pub use service::{BlockService, BlockSource};
