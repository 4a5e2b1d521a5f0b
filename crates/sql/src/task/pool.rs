//! When DataFusion's operators must spill.
//!
//! The answer depends only on what the task itself holds. So a second attempt spills where the first did, and gives the
//! same rows in the same order.

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool, MemoryReservation};

#[derive(Debug)]
pub(super) struct Pool {
    share: usize,
    reserved: AtomicUsize,
}

impl Pool {
    pub(super) fn new(share: usize) -> Self {
        Self { share, reserved: AtomicUsize::new(0) }
    }
}

impl MemoryPool for Pool {
    fn name(&self) -> &str {
        "task"
    }

    fn grow(&self, _: &MemoryReservation, bytes: usize) {
        self.reserved.fetch_add(bytes, Ordering::Relaxed);
    }

    fn shrink(&self, _: &MemoryReservation, bytes: usize) {
        self.reserved.fetch_sub(bytes, Ordering::Relaxed);
    }

    fn try_grow(&self, reservation: &MemoryReservation, bytes: usize) -> Result<()> {
        let (own, total) = (reservation.size() + bytes, self.reserved() + bytes);
        // An eighth is always granted, so that nothing spills row by row, or fails for what others hold.
        let fits = own <= self.share / 8
            || if reservation.consumer().can_spill() {
                // Spilling takes as much again, to sort.
                own <= self.share / 2 && total <= self.share
            } else {
                // Refusing would fail the query, and part of the executor's memory is outside its budget.
                total <= self.share + self.share / 2
            };
        if !fits {
            let (name, share) = (reservation.consumer().name(), self.share >> 20);
            let message = format!("{name} needs {} MiB, and the task has {share} MiB in all", own >> 20);
            return Err(DataFusionError::ResourcesExhausted(message));
        }
        self.grow(reservation, bytes);
        Ok(())
    }

    fn reserved(&self) -> usize {
        self.reserved.load(Ordering::Relaxed)
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.share)
    }
}

impl fmt::Display for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {} bytes", self.reserved(), self.share)
    }
}
