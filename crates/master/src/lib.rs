//! The master of a Firesteel cluster.
//!
//! [`Cluster`] decides: it is a state machine with no socket, clock, thread or lock. [`Master`] feeds it from
//! the network and carries out what it asks for.
//!
//! This crate is internal to Firesteel, and any release may change all of it.
#![doc(hidden)]

mod cluster;
mod placement;
mod record;
mod server;
mod settings;

pub use cluster::{Action, Cluster, Denial, Event, Link, Now, Request, pause_before_leading};
pub use record::Record;
pub use server::{Master, Ports, ServeError};
pub use settings::Settings;
