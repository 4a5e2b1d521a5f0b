//! What runs on executors: a piece of a physical plan, on one partition of each of its inputs.

mod codec;
mod pool;
mod pump;
mod shared;
mod sinks;
mod spilling_join;

pub(crate) use codec::{Cargo, Shipped};
pub(crate) use pump::Pump;
pub(crate) use shared::Shared;
pub(crate) use sinks::{Compact, Router, Sink, Through};
