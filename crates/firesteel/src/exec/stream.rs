//! Batches of records, and pulling them through a chain of operators.

use std::io::Read;
use std::ops::Deref;
use std::sync::Arc;
use std::vec;

use firesteel_storage::traffic::{self, Amount, Traffic};
use firesteel_storage::{FrameReader, Reservation, meter};
use serde::de::DeserializeOwned;

use super::out::{BATCH_BYTES, BATCH_RECORDS};
use super::{Env, Out};
use crate::{Result, codec};

/// Operators call their parents, so a stage of many thousands needs more stack than any thread starts with.
pub(super) fn with_stack<R>(work: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(4 << 20, 16 << 20, work)
}

/// Cached records. Their memory is the block's, whichever thread happens to free it.
pub(crate) struct SharedBatch<T>(pub(crate) Vec<T>);

impl<T> Drop for SharedBatch<T> {
    fn drop(&mut self) {
        meter::unmetered(|| self.0 = Vec::new());
    }
}

/// May be empty.
pub(crate) enum Batch<T> {
    Owned(Vec<T>),
    /// Cloned only by an operator that needs to own its records.
    Shared(Arc<SharedBatch<T>>),
}

impl<T: Clone> Batch<T> {
    pub(crate) fn into_vec(self) -> Vec<T> {
        match self {
            Self::Owned(records) => records,
            Self::Shared(records) => records.0.clone(),
        }
    }
}

impl<T> Deref for Batch<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        match self {
            Self::Owned(records) => records,
            Self::Shared(records) => &records.0,
        }
    }
}

type Pull<T> = Box<dyn FnMut() -> Result<Option<Batch<T>>>>;

/// The records of one partition. It frees what it holds as soon as it ends.
pub(crate) struct Stream<T>(Option<Pull<T>>);

impl<T: 'static> Stream<T> {
    pub(crate) fn new(pull: impl FnMut() -> Result<Option<Batch<T>>> + 'static) -> Self {
        Self(Some(Box::new(pull)))
    }

    /// `fill` adds records while there is room, and none at the end.
    pub(crate) fn filled(mut fill: impl FnMut(&mut Out<T>) -> Result<()> + 'static) -> Self {
        Self::new(move || {
            let mut out = Out::new();
            fill(&mut out)?;
            Ok(out.into_batch())
        })
    }

    pub(crate) fn of_iter(mut records: impl Iterator<Item = T> + 'static) -> Self {
        let mut ended = false;
        Self::filled(move |out| {
            ended = ended || out.fill_from(&mut records);
            Ok(())
        })
    }

    /// Hands on what an operator has gathered, and with each batch its part of the memory.
    pub(crate) fn draining(records: Vec<T>, mut memory: Reservation) -> Self {
        let per_record =
            memory.size().saturating_sub(records.capacity() * size_of::<T>()) / records.len().max(1);
        let count = (BATCH_BYTES as usize / (per_record + size_of::<T>()).max(1)).clamp(1, BATCH_RECORDS);
        let mut records = records.into_iter();
        Self::new(move || {
            let batch: Vec<T> = records.by_ref().take(count).collect();
            memory.hand_over(batch.len() * per_record);
            Ok((!batch.is_empty()).then_some(Batch::Owned(batch)))
        })
    }

    /// For changes that allocate nothing.
    pub(crate) fn map<U: 'static>(mut self, mut change: impl FnMut(T) -> U + 'static) -> Stream<U>
    where
        T: Clone,
    {
        Stream::new(move || {
            Ok(self
                .next()?
                .map(|batch| Batch::Owned(batch.into_vec().into_iter().map(&mut change).collect())))
        })
    }

    /// Adds its records to one of the task's counts.
    pub(crate) fn counted(mut self, of: fn(&mut Traffic) -> &mut Amount) -> Self {
        Self::new(move || {
            Ok(self.next()?.inspect(|batch| traffic::count(|all| of(all).records += batch.len() as u64)))
        })
    }

    pub(crate) fn of_one(record: T) -> Self {
        let mut batch = Some(Batch::Owned(vec![record]));
        Self::new(move || Ok(batch.take()))
    }

    /// Opens each stream only when the one before it has ended.
    pub(crate) fn concat(mut streams: impl Iterator<Item = Result<Self>> + 'static) -> Self {
        let mut current = Self(None);
        Self::new(move || {
            loop {
                if let Some(batch) = current.next()? {
                    return Ok(Some(batch));
                }
                match streams.next() {
                    Some(next) => current = next?,
                    None => return Ok(None),
                }
            }
        })
    }

    pub(crate) fn chain(self, next: Self) -> Self {
        Self::concat([self, next].into_iter().map(Ok))
    }

    pub(crate) fn of_frames(mut input: impl Read + 'static) -> Self
    where
        T: DeserializeOwned,
    {
        let mut frames = FrameReader::default();
        Self::new(move || {
            frames.next(&mut input)?.map(|frame| codec::decode_frame(&frame).map(Batch::Owned)).transpose()
        })
    }
}

