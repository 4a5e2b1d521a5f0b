//! What an executor keeps in memory from one batch to the next.
//!
//! Each partition has a slot, which is the one record of a cached dataset. So the scheduler sends the partition's tasks
//! to the executor that has it, and the engine frees it. A task that runs elsewhere finds its slot empty, and whoever
//! uses one must be able to fill it again.

use std::sync::Arc;

use firesteel::Rdd;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::graph::Run;

#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub(crate) struct Slot<T> {
    #[serde(skip, default = "Arc::default")]
    content: Arc<Mutex<Option<T>>>,
}

impl<T> Clone for Slot<T> {
    fn clone(&self) -> Self {
        Self { content: self.content.clone() }
    }
}

impl<T> Slot<T> {
    fn empty() -> Self {
        Self { content: Arc::default() }
    }

    /// If the task fails before it puts it back, nobody sees what it has half done.
    pub(crate) fn take(&self) -> Option<T> {
        self.content.lock().take()
    }

    pub(crate) fn put(&self, content: T) {
        drop(self.content.lock().replace(content));
    }
}

pub(crate) struct Homes<T>(Option<(Rdd<Slot<T>>, usize, u64)>);

impl<T> Default for Homes<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: Send + 'static> Homes<T> {
    /// It must be the first input of whatever uses it, since that decides where tasks run.
    pub(crate) fn slots(&mut self, run: &Run, partitions: usize) -> Rdd<Slot<T>> {
        self.0.take_if(|(_, count, generation)| (*count, *generation) != (partitions, run.generation));
        let make = || {
            let slots = run.sc.range(0..partitions).with_partitions(partitions).map(|_| Slot::empty());
            (slots.cache(), partitions, run.generation)
        };
        self.0.get_or_insert_with(make).0.clone()
    }
}
