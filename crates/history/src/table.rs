//! Items by id, with a note of which have changed.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Deref;

#[derive(Debug)]
pub struct Table<K, V> {
    rows: BTreeMap<K, V>,
    changed: BTreeSet<K>,
}

impl<K, V> Default for Table<K, V> {
    fn default() -> Self {
        Self { rows: BTreeMap::new(), changed: BTreeSet::new() }
    }
}

impl<K, V> Deref for Table<K, V> {
    type Target = BTreeMap<K, V>;

    fn deref(&self) -> &Self::Target {
        &self.rows
    }
}

impl<K: Copy + Ord, V> Table<K, V> {
    pub fn put(&mut self, id: K, row: V) {
        self.changed.insert(id);
        self.rows.insert(id, row);
    }

    pub fn edit(&mut self, id: K) -> Option<&mut V> {
        let row = self.rows.get_mut(&id)?;
        self.changed.insert(id);
        Some(row)
    }

    /// Changes that are not passed on.
    pub(crate) fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.rows.values_mut()
    }

    /// Visits the rows that have changed since the last call, or else all.
    pub(crate) fn take_changed(&mut self, all: bool, mut visit: impl FnMut(&mut V)) {
        let changed = std::mem::take(&mut self.changed);
        if all {
            return self.rows.values_mut().for_each(visit);
        }
        for id in changed {
            self.rows.get_mut(&id).into_iter().for_each(&mut visit);
        }
    }

    /// Removes the first row that has ended, if there are more than `limit`.
    pub(crate) fn evict(&mut self, limit: usize, has_ended: impl Fn(&V) -> bool) -> Option<V> {
        if self.rows.len() <= limit {
            return None;
        }
        let id = *self.rows.iter().find(|(_, row)| has_ended(row))?.0;
        self.changed.remove(&id);
        self.rows.remove(&id)
    }
}
