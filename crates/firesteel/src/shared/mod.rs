//! Values that the driver shares with tasks. Their handles travel to closures through the `_with` operations.

mod accumulator;
mod broadcast;

use std::rc::Rc;
use std::sync::atomic::{AtomicU32, Ordering};

pub(crate) use accumulator::Tally;
pub use accumulator::{Accumulate, Accumulator};
pub use broadcast::Broadcast;
pub(crate) use broadcast::Ticket;

use crate::exec::Env;

/// Unique in the process, so that a handle of one context can never stand for a value of another.
fn new_id() -> u32 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// The task that a handle is arriving in.
fn receiving_task<E: serde::de::Error>() -> Result<Rc<Env>, E> {
    Env::current().ok_or_else(|| {
        E::custom("a broadcast or accumulator handle can go to a task, but not back to the driver")
    })
}
