//! A stable sort that spills.

use std::cmp::Ordering;
use std::marker::PhantomData;
use std::rc::Rc;

use firesteel_storage::Reservation;

use super::runs::Runs;
use super::{Env, Stream};
use crate::ship::rebuilt;
use crate::{Data, Result};

/// `F` is the comparison. It must capture nothing, and is inlined in the sort.
pub(crate) struct Sorter<T, F> {
    records: Vec<T>,
    runs: Runs<T>,
    memory: Reservation,
    compare: PhantomData<F>,
}

impl<T: Data, F: Fn(&T, &T) -> Ordering> Sorter<T, F> {
    pub(crate) fn new(env: &Rc<Env>, _compare: F) -> Self {
        Self {
            records: Vec::new(),
            runs: Runs::new(env),
            memory: env.memory.for_operator(),
            compare: PhantomData,
        }
    }

    pub(crate) fn push(&mut self, record: T) -> Result<()> {
        self.make_room(1)?;
        self.records.push(record);
        Ok(())
    }

    pub(crate) fn sort(mut self, mut input: Stream<T>) -> Result<Stream<T>> {
        while let Some(batch) = input.next()? {
            self.make_room(batch.len())?;
            self.records.append(&mut batch.into_vec());
        }
        self.finish()
    }

    fn make_room(&mut self, more: usize) -> Result<()> {
        // Growing the vector takes twice its size beside it, and sorting it half.
        let size = size_of_val(&*self.records);
        let extra = if self.records.len() + more > self.records.capacity() { 2 * size } else { size / 2 };
        if self.memory.absorb() && self.memory.has_room_for(extra) { Ok(()) } else { self.spill() }
    }

    fn spill(&mut self) -> Result<()> {
        let mut records = std::mem::take(&mut self.records);
        records.sort_by(rebuilt::<F>());
        records.iter().try_for_each(|record| self.runs.push(record))?;
        drop(records);
        self.runs.end_run()?;
        self.memory.reset();
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Result<Stream<T>> {
        if self.runs.is_empty() {
            self.records.sort_by(rebuilt::<F>());
            self.memory.settle();
            return Ok(Stream::draining(self.records, self.memory));
        }
        self.spill()?;
        self.runs.merge(|a, b| rebuilt::<F>()(a, b))
    }
}

/// A record with two numbers to sort it by, such as its hash and its place in the input.
pub(crate) type Ranked<T> = ((u64, u64), T);

pub(crate) fn by_rank<T>(a: &Ranked<T>, b: &Ranked<T>) -> Ordering {
    a.0.cmp(&b.0)
}

pub(crate) fn unranked<T: Data>(ranked: Stream<Ranked<T>>) -> Stream<T> {
    ranked.map(|(_, record)| record)
}
