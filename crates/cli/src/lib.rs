//! The Firesteel binaries: master, worker, executor and submit.

pub mod completions;
pub mod credential;
pub mod daemon;
pub mod delivery;
pub mod installation;
pub mod submit;
