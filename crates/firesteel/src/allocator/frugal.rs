//! mimalloc keeps freed memory for a while in case it is wanted again, which is fast but can carry an executor past
//! its limit. This returns it to the system early, and only while the process is near that limit.

use std::alloc::{GlobalAlloc, Layout};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use mimalloc::MiMalloc;

/// Smaller blocks come from pages that are used again, so only larger ones make a process jump in size.
const LARGE_BYTES: usize = 2 << 20;
/// No core fills fresh memory much faster than this.
const BYTES_PER_MILLISECOND: u64 = 4 << 20;

/// `mi_option_purge_delay`, which the bindings do not name.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
/// Longer than most tasks take, so that the next one finds the pages of the last, and the kernel need not clear more.
const PURGE_DELAY_MS: std::ffi::c_long = 10_000;

/// More than half of the limit is resident.
static TIGHT: AtomicBool = AtomicBool::new(false);

pub(crate) fn stay_resident_within(limit_mb: u64, cores: u32) {
    let limit = limit_mb << 20;
    // SAFETY: it only stores a number, and no task has started yet.
    unsafe { libmimalloc_sys::mi_option_set(PURGE_DELAY, PURGE_DELAY_MS) };
    std::thread::spawn(move || {
        while let Some(resident) = resident_bytes() {
            TIGHT.store(resident > limit / 2, Ordering::Relaxed);
            if resident > limit / 8 * 7 {
                return_free_memory();
            }
            let safe_for = (limit / 2).saturating_sub(resident) / (BYTES_PER_MILLISECOND * u64::from(cores));
            std::thread::sleep(Duration::from_millis(safe_for.clamp(10, 1000)));
        }
    });
}

fn resident_bytes() -> Option<u64> {
    let statm = std::fs::read_to_string("/proc/self/statm").ok()?;
    Some(statm.split(' ').nth(1)?.parse::<u64>().ok()? * rustix::param::page_size() as u64)
}

#[cold]
fn return_free_memory() {
    // SAFETY: any thread may call it whenever it is not inside mimalloc.
    unsafe { libmimalloc_sys::mi_collect(true) };
}

#[inline]
fn make_room_for(size: usize) {
    if size >= LARGE_BYTES && TIGHT.load(Ordering::Relaxed) {
        return_free_memory();
    }
}

pub(super) struct Frugal;

// SAFETY: every call goes to mimalloc unchanged.
unsafe impl GlobalAlloc for Frugal {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        make_room_for(layout.size());
        // SAFETY: the caller's contract is the same as mimalloc's.
        unsafe { MiMalloc.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        make_room_for(layout.size());
        // SAFETY: as above.
        unsafe { MiMalloc.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { MiMalloc.dealloc(pointer, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        make_room_for(new_size);
        // SAFETY: as above.
        let moved = unsafe { MiMalloc.realloc(pointer, layout, new_size) };
        // The old block has just been freed, and the new one is about to be filled.
        make_room_for(layout.size());
        moved
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_option_is_still_the_delay_of_one_second() {
        // SAFETY: it only reads a number.
        assert_eq!(unsafe { libmimalloc_sys::mi_option_get(super::PURGE_DELAY) }, 1000);
    }
}
