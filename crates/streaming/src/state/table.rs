//! One partition's state in memory, and the chain of files from which it can be made again.
//!
//! Each batch adds a file with what it changed. Reading a chain repeats the very steps that wrote it, so a table has
//! the same order however it was come by, as the engine requires of a partition.

use std::collections::BTreeMap;

use firesteel::{Data, Key, Result};
use indexmap::IndexMap;
use indexmap::map::Entry as Place;
use serde::{Deserialize, Serialize};

use crate::checkpoint::Shelf;

/// So many files of one level are joined into one of the next, which keeps a chain short at a cost that does not
/// depend on the size of the state.
const FILES_PER_LEVEL: usize = 8;
/// A chain is replaced by a copy of the table once it has twice the table's records, and this many more. So over time
/// the copies cost no more than the changes did.
const SLACK_RECORDS: u64 = 64;
const COPY_LEVEL: u8 = u8::MAX;

pub(crate) type Chain = Vec<Link>;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Link {
    pub(crate) file: String,
    level: u8,
    records: u64,
}

/// A record of a file.
#[derive(Clone, Serialize, Deserialize)]
enum Change<K, S> {
    Set { key: K, state: Option<S>, stamp: i64 },
    EndOfBatch,
}

#[derive(Clone)]
struct Entry<S> {
    /// `None` only until the batch ends.
    state: Option<S>,
    /// The time that decides when it expires.
    stamp: i64,
    /// Where in `timers` its key is. An entry has one timer, which is moved only when it comes up.
    timer: i64,
    is_touched: bool,
}

#[derive(Clone)]
pub(crate) struct Table<K, S> {
    entries: IndexMap<K, Entry<S>, foldhash::fast::RandomState>,
    /// In this batch, in order.
    touched: Vec<usize>,
    /// Made when first needed.
    timers: Option<BTreeMap<i64, Vec<K>>>,
    chain: Chain,
}

impl<K, S> Default for Table<K, S> {
    fn default() -> Self {
        Self { entries: IndexMap::default(), touched: Vec::new(), timers: None, chain: Vec::new() }
    }
}

impl<K: Key, S: Data> Table<K, S> {
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn chain(&self) -> &Chain {
        &self.chain
    }

    /// By position, with its stamp.
    pub(crate) fn at(&self, index: usize) -> Option<(&K, &S, i64)> {
        let (key, entry) = self.entries.get_index(index)?;
        Some((key, entry.state.as_ref()?, entry.stamp))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&K, &S, i64)> {
        (0..self.len()).filter_map(|index| self.at(index))
    }

    /// With its position.
    pub(crate) fn find(&self, key: &K) -> Option<(usize, &S)> {
        let (index, _, entry) = self.entries.get_full(key)?;
        Some((index, entry.state.as_ref()?))
    }

    /// A key's stamp must never fall.
    #[inline]
    pub(crate) fn update<R>(
        &mut self,
        key: K,
        stamp: i64,
        change: impl FnOnce(&K, &mut Option<S>) -> R,
    ) -> R {
        match self.entries.entry(key) {
            Place::Occupied(present) => {
                let index = present.index();
                self.update_at(index, stamp, change)
            }
            Place::Vacant(absent) => {
                let mut state = None;
                let result = change(absent.key(), &mut state);
                if state.is_some() {
                    self.touched.push(absent.index());
                    self.timers
                        .iter_mut()
                        .for_each(|it| it.entry(stamp).or_default().push(absent.key().clone()));
                    absent.insert(Entry { state, stamp, timer: stamp, is_touched: true });
                }
                result
            }
        }
    }

    /// Positions hold until the batch is stored.
    #[inline]
    pub(crate) fn update_at<R>(
        &mut self,
        index: usize,
        stamp: i64,
        change: impl FnOnce(&K, &mut Option<S>) -> R,
    ) -> R {
        let (key, entry) =
            self.entries.get_index_mut(index).unwrap_or_else(|| unreachable!("no entry at {index}"));
        if !std::mem::replace(&mut entry.is_touched, true) {
            self.touched.push(index);
        }
        entry.stamp = stamp;
        change(key, &mut entry.state)
    }

    /// Those that this batch has given a state, so far.
    pub(crate) fn updated(&self) -> impl Iterator<Item = (&K, &S, i64)> {
        self.touched.iter().filter_map(|&index| self.at(index))
    }

