//! Firesteel's memory budget, block store and shuffle files. Everything here deals in bytes, never in records.
//!
//! This crate is internal to Firesteel, and any release may change all of it.
#![doc(hidden)]

mod blocks;
mod budget;
mod file_range;
mod frame;
pub mod meter;
mod private_dir;
mod scratch;
mod shuffle_store;
mod shuffle_writer;
pub mod traffic;

pub use blocks::{Block, BlockId, BlockStore, Chunks, DiskBlockWriter, Footprint, Objects};
pub use budget::{Budget, Limits, Reservation, TaskMemory};
pub use file_range::FileRange;
pub use frame::{FRAME_BYTES, Frame, FrameEncoder, FrameReader, MAX_FRAME_BYTES};
pub use private_dir::{PrivateDir, sweep_private_dirs};
pub use scratch::{Scratch, SpillFile};
pub use shuffle_store::{MapOutputId, ShuffleStore};
pub use shuffle_writer::ShuffleWriter;
