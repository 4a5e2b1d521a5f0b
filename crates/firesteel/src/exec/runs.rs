//! Sorted runs of records on disk, and merging them.

use std::cmp::Ordering;
use std::marker::PhantomData;
use std::rc::Rc;

use firesteel_storage::{FileRange, SpillFile};
use serde::Serialize;

use super::{Cursor, Env, Stream};
use crate::codec::Framer;
use crate::order::compare;
use crate::{Data, Result};

/// Each open run holds a decoded frame, so more than this many are merged in several passes.
const MAX_OPEN_RUNS: usize = 32;

/// What one operator has spilled. The runs share one file, which is made when first needed.
pub(crate) struct Runs<T> {
    env: Rc<Env>,
    file: Option<SpillFile>,
    framer: Framer,
    runs: Vec<FileRange>,
    records: PhantomData<T>,
}

impl<T: Data> Runs<T> {
    pub(crate) fn new(env: &Rc<Env>) -> Self {
        Self {
            env: env.clone(),
            file: None,
            framer: Framer::new(env.compress()),
            runs: Vec::new(),
            records: PhantomData,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    /// `record` must serialize as a `T` does; it may hold references.
    #[inline]
    pub(crate) fn push(&mut self, record: &impl Serialize) -> Result<()> {
        self.framer.push(record)?.map_or(Ok(()), |frame| self.append(&frame))
    }

    fn append(&mut self, frame: &[u8]) -> Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(self.env.task.services.scratch.spill_file()?),
        };
        Ok(file.append(frame)?)
    }

    pub(crate) fn end_run(&mut self) -> Result<()> {
        if let Some(frame) = self.framer.flush()? {
            self.append(&frame)?;
        }
        self.runs.extend(self.file.as_mut().map(SpillFile::end_run).filter(|run| run.remaining() > 0));
        Ok(())
    }

    /// One run after another.
    pub(crate) fn concatenated(&self) -> Stream<T> {
        Stream::concat(self.runs.clone().into_iter().map(|run| Ok(Stream::of_frames(run))))
    }
}

impl<K: Data + PartialOrd, V: Data> Runs<(K, V)> {
    /// By key. Records with equal keys come in the order of their runs.
    pub(crate) fn merge(mut self) -> Result<Stream<(K, V)>> {
        while self.runs.len() > MAX_OPEN_RUNS {
            let mut longer = Self::new(&self.env);
            for group in self.runs.chunks(MAX_OPEN_RUNS) {
                merge::<K, V>(group)?.for_each_ref(|record| longer.push(record))?;
                longer.end_run()?;
            }
            self = longer;
        }
        merge(&self.runs)
    }
}

struct Head<T> {
    record: T,
    run: usize,
}

fn merge<K: Data + PartialOrd, V: Data>(runs: &[FileRange]) -> Result<Stream<(K, V)>> {
    let mut runs: Vec<(Stream<(K, V)>, Cursor<_>)> =
        runs.iter().map(|run| (Stream::of_frames(run.clone()), Cursor::default())).collect();
    let count = runs.len();
    let mut next_of = move |run: usize| -> Result<Option<Head<(K, V)>>> {
        let (stream, cursor) = &mut runs[run];
        cursor.refill(stream)?;
        Ok(cursor.next().map(|record| Head { record, run }))
    };
    let order =
        |a: &Head<(K, V)>, b: &Head<(K, V)>| compare(&a.record.0, &b.record.0).then(a.run.cmp(&b.run));

    // A binary heap with the least on top. The standard one cannot take a comparison.
    let mut heap = Vec::with_capacity(count);
    for run in 0..count {
        heap.extend(next_of(run)?);
    }
    for at in (0..heap.len()).rev() {
        sift_down(&mut heap, at, order);
    }
    Ok(Stream::filled(move |out| {
        while !heap.is_empty() && out.has_room() {
            let least = match next_of(heap[0].run)? {
                Some(next) => std::mem::replace(&mut heap[0], next),
                None => heap.swap_remove(0),
            };
            out.push(least.record);
            sift_down(&mut heap, 0, order);
        }
        Ok(())
    }))
}

fn sift_down<H>(heap: &mut [H], mut at: usize, order: impl Fn(&H, &H) -> Ordering) {
    loop {
        let left = 2 * at + 1;
        let child = left + usize::from(left + 1 < heap.len() && order(&heap[left + 1], &heap[left]).is_lt());
        if child >= heap.len() || order(&heap[at], &heap[child]).is_le() {
            return;
        }
        heap.swap(at, child);
        at = child;
    }
}
