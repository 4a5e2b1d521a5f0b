//! The master of a Firesteel cluster.
//!
//! [`Cluster`] decides: it is a state machine with no socket, clock, thread or lock. [`serve`] feeds it from
//! the network and carries out what it asks for.

mod cluster;
mod placement;
mod server;
mod settings;

pub use cluster::{Action, Cluster, Event, Link, Now};
pub use server::{ServeError, serve};
pub use settings::Settings;
