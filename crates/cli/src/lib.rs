//! The Firesteel binaries: master, worker, executor and submit.
//!
//! This crate is internal to Firesteel, and any release may change all of it.
#![doc(hidden)]

pub mod completions;
pub mod credential;
pub mod daemon;
pub mod delivery;
pub mod installation;
pub mod submit;
