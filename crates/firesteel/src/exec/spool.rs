//! Records that are held back for later, in order: in memory, and on disk past that.

use std::collections::VecDeque;
use std::rc::Rc;

use firesteel_storage::Reservation;

use super::runs::Runs;
use super::{Batch, Env, Stream};
use crate::{Data, Result};

pub(crate) struct Spool<T> {
    /// The older records.
    runs: Runs<T>,
    /// The newer ones, each batch with the memory that it takes.
    batches: VecDeque<(Batch<T>, usize)>,
    memory: Reservation,
    len: u64,
}

impl<T: Data> Spool<T> {
    pub(crate) fn new(env: &Rc<Env>) -> Self {
        Self { runs: Runs::new(env), batches: VecDeque::new(), memory: env.memory.for_operator(), len: 0 }
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    /// Takes one more batch from `input`. False at its end.
    pub(crate) fn pull(&mut self, input: &mut Stream<T>) -> Result<bool> {
        input.next()?.map_or(Ok(false), |batch| self.push(batch).map(|()| true))
    }

    pub(crate) fn push(&mut self, batch: Batch<T>) -> Result<()> {
        let before = self.memory.size();
        let fits = self.memory.absorb();
        self.len += batch.len() as u64;
        self.batches.push_back((batch, self.memory.size().saturating_sub(before)));
        if fits { Ok(()) } else { self.spill() }
    }

    /// Must not be called while another operator has memory that it has yet to claim.
    pub(crate) fn spill(&mut self) -> Result<()> {
        for (batch, _) in std::mem::take(&mut self.batches) {
            batch.iter().try_for_each(|record| self.runs.push(record))?;
        }
        self.runs.end_run()?;
        self.memory.reset();
        Ok(())
    }

    pub(crate) fn for_each_ref(&self, mut visit: impl FnMut(&T) -> Result<()>) -> Result<()> {
        if !self.runs.is_empty() {
            self.runs.concatenated().for_each_ref(&mut visit)?;
        }
        self.batches.iter().try_for_each(|(batch, _)| batch.iter().try_for_each(&mut visit))
    }

    /// A copy of every record.
    pub(crate) fn replay(self: &Rc<Self>) -> Stream<T> {
        let (spool, mut unread) = (self.clone(), 0..);
        self.runs.concatenated().chain(Stream::new(move || {
            Ok(unread
                .next()
                .and_then(|n| spool.batches.get(n))
                .map(|(batch, _)| Batch::Owned(batch.to_vec())))
        }))
    }

    pub(crate) fn into_stream(self) -> Stream<T> {
        let Self { runs, mut batches, mut memory, .. } = self;
        runs.concatenated().chain(Stream::new(move || {
            Ok(batches.pop_front().map(|(batch, size)| {
                memory.hand_over(size);
                batch
            }))
        }))
    }
}
