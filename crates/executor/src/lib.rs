//! The executor of a Firesteel application: runs tasks, and stores and serves their blocks.
//! It knows no operator and no record type; the application passes in the function that runs a task.
//!
//! This crate is internal to Firesteel, and any release may change all of it.
#![doc(hidden)]

mod audit;
mod block_writer;
mod broadcasts;
mod executor;
pub mod launcher;
mod peers;
pub mod process;
mod services;
mod shuffle_reader;
mod side_files;
mod task;

pub use block_writer::{BlockWriter, Placement};
pub use broadcasts::BroadcastValue;
pub use executor::{Executor, Outbox, Runner};
pub use peers::{ChunkReader, DriverLink};
pub use services::{Identity, Services};
pub use shuffle_reader::ShuffleReader;
pub use task::{KillSwitch, Stage, Task};
