//! Batches of records, and pulling them through a chain of operators.

use std::io::Read;
use std::ops::Deref;
use std::sync::Arc;
use std::vec;

use firesteel_storage::traffic::{self, Amount, Traffic};
use firesteel_storage::{FrameReader, Reservation, meter};
use serde::de::DeserializeOwned;

use super::Env;
use crate::{Result, codec};

/// Enough to spread the cost of a call, and few enough to stay in the first-level cache.
const BATCH_RECORDS: usize = 512;
/// Closes a batch of large records early.
const BATCH_BYTES: isize = 1 << 20;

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

    #[inline]
    pub(crate) fn next(&mut self) -> Option<T> {
        self.owned.next().or_else(|| {
            let record = self.shared.as_ref()?.0.get(self.shared_read)?.clone();
            self.shared_read += 1;
            Some(record)
        })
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

/// A batch that is being filled.
pub(crate) struct Out<T> {
    records: Vec<T>,
    ceiling: isize,
    full: bool,
}

impl<T> Out<T> {
    pub(crate) fn new() -> Self {
        let records = Vec::with_capacity(BATCH_RECORDS.min(BATCH_BYTES as usize / size_of::<T>().max(1)));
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
    #[inline]
    pub(crate) fn fill_from(&mut self, records: &mut impl Iterator<Item = T>) -> bool {
        while self.has_room() {
            match records.next() {
                Some(record) => self.push(record),
                None => return true,
            }
        }
        false
    }

    /// Whether [`Self::has_room`] has ever said no. Asking again is no substitute: the meter moves.
    pub(crate) fn was_full(&self) -> bool {
        self.full
    }

    pub(crate) fn into_batch(self) -> Option<Batch<T>> {
        (!self.records.is_empty()).then_some(Batch::Owned(self.records))
    }
}
