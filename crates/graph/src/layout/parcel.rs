//! The values that one partition sends another.

use serde::{Deserialize, Serialize};

/// Some of the slots of a route.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Parcel<T> {
    pub(super) from: u32,
    /// A bit for each slot.
    present: Vec<u64>,
    values: Vec<T>,
}

impl<T> Parcel<T> {
    /// `None` if it would be empty.
    #[inline]
    pub(super) fn pack(from: u32, slots: impl ExactSizeIterator<Item = Option<T>>) -> Option<Self> {
        let (mut present, mut values) = (vec![0; slots.len().div_ceil(64)], Vec::new());
        for (at, value) in slots.enumerate() {
            if let Some(value) = value {
                present[at / 64] |= 1 << (at % 64);
                values.push(value);
            }
        }
        (!values.is_empty()).then_some(Self { from, present, values })
    }

    #[inline]
    pub(super) fn unpack(self, mut put: impl FnMut(usize, T)) {
        let mut values = self.values.into_iter();
        for (word, mut bits) in self.present.into_iter().enumerate() {
            while bits != 0
                && let Some(value) = values.next()
            {
                put(word * 64 + bits.trailing_zeros() as usize, value);
                bits &= bits - 1;
            }
        }
    }
}
