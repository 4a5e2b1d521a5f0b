//! Shipping code between processes that run the same binary.
//!
//! A function travels as its offset from one anchor function. A closure does not travel at all: it must
//! capture nothing, so it has no bytes, and a function that is generic over its type makes it anew.
#![allow(unsafe_code)]

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Fails the build if a closure captures. It belongs in each public method, so that the compiler's note
/// points at the user's own line. One that passes its closure to another wraps it, or the error would come twice.
macro_rules! captures_nothing {
    ($($closure:ident: $type:ty),+) => {$(
        const {
            assert!(
                $crate::ship::is_empty::<$type>(),
                "this closure captures a variable, so it cannot run on an executor. Pass the value through the \
                 `_with` form of the operation instead: `rdd.map_with(value, |value, record| ...)`"
            )
        };
        let _ = $closure;
    )+};
}
pub(crate) use captures_nothing;

pub(crate) const fn is_empty<F>() -> bool {
    size_of::<F>() == 0 && !std::mem::needs_drop::<F>()
}

/// Makes a closure anew. Only for the type of a value that has passed [`captures_nothing`].
#[inline(always)]
pub(crate) fn rebuilt<F>() -> F {
    assert!(is_empty::<F>());
    // SAFETY: `F` has no bytes and no destructor, and it is inhabited, since the caller of the public method
    // passed a value of it.
    unsafe { std::mem::zeroed() }
}

/// A function pointer that can be serialized. `F` must be a function pointer type.
#[derive(Clone, Copy)]
pub(crate) struct Code<F>(pub(crate) F);

#[inline(never)]
fn anchor() -> usize {
    // One address, stored once: the compiler may give a function a different address at each mention.
    static ANCHOR: fn() -> usize = anchor;
    *std::hint::black_box(&ANCHOR) as usize
}

impl<F: Copy> Serialize for Code<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        const { assert!(size_of::<F>() == size_of::<usize>()) };
        // SAFETY: `F` is a function pointer, which is as large as an address.
        let address: usize = unsafe { std::mem::transmute_copy(&self.0) };
        address.wrapping_sub(anchor()).cast_signed().serialize(serializer)
    }
}

impl<'de, F: Copy> Deserialize<'de> for Code<F> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        const { assert!(size_of::<F>() == size_of::<usize>()) };
        let address = anchor().wrapping_add_signed(isize::deserialize(deserializer)?);
        let pointer: *const () = std::ptr::with_exposed_provenance(address);
        // SAFETY: plans come only from this application's driver, which admits an executor only if it runs a
        // binary of the same hash. There, this offset was taken from a function pointer of type `F`.
        Ok(Self(unsafe { std::mem::transmute_copy(&pointer) }))
    }
}
