//! Filling a batch, up to a number of records or an amount of memory.
#![allow(unsafe_code)]

use std::convert::Infallible;

use firesteel_storage::meter;

use super::Batch;

/// Enough to spread the cost of a call, and few enough to stay in the first-level cache.
pub(super) const BATCH_RECORDS: usize = 512;
/// Closes a batch of large records early.
pub(super) const BATCH_BYTES: isize = 1 << 20;

/// A batch that is being filled.
pub(crate) struct Out<T> {
    records: Vec<T>,
    ceiling: isize,
    full: bool,
}

impl<T> Out<T> {
    pub(crate) fn new() -> Self {
        let records =
            Vec::with_capacity((BATCH_BYTES as usize / size_of::<T>().max(1)).clamp(1, BATCH_RECORDS));
        Self { records, ceiling: meter::unclaimed() + BATCH_BYTES, full: false }
    }

    /// Always true of an empty batch.
    #[inline]
    pub(crate) fn has_room(&mut self) -> bool {
        if self.records.len() < BATCH_RECORDS
            && (meter::unclaimed() < self.ceiling || self.records.is_empty())
        {
            return true;
        }
        self.full = true;
        false
    }

    #[inline]
    pub(crate) fn push(&mut self, record: T) {
        self.records.push(record);
    }

    /// True if `records` has ended.
    #[inline(always)]
    pub(crate) fn fill_from(&mut self, records: &mut impl Iterator<Item = T>) -> bool {
        let Ok(has_ended) = self.fill_with(|| Ok::<_, Infallible>(records.next()));
        has_ended
    }

    /// True if `next` has ended. This is the innermost loop of most jobs, so it keeps the length in a register.
    #[inline(always)]
    pub(crate) fn fill_with<E>(&mut self, mut next: impl FnMut() -> Result<Option<T>, E>) -> Result<bool, E> {
        struct Filled<'a, T>(&'a mut Vec<T>, usize);

        impl<T> Drop for Filled<'_, T> {
            #[inline(always)]
            fn drop(&mut self) {
                // SAFETY: so many records have been written, within the capacity.
                unsafe { self.0.set_len(self.1) };
            }
        }

        let (room, ceiling) = (self.records.capacity().min(BATCH_RECORDS), self.ceiling);
        let (first, len) = (self.records.as_mut_ptr(), self.records.len());
        let mut filled = Filled(&mut self.records, len);
        while filled.1 < room && (meter::unclaimed() < ceiling || filled.1 == 0) {
            let Some(record) = next()? else { return Ok(true) };
            // SAFETY: the place is within the capacity and past every record, and `next` cannot reach the vector.
            unsafe { first.add(filled.1).write(record) };
            filled.1 += 1;
        }
        self.full = true;
        Ok(false)
    }

    /// Whether [`Self::has_room`] has ever said no. Asking again is no substitute: the meter moves.
    pub(crate) fn was_full(&self) -> bool {
        self.full
    }

    pub(crate) fn into_batch(self) -> Option<Batch<T>> {
        (!self.records.is_empty()).then_some(Batch::Owned(self.records))
    }
}
