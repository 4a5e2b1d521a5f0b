//! Counts the bytes that each thread has allocated and that no [`Reservation`](crate::Reservation) has
//! claimed yet.
//!
//! A task runs on one thread, so this measures records of any type with no help from them. Memory that
//! is allocated on one thread and freed on another would skew it, and goes through [`unmetered`].

use std::cell::Cell;

thread_local! {
    // No destructor and no lazy start, so that the allocator can use it at any point in a thread's life.
    static UNCLAIMED: Cell<isize> = const { Cell::new(0) };
}

/// Called by the global allocator; negative when freeing.
#[inline]
pub fn add(bytes: isize) {
    UNCLAIMED.with(|count| count.set(count.get().wrapping_add(bytes)));
}

#[inline]
pub fn unclaimed() -> isize {
    UNCLAIMED.with(Cell::get)
}

/// Claims everything counted so far.
pub fn take() -> isize {
    UNCLAIMED.with(Cell::take)
}

/// Runs `work` with a count of its own, and returns what that came to.
pub fn measure<R>(work: impl FnOnce() -> R) -> (R, isize) {
    let outer = take();
    let result = work();
    (result, UNCLAIMED.with(|count| count.replace(outer)))
}

/// Runs `work` without counting it.
pub fn unmetered<R>(work: impl FnOnce() -> R) -> R {
    measure(work).0
}

/// Whether the global allocator reports here.
pub fn is_connected() -> bool {
    measure(|| std::hint::black_box(Box::new(0u64))).1 > 0
}
