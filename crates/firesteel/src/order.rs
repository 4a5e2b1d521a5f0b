//! The order of sorted records.

use std::cmp::Ordering;

/// `PartialOrd` made total, so that floats sort: a value that is not equal to itself, as NaN is, comes last.
#[inline]
pub(crate) fn compare<K: PartialOrd>(a: &K, b: &K) -> Ordering {
    a.partial_cmp(b).unwrap_or_else(|| a.partial_cmp(a).is_none().cmp(&b.partial_cmp(b).is_none()))
}
