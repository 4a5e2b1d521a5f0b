//! The hash table behind combining and joining.
//!
//! Entries stand in the order of their first appearance, which makes the output independent of hashes and puts
//! frequent keys side by side. Large tables are bound by cache misses, so keys are looked up a group at a time:
//! first all their slots are prefetched, then all their entries, and only then is any compared.
#![allow(unsafe_code)]

use std::hash::Hash;
use std::{mem, ptr};

use super::prefetch::prefetch;
use crate::hash::table_hash;

const GROUP: usize = 64;
/// A table of fewer slots is in cache anyway.
const PREFETCH_FROM_SLOTS: usize = 1 << 12;
/// Positions are 32 bits. An operator spills before it gets here.
const MAX_ENTRIES: usize = 1 << 30;

/// The key's hash in the high half, and the entry's position plus one in the low half. Zero is empty.
type Slot = u64;

pub(crate) struct Table<K, C> {
    /// A power of two, at most half full.
    slots: Vec<Slot>,
    entries: Vec<(K, C)>,
}

impl<K, C> Default for Table<K, C> {
    fn default() -> Self {
        Self { slots: vec![0; 16], entries: Vec::new() }
    }
}

impl<K: Hash + Eq, C> Table<K, C> {
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.len() >= MAX_ENTRIES
    }

    /// What taking `more` new keys would allocate.
    pub(crate) fn growth_for(&self, more: usize) -> usize {
        let needed = self.len() + more;
        let slots = if needed * 2 > self.slots.len() { size_of_val(&*self.slots) * 2 } else { 0 };
        let entries = if needed > self.entries.capacity() { size_of_val(&*self.entries) * 2 } else { 0 };
        slots + entries
    }

    /// Adds each value to its key's entry with `merge`, or starts an entry with `create`.
    #[inline]
    pub(crate) fn upsert<V>(
        &mut self,
        records: Vec<(K, V)>,
        mut create: impl FnMut(V) -> C,
        mut merge: impl FnMut(C, V) -> C,
    ) {
        let mut records = records.into_iter();
        let mut hashes = [0; GROUP];
        while records.len() > 0 {
            while (self.len() + GROUP) * 2 > self.slots.len() {
                self.grow();
            }
            let count = self.prepare(records.as_slice(), &mut hashes);
            for (&hash, (key, value)) in hashes[..count].iter().zip(&mut records) {
                match self.probe(hash, |position| self.entries[position].0 == key) {
                    Ok(position) => self.replace(position, |combined| merge(combined, value)),
                    Err(slot) => {
                        self.entries.push((key, create(value)));
                        self.slots[slot] = u64::from(hash) << 32 | self.entries.len() as u64;
                    }
                }
            }
        }
    }

    /// The position of each record's key.
    pub(crate) fn find<V>(&self, records: &[(K, V)]) -> Vec<Option<u32>> {
        let (mut found, mut hashes) = (Vec::with_capacity(records.len()), [0; GROUP]);
        for group in records.chunks(GROUP) {
            self.prepare(group, &mut hashes);
            found.extend(hashes.iter().zip(group).map(|(&hash, (key, _))| {
                self.probe(hash, |position| self.entries[position].0 == *key)
                    .ok()
                    .map(|position| position as u32)
            }));
        }
        found
    }

    #[inline]
    pub(crate) fn value(&self, position: usize) -> &C {
        &self.entries[position].1
    }

    /// Hashes the first group of `records`, and prefetches what probing them will touch.
    #[inline]
    fn prepare<V>(&self, records: &[(K, V)], hashes: &mut [u32; GROUP]) -> usize {
        let (count, mask) = (records.len().min(GROUP), self.slots.len() - 1);
        for (hash, (key, _)) in hashes.iter_mut().zip(records) {
            *hash = table_hash(key);
            prefetch(self.slots.as_ptr().wrapping_add(*hash as usize & mask));
        }
        if self.slots.len() >= PREFETCH_FROM_SLOTS {
            for &hash in &hashes[..count] {
                if let Ok(position) = self.probe(hash, |_| true) {
                    prefetch(self.entries.as_ptr().wrapping_add(position));
                }
            }
        }
        count
    }

    /// The position of the key's entry, or else the empty slot for it.
    #[inline]
    fn probe(&self, hash: u32, is_key: impl Fn(usize) -> bool) -> Result<usize, usize> {
        let mask = self.slots.len() - 1;
        let mut at = hash as usize & mask;
        loop {
            let slot = self.slots[at];
            if slot == 0 {
                return Err(at);
            }
            if (slot >> 32) as u32 == hash && is_key(position(slot)) {
                return Ok(position(slot));
            }
            at = (at + 1) & mask;
        }
    }

    #[inline]
    fn replace(&mut self, position: usize, change: impl FnOnce(C) -> C) {
        /// Removes the entry whose value was moved out, if `change` panics.
        struct Hole<'a, K, C>(&'a mut Vec<(K, C)>, usize);

        impl<K, C> Drop for Hole<'_, K, C> {
            fn drop(&mut self) {
                let (last, entries) = (self.0.len() - 1, self.0.as_mut_ptr());
                // SAFETY: the key is still owned and is read once; the last entry then moves over the hole, and
                // the length no longer covers its old place.
                unsafe {
                    let key = ptr::read(&raw const (*entries.add(self.1)).0);
                    ptr::copy(entries.add(last), entries.add(self.1), 1);
                    self.0.set_len(last);
                    drop(key);
                }
            }
        }

        assert!(position < self.entries.len());
        let hole = Hole(&mut self.entries, position);
        // SAFETY: the position is in bounds. The value is moved out and a new one written before anyone else can
        // see the entry; on a panic in between, `Hole` removes it without dropping the value again.
        unsafe {
            let value = &raw mut (*hole.0.as_mut_ptr().add(position)).1;
            ptr::write(value, change(ptr::read(value)));
        }
        mem::forget(hole);
    }

    #[cold]
    fn grow(&mut self) {
        let mut slots = vec![0; self.slots.len() * 2];
        let mask = slots.len() - 1;
        for &slot in self.slots.iter().filter(|&&slot| slot != 0) {
            let mut at = (slot >> 32) as usize & mask;
            while slots[at] != 0 {
                at = (at + 1) & mask;
            }
            slots[at] = slot;
        }
        self.slots = slots;
    }

    pub(crate) fn into_entries(self) -> Vec<(K, C)> {
        self.entries
    }

    /// Visits each entry with its hash and position, ordered by those.
    pub(crate) fn visit_by_hash<E>(
        mut self,
        mut visit: impl FnMut(u32, usize, &(K, C)) -> Result<(), E>,
    ) -> Result<(), E> {
        self.slots.retain(|&slot| slot != 0);
        self.slots.sort_unstable();
        self.slots
            .iter()
            .try_for_each(|&slot| visit((slot >> 32) as u32, position(slot), &self.entries[position(slot)]))
    }
}