impl<T> Stream<T> {
    pub(crate) fn next(&mut self) -> Result<Option<Batch<T>>> {
        let Some(pull) = &mut self.0 else { return Ok(None) };
        let batch = with_stack(pull)?;
        Env::check_current()?;
        if batch.is_none() {
            self.close();
        }
        Ok(batch)
    }

    fn close(&mut self) {
        if let Some(pull) = self.0.take() {
            with_stack(|| drop(pull));
        }
    }

    #[inline]
    pub(crate) fn for_each_ref(mut self, mut visit: impl FnMut(&T) -> Result<()>) -> Result<()> {
        while let Some(batch) = self.next()? {
            batch.iter().try_for_each(&mut visit)?;
        }
        Ok(())
    }

    pub(crate) fn collect(mut self) -> Result<Vec<T>>
    where
        T: Clone,
    {
        let mut records = Vec::new();
        while let Some(batch) = self.next()? {
            records.append(&mut batch.into_vec());
        }
        Ok(records)
    }

    pub(crate) fn count(mut self) -> Result<u64> {
        let mut count = 0;
        while let Some(batch) = self.next()? {
            count += batch.len() as u64;
        }
        Ok(count)
    }
}

impl<T> Drop for Stream<T> {
    fn drop(&mut self) {
        self.close();
    }
}

/// The unread records of one batch.
pub(crate) struct Cursor<T> {
    owned: vec::IntoIter<T>,
    shared: Option<Arc<SharedBatch<T>>>,
    shared_read: usize,
}

impl<T> Default for Cursor<T> {
    fn default() -> Self {
        Self { owned: vec::IntoIter::default(), shared: None, shared_read: 0 }
    }
}

impl<T> From<Batch<T>> for Cursor<T> {
    fn from(batch: Batch<T>) -> Self {
        match batch {
            Batch::Owned(records) => Self { owned: records.into_iter(), shared: None, shared_read: 0 },
            Batch::Shared(records) => {
                Self { owned: vec::IntoIter::default(), shared: Some(records), shared_read: 0 }
            }
        }
    }
}

impl<T: Clone> Cursor<T> {
    #[inline]
    pub(crate) fn peek(&self) -> Option<&T> {
        self.owned.as_slice().first().or_else(|| self.shared.as_ref()?.0.get(self.shared_read))
    }

    /// Passes over a record without cloning it.
    #[inline]
    pub(crate) fn skip(&mut self) {
        if self.owned.next().is_none() {
            self.shared_read += 1;
        }
    }

    #[inline(always)]
    pub(crate) fn next(&mut self) -> Option<T> {
        self.owned.next().or_else(|| {
            let record = self.shared.as_ref()?.0.get(self.shared_read)?.clone();
            self.shared_read += 1;
            Some(record)
        })
    }

    /// Clones no record that is not wanted.
    #[inline(always)]
    pub(crate) fn next_where(&mut self, wanted: impl Fn(&T) -> bool) -> Option<T> {
        if self.shared.is_none() {
            return self.owned.find(wanted);
        }
        while !wanted(self.peek()?) {
            self.skip();
        }
        self.next()
    }

    /// Moves on to the next batch with a record in it, if this one has none left. False at the end.
    #[inline]
    pub(crate) fn refill(&mut self, stream: &mut Stream<T>) -> Result<bool> {
        while self.peek().is_none() {
            match stream.next()? {
                Some(batch) => *self = batch.into(),
                None => return Ok(false),
            }
        }
        Ok(true)
    }
}
