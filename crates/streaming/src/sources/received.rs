//! Records that come to the driver and cannot be asked for again. Each batch's are copied to the checkpoint.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use firesteel::{Data, Rdd, Result, record_schema};
use parking_lot::Mutex;
use serde_json::Value;

use crate::checkpoint::{Saved, to_value};
use crate::graph::{Operator, Options, Run, Site, Turn};
use crate::{DStream, StreamingContext};

/// Where records wait for their batch.
pub(super) trait Inbox<T>: Send + 'static {
    fn open(&mut self) -> Result<()> {
        Ok(())
    }

    fn take(&mut self, limit: u64) -> Vec<T>;

    fn waiting(&self) -> u64;

    /// Receives no more. True while it holds something.
    fn close(&mut self) -> bool;
}

pub(super) struct Received<T, I> {
    inbox: I,
    batch: Vec<T>,
    /// A copy of `batch`.
    file: Option<String>,
    taken: u64,
}

impl<T, I> Received<T, I> {
    pub(super) fn new(inbox: I) -> Self {
        Self { inbox, batch: Vec::new(), file: None, taken: 0 }
    }
}

impl<T: Data, I: Inbox<T>> Operator<T> for Received<T, I> {
    fn schema(&self) -> String {
        record_schema::<T>()
    }

    fn check(&self, saved: &Saved) -> Result<()> {
        if saved.data.is_null() { Ok(()) } else { saved.check_schema(&self.schema(), "") }
    }

    fn open(&mut self, run: &Run, _: &Options, saved: Option<&Saved>) -> Result<()> {
        if let Some(saved) = saved
            && let Some(file) = saved.parse::<Option<String>>()?
        {
            self.batch = run.place()?.open(run.sc.files()).read(&file)?.collect::<Result<_>>()?;
        }
        self.inbox.open()
    }

    fn plan(&mut self, Turn { run, .. }: &Turn<'_>, limit: u64) -> Result<()> {
        self.batch = self.inbox.take(limit);
        let place = run.place.as_ref().filter(|_| !self.batch.is_empty());
        self.file =
            place.map(|place| place.open(run.sc.files()).write(self.batch.iter().cloned())).transpose()?;
        Ok(())
    }

    fn compute(&mut self, turn: &mut Turn<'_>) -> Result<Option<Rdd<T>>> {
        (self.taken, self.file) = (self.batch.len() as u64, None);
        turn.report.backlog += self.inbox.waiting();
        Ok(Some(turn.run.sc.parallelize(std::mem::take(&mut self.batch))))
    }

    fn save(&self) -> Result<Value> {
        to_value(&self.file)
    }

    fn committed(&mut self) -> u64 {
        self.taken
    }

    fn drain(&mut self) -> bool {
        self.inbox.close()
    }
}

/// Feeds a [`queue_stream`](StreamingContext::queue_stream). Clones are the same queue.
pub struct Queue<T>(Arc<Mutex<VecDeque<Vec<T>>>>);

impl<T> Queue<T> {
    /// Adds the records of one batch.
    pub fn push(&self, records: impl IntoIterator<Item = T>) {
        let records = records.into_iter().collect();
        self.0.lock().push_back(records);
    }
}

impl<T> Clone for Queue<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> fmt::Debug for Queue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Queue").field("batches", &self.0.lock().len()).finish()
    }
}

impl<T: Data> Inbox<T> for Queue<T> {
    fn take(&mut self, limit: u64) -> Vec<T> {
        self.0.lock().pop_front_if(|_| limit > 0).unwrap_or_default()
    }

    fn waiting(&self) -> u64 {
        self.0.lock().iter().map(|batch| batch.len() as u64).sum()
    }

    /// What is pushed from now on goes to a queue that nobody reads.
    fn close(&mut self) -> bool {
        let waiting = std::mem::take(&mut *self.0.lock());
        self.0 = Arc::new(Mutex::new(waiting));
        !self.0.lock().is_empty()
    }
}

impl StreamingContext {
    /// A stream that the program feeds itself, as in tests. Each batch takes what one call of `push` gave.
    #[track_caller]
    pub fn queue_stream<T: Data>(&self) -> (Queue<T>, DStream<T>) {
        let queue = Queue(Arc::default());
        (queue.clone(), self.source(Site::here("queue_stream"), "queue", Received::new(queue)))
    }
}
