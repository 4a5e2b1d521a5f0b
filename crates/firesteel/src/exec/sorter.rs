//! A stable sort of pairs by key, which spills.

use std::rc::Rc;

use firesteel_storage::Reservation;

use super::runs::Runs;
use super::{Env, Stream, prefix_sort};
use crate::{Data, Result};

pub(crate) struct Sorter<K, V> {
    records: Vec<(K, V)>,
    runs: Runs<(K, V)>,
    memory: Reservation,
}

impl<K: Data + PartialOrd, V: Data> Sorter<K, V> {
    pub(crate) fn new(env: &Rc<Env>) -> Self {
        Self { records: Vec::new(), runs: Runs::new(env), memory: env.memory.for_operator() }
    }

    pub(crate) fn push(&mut self, record: (K, V)) -> Result<()> {
        self.make_room(1)?;
        self.records.push(record);
        Ok(())
    }

    pub(crate) fn sort(mut self, mut input: Stream<(K, V)>) -> Result<Stream<(K, V)>> {
        while let Some(batch) = input.next()? {
            self.make_room(batch.len())?;
            self.records.append(&mut batch.into_vec());
        }
        self.finish()
    }

    fn make_room(&mut self, more: usize) -> Result<()> {
        let count = self.records.len() + more;
        let growth = if count > self.records.capacity() { 2 * size_of_val(&*self.records) } else { 0 };
        let extra = growth.max(prefix_sort::memory_for::<(K, V)>(count));
        if self.memory.absorb() && self.memory.has_room_for(extra) { Ok(()) } else { self.spill() }
    }

    fn spill(&mut self) -> Result<()> {
        let mut records = std::mem::take(&mut self.records);
        prefix_sort::sort(&mut records);
        records.iter().try_for_each(|record| self.runs.push(record))?;
        drop(records);
        self.runs.end_run()?;
        self.memory.reset();
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Result<Stream<(K, V)>> {
        if self.runs.is_empty() {
            prefix_sort::sort(&mut self.records);
            self.memory.settle();
            return Ok(Stream::draining(self.records, self.memory));
        }
        self.spill()?;
        self.runs.merge()
    }
}

/// A record with two numbers to sort it by, such as its hash and its place in the input.
pub(crate) type Ranked<T> = ((u64, u64), T);

pub(crate) fn unranked<T: Data>(ranked: Stream<Ranked<T>>) -> Stream<T> {
    ranked.map(|(_, record)| record)
}
