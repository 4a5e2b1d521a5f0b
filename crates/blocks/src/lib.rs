//! The gRPC service through which drivers, executors and workers hand each other bulk data.

mod service;
mod shuffle_chunks;

pub use service::{BlockService, BlockSource};
