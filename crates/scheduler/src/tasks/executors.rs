//! The live executors and their free cores.

use std::collections::{BTreeMap, BTreeSet};

use crate::{ExecutorId, TaskId};

#[derive(Debug, Default)]
pub(super) struct Executors {
    by_id: BTreeMap<ExecutorId, Executor>,
    by_host: BTreeMap<String, BTreeSet<ExecutorId>>,
    /// Those with a free core, by turn. Taking a task sends an executor to the back, which spreads tasks
    /// one to each in a pass.
    free: BTreeMap<u64, ExecutorId>,
    last_turn: u64,
}

#[derive(Debug)]
pub(super) struct Executor {
    pub(super) host: String,
    pub(super) tasks: BTreeSet<TaskId>,
    cores: usize,
    turn: u64,
}

impl Executor {
    fn is_free(&self) -> bool {
        self.tasks.len() < self.cores
    }
}

impl Executors {
    pub(super) fn add(&mut self, id: ExecutorId, host: String, cores: u32) {
        self.last_turn += 1;
        self.by_host.entry(host.clone()).or_default().insert(id);
        let executor = Executor { host, tasks: BTreeSet::new(), cores: cores as usize, turn: self.last_turn };
        if executor.is_free() {
            self.free.insert(executor.turn, id);
        }
        self.by_id.insert(id, executor);
    }

    pub(super) fn remove(&mut self, id: ExecutorId) -> Option<Executor> {
        let executor = self.by_id.remove(&id)?;
        self.free.remove(&executor.turn);
        if let Some(neighbours) = self.by_host.get_mut(&executor.host) {
            neighbours.remove(&id);
            if neighbours.is_empty() {
                self.by_host.remove(&executor.host);
            }
        }
        Some(executor)
    }

    pub(super) fn book(&mut self, id: ExecutorId, task: TaskId) {
        let Some(executor) = self.by_id.get_mut(&id) else { return };
        executor.tasks.insert(task);
        self.free.remove(&executor.turn);
        self.last_turn += 1;
        executor.turn = self.last_turn;
        if executor.is_free() {
            self.free.insert(executor.turn, id);
        }
    }

    pub(super) fn release(&mut self, id: ExecutorId, task: TaskId) {
        if let Some(executor) = self.by_id.get_mut(&id)
            && executor.tasks.remove(&task)
        {
            self.free.insert(executor.turn, id);
        }
    }

    pub(super) fn host(&self, id: ExecutorId) -> Option<&str> {
        self.by_id.get(&id).map(|executor| executor.host.as_str())
    }

    pub(super) fn has_host(&self, host: &str) -> bool {
        self.by_host.contains_key(host)
    }

    pub(super) fn on_host(&self, host: &str) -> impl Iterator<Item = ExecutorId> {
        self.by_host.get(host).into_iter().flatten().copied()
    }

    /// In turn.
    pub(super) fn free(&self) -> impl Iterator<Item = ExecutorId> {
        self.free.values().copied()
    }

    pub(super) fn any_free(&self) -> bool {
        !self.free.is_empty()
    }

    pub(super) fn is_free(&self, id: ExecutorId) -> bool {
        self.by_id.get(&id).is_some_and(Executor::is_free)
    }

    /// The free ones among `candidates`, in turn.
    pub(super) fn free_among(&self, candidates: impl Iterator<Item = ExecutorId>) -> Vec<ExecutorId> {
        let mut free: Vec<_> = candidates.filter(|&id| self.is_free(id)).collect();
        free.sort_by_key(|id| self.by_id[id].turn);
        free
    }
}
