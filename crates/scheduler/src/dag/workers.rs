//! Which worker started each executor. It outlives the executor, as map outputs may.

use std::collections::BTreeMap;

use crate::ExecutorId;

#[derive(Debug, Default)]
pub(crate) struct Workers {
    /// Never shrinks, so that a repeated registration cannot bring an executor back.
    of: BTreeMap<ExecutorId, String>,
    executors: BTreeMap<String, Vec<ExecutorId>>,
}

impl Workers {
    /// Returns whether the executor is new.
    pub(crate) fn add(&mut self, executor: ExecutorId, worker: String) -> bool {
        if self.knows(executor) {
            return false;
        }
        self.executors.entry(worker.clone()).or_default().push(executor);
        self.of.insert(executor, worker);
        true
    }

    pub(crate) fn knows(&self, executor: ExecutorId) -> bool {
        self.of.contains_key(&executor)
    }

    /// Past and present.
    pub(super) fn executors_of(&self, worker: &str) -> &[ExecutorId] {
        self.executors.get(worker).map_or(&[], Vec::as_slice)
    }

    /// The executors of the same worker, past and present, with this one.
    pub(super) fn siblings(&self, executor: ExecutorId) -> &[ExecutorId] {
        self.of.get(&executor).map_or(&[], |worker| self.executors_of(worker))
    }
}
