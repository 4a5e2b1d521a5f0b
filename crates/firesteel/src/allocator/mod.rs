//! Measures memory by counting allocations, so that records need no size trait.
#![allow(unsafe_code)]

#[cfg(feature = "allocator")]
pub(crate) mod frugal;

use std::alloc::{GlobalAlloc, Layout};

use firesteel_storage::meter;

/// Wraps an allocator so that Firesteel can keep tasks within their memory budget.
///
/// The default feature `allocator` installs it around mimalloc. To use another allocator, turn that feature
/// off and install it yourself:
///
/// ```
/// use firesteel::CountingAllocator;
/// use std::alloc::System;
///
/// // #[global_allocator]
/// static ALLOCATOR: CountingAllocator<System> = CountingAllocator::new(System);
/// ```
#[derive(Debug)]
pub struct CountingAllocator<A>(A);

impl<A> CountingAllocator<A> {
    /// Counts what `inner` allocates.
    pub const fn new(inner: A) -> Self {
        Self(inner)
    }
}

/// Allocators round small requests up, which matters when records are many small strings.
#[inline]
fn footprint(size: usize) -> isize {
    ((size + 15) & !15).cast_signed()
}

// SAFETY: every call goes to `A` unchanged, and the meter neither allocates nor unwinds.
unsafe impl<A: GlobalAlloc> GlobalAlloc for CountingAllocator<A> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        meter::add(footprint(layout.size()));
        // SAFETY: the caller's contract is the same as `A`'s.
        unsafe { self.0.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        meter::add(footprint(layout.size()));
        // SAFETY: as above.
        unsafe { self.0.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        meter::add(-footprint(layout.size()));
        // SAFETY: as above.
        unsafe { self.0.dealloc(pointer, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        meter::add(footprint(new_size) - footprint(layout.size()));
        // SAFETY: as above.
        unsafe { self.0.realloc(pointer, layout, new_size) }
    }
}

#[cfg(feature = "allocator")]
#[global_allocator]
static ALLOCATOR: CountingAllocator<frugal::Frugal> = CountingAllocator::new(frugal::Frugal);
