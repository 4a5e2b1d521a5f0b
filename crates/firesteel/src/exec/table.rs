//! The hash table behind combining and joining.
//!
//! Entries stand in the order of their first appearance, which makes the output independent of hashes and puts
//! frequent keys side by side. Large tables are bound by cache misses, so look-ups overlap: while one key is
//! compared, the entry of a later one is being fetched, and the slot of one later still.
#![allow(unsafe_code)]

use std::hash::Hash;
use std::hint::select_unpredictable;
use std::{mem, ptr};

use super::prefetch::prefetch;
use crate::hash::table_hash;

/// How many keys apart those three steps are.
const LEAD: usize = 12;
/// The hashes of so many keys are held.
const RING: usize = 32;
/// Room is made for so many keys at a time.
const GROUP: usize = 512;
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
    /// What a table with room for so many keys allocates.
    pub(crate) fn memory_for(keys: usize) -> usize {
        size_of::<Slot>() * (2 * keys).next_power_of_two() + size_of::<(K, C)>() * keys
    }

    pub(crate) fn with_room_for(keys: usize) -> Self {
        Self { slots: vec![0; (2 * keys).next_power_of_two().max(16)], entries: Vec::with_capacity(keys) }
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.len() >= MAX_ENTRIES
    }

    /// What taking `more` new keys would allocate.
    pub(crate) fn growth_for(&self, more: usize) -> usize {
        let needed = self.len() + more;
        let slots = if needed * 2 > self.slots.len() {
            size_of::<Slot>() * (needed * 2).next_power_of_two()
        } else {
            0
        };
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
        while records.len() > 0 {
            let count = records.len().min(GROUP);
            while (self.len() + count) * 2 > self.slots.len() {
                self.grow();
            }
            let mut pipeline = Pipeline::new(self, &records.as_slice()[..count]);
            for n in 0..count {
                let (hash, guess) = pipeline.step(self, n, &records.as_slice()[..count - n]);
                let Some((key, value)) = records.next() else { break };
                match self.locate(&key, hash, guess) {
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
        let mut pipeline = Pipeline::new(self, records);
        let find = |(n, (key, _)): (usize, &(K, V))| {
            let (hash, guess) = pipeline.step(self, n, &records[n..]);
            self.locate(key, hash, guess).ok().map(|position| position as u32)
        };
        records.iter().enumerate().map(find).collect()
    }

    #[inline]
    pub(crate) fn value(&self, position: usize) -> &C {
        &self.entries[position].1
    }

    /// [`Self::probe`], which a right `guess` at the position spares.
    #[inline(always)]
    fn locate(&self, key: &K, hash: u32, guess: usize) -> Result<usize, usize> {
        match self.entries.get(guess) {
            Some((found, _)) if found == key => Ok(guess),
            _ => self.probe(hash, |position| self.entries[position].0 == *key),
        }
    }

    /// The position that one of the hash's first two slots has for it, or else one that is out of bounds. It has no
    /// branch, since any would be mispredicted often.
    #[inline(always)]
    fn guess(&self, hash: u32) -> usize {
        let slot = |step: usize| self.slots[(hash as usize + step) & (self.slots.len() - 1)];
        let if_ours =
            |slot: Slot, otherwise| select_unpredictable((slot >> 32) as u32 == hash, slot as u32, otherwise);
        (if_ours(slot(0), if_ours(slot(1), 0)) as usize).wrapping_sub(1)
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

/// What is known of the keys ahead, each at its number modulo [`RING`].
struct Pipeline {
    is_needed: bool,
    hashes: [u32; RING],
    guesses: [usize; RING],
}

impl Pipeline {
    #[inline]
    fn new<K: Hash + Eq, C, V>(table: &Table<K, C>, records: &[(K, V)]) -> Self {
        let is_needed = table.slots.len() >= PREFETCH_FROM_SLOTS;
        let mut pipeline = Self { is_needed, hashes: [0; RING], guesses: [usize::MAX; RING] };
        if is_needed {
            records
                .iter()
                .take(2 * LEAD)
                .enumerate()
                .for_each(|(n, (key, _))| pipeline.fetch_slot(table, n, key));
            (0..LEAD).for_each(|n| pipeline.fetch_entry(table, n));
        }
        pipeline
    }

    /// The hash of key `n`, which is the first of `rest`, and a guess at its position.
    #[inline(always)]
    fn step<K: Hash + Eq, C, V>(&mut self, table: &Table<K, C>, n: usize, rest: &[(K, V)]) -> (u32, usize) {
        if !self.is_needed {
            return (table_hash(&rest[0].0), usize::MAX);
        }
        if let Some((key, _)) = rest.get(2 * LEAD) {
            self.fetch_slot(table, n + 2 * LEAD, key);
        }
        self.fetch_entry(table, n + LEAD);
        (self.hashes[n % RING], self.guesses[n % RING])
    }

    #[inline(always)]
    fn fetch_slot<K: Hash, C>(&mut self, table: &Table<K, C>, n: usize, key: &K) {
        self.hashes[n % RING] = table_hash(key);
        prefetch(table.slots.as_ptr().wrapping_add(self.hashes[n % RING] as usize & (table.slots.len() - 1)));
    }

    #[inline(always)]
    fn fetch_entry<K: Hash + Eq, C>(&mut self, table: &Table<K, C>, n: usize) {
        self.guesses[n % RING] = table.guess(self.hashes[n % RING]);
        prefetch(table.entries.as_ptr().wrapping_add(self.guesses[n % RING]));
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
