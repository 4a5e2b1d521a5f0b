//! Counts what each thread reads, writes and spills. A task runs on one thread, so this is the task's own.

use std::cell::RefCell;

#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    pub input: Amount,
    pub output: Amount,
    pub shuffle_read: Amount,
    pub shuffle_write: Amount,
    /// Of `shuffle_read`, what other executors wrote.
    pub remote_bytes: u64,
    pub fetch_wait: std::time::Duration,
    pub spilled_bytes: u64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Amount {
    pub bytes: u64,
    pub records: u64,
}

thread_local! {
    static TRAFFIC: RefCell<Traffic> = RefCell::default();
}

/// For a batch or a frame at a time, not for each record.
pub fn count(add: impl FnOnce(&mut Traffic)) {
    TRAFFIC.with_borrow_mut(add);
}

/// All that this thread has counted since the last call.
pub fn take() -> Traffic {
    TRAFFIC.take()
}