#[inline]
fn position(slot: Slot) -> usize {
    slot as u32 as usize - 1
}

#[cfg(test)]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind};
    use std::rc::Rc;

    use super::*;

    #[test]
    fn keys_are_combined_in_order_of_first_appearance() {
        let mut table = Table::default();
        for _ in 0..3 {
            table.upsert((0..10_000u32).rev().map(|n| (n.to_string(), n)).collect(), |n| n, |a, b| a + b);
        }
        assert!(table.into_entries().into_iter().eq((0..10_000u32).rev().map(|n| (n.to_string(), 3 * n))));
    }

    #[test]
    fn a_panic_while_merging_drops_every_value_exactly_once() {
        for victim in 0..3 {
            let token = Rc::new(());
            let mut table = Table::default();
            let records = [0, 1, 2, victim, 4].map(|key| (Rc::new(key), token.clone())).to_vec();
            let keys: Vec<_> = records.iter().map(|(key, _)| Rc::downgrade(key)).collect();
            assert!(
                catch_unwind(AssertUnwindSafe(|| table.upsert(records, |v| v, |_, _| panic!("merge"))))
                    .is_err()
            );
            drop(table);
            assert_eq!(Rc::strong_count(&token), 1);
            assert!(keys.iter().all(|key| key.strong_count() == 0));
        }
    }
}