    /// Removes each entry whose stamp is at most `cutoff`.
    pub(crate) fn expire(&mut self, cutoff: i64, mut expired: impl FnMut(K, S)) {
        let timers = self.timers.get_or_insert_with(|| {
            let mut timers = BTreeMap::<i64, Vec<K>>::new();
            self.entries
                .iter()
                .for_each(|(key, entry)| timers.entry(entry.timer).or_default().push(key.clone()));
            timers
        });
        let mut due = Vec::new();
        while let Some((time, keys)) =
            timers.first_entry().filter(|it| *it.key() <= cutoff).map(|it| it.remove_entry())
        {
            for key in keys {
                // The timer may be that of an earlier entry for the key.
                match self.entries.get_full_mut(&key).filter(|(.., entry)| entry.timer == time) {
                    Some((index, _, entry)) if entry.stamp <= cutoff => due.push((index, entry.stamp)),
                    Some((.., entry)) => {
                        entry.timer = entry.stamp;
                        timers.entry(entry.stamp).or_default().push(key);
                    }
                    None => {}
                }
            }
        }
        due.sort_unstable();
        for (index, stamp) in due {
            self.update_at(index, stamp, |key, state| state.take().map(|state| expired(key.clone(), state)));
        }
    }

    /// Ends the batch, and adds it to the chain. After an error the table must be dropped.
    pub(crate) fn store(&mut self, shelf: &Shelf) -> Result<()> {
        if self.touched.is_empty() {
            return Ok(());
        }
        let changes = self.touched.len() as u64;
        let kept = self.len() - (self.touched.len() - self.updated().count());
        let logged = changes + self.chain.iter().map(|link| link.records).sum::<u64>();
        if changes >= kept as u64 || logged > 2 * kept as u64 + SLACK_RECORDS {
            self.settle();
            let copy = (kept > 0).then(|| self.write(shelf, 0..kept, COPY_LEVEL)).transpose()?;
            self.chain = copy.into_iter().collect();
            return Ok(());
        }
        let link = self.write(shelf, self.touched.iter().copied(), 0)?;
        self.settle();
        self.chain.push(link);
        while let Some(start) = self.chain.len().checked_sub(FILES_PER_LEVEL)
            && let (links, level) = (&self.chain[start..], self.chain[start].level)
            && links.iter().all(|link| link.level == level)
        {
            let joined = Link {
                file: join::<K, S>(shelf, links)?,
                level: level + 1,
                records: links.iter().map(|link| link.records).sum(),
            };
            self.chain.splice(start.., [joined]);
        }
        Ok(())
    }

    fn write(&self, shelf: &Shelf, indices: impl ExactSizeIterator<Item = usize>, level: u8) -> Result<Link> {
        let records = indices.len() as u64;
        let changes = indices.filter_map(|index| self.entries.get_index(index)).map(|(key, entry)| {
            Change::Set { key: key.clone(), state: entry.state.clone(), stamp: entry.stamp }
        });
        Ok(Link { file: shelf.write(changes.chain([Change::EndOfBatch]))?, level, records })
    }

    /// Ends the batch: drops the entries that have no state any more.
    pub(crate) fn settle(&mut self) {
        let mut gone = std::mem::take(&mut self.touched);
        gone.retain(|&index| {
            self.entries[index].is_touched = false;
            self.entries[index].state.is_none()
        });
        gone.sort_unstable();
        gone.into_iter().rev().for_each(|index| drop(self.entries.swap_remove_index(index)));
        if self.entries.capacity() / 4 > self.len() {
            self.entries.shrink_to(2 * self.len());
        }
    }

    /// The table at the end of `chain`. Only what this one lacks is read, if the chain goes on from its own.
    pub(crate) fn brought_to(mut self, chain: &Chain, shelf: &Shelf) -> Result<Self> {
        if !chain.starts_with(&self.chain) {
            self = Self::default();
        }
        for link in &chain[self.chain.len()..] {
            self.timers = None;
            for change in shelf.read(&link.file)? {
                match change? {
                    Change::Set { key, state, stamp } => {
                        let entry = Entry { state, stamp, timer: stamp, is_touched: true };
                        self.touched.push(self.entries.insert_full(key, entry).0);
                    }
                    Change::EndOfBatch => self.settle(),
                }
            }
            self.chain.push(link.clone());
        }
        Ok(self)
    }
}

/// One file with the records of several. If one cannot be read, what is written of it is never named.
fn join<K: Key, S: Data>(shelf: &Shelf, links: &[Link]) -> Result<String> {
    let files =
        links.iter().map(|link| shelf.read::<Change<K, S>>(&link.file)).collect::<Result<Vec<_>>>()?;
    let mut failure = Ok(());
    let file = shelf.write(
        files.into_iter().flatten().map_while(|change| change.map_err(|error| failure = Err(error)).ok()),
    );
    failure.and(file)
}

#[cfg(test)]
mod tests;
