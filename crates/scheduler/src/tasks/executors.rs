//! The live executors and their free cores.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use crate::{ExecutorId, TaskId};

/// An executor is *usable* if it may be given tasks: it has the cores for one, and is neither excluded from
/// the application nor draining. Only usable executors count for locality.
#[derive(Debug, Default)]
pub(super) struct Executors {
    racks: BTreeMap<String, String>,
    by_id: BTreeMap<ExecutorId, Executor>,
    usable: BTreeSet<ExecutorId>,
    usable_by_host: BTreeMap<String, BTreeSet<ExecutorId>>,
    usable_by_rack: BTreeMap<String, BTreeSet<ExecutorId>>,
    draining: usize,
    /// The usable ones with room for a task, by turn. Taking a task sends an executor to the back, which
    /// spreads tasks one to each in a pass.
    free: BTreeMap<u64, ExecutorId>,
    last_turn: u64,
    pub(super) news: News,
}

/// What has changed since each list was last taken.
#[derive(Debug, Default)]
pub(super) struct News {
    /// Those that gained room. Every other free executor has been turned down before.
    pub(super) freed: Vec<ExecutorId>,
    /// Those that gained their first usable executor or lost their last.
    pub(super) areas: Vec<Area>,
    /// Those that came, went, or began or ceased to be idle.
    pub(super) stirred: Vec<ExecutorId>,
    /// Draining, and now without a task.
    pub(super) drained: Vec<ExecutorId>,
}

#[derive(Debug)]
pub(super) enum Area {
    Host(String),
    Rack(String),
}

#[derive(Debug)]
pub(super) struct Executor {
    pub(super) host: String,
    pub(super) tasks: BTreeSet<TaskId>,
    pub(super) draining: bool,
    excluded: bool,
    pub(super) slots: usize,
    turn: u64,
}

impl Executor {
    pub(super) fn is_usable(&self) -> bool {
        self.slots > 0 && !self.excluded && !self.draining
    }

    fn is_free(&self) -> bool {
        self.is_usable() && self.tasks.len() < self.slots
    }
}

impl Executors {
    pub(super) fn new(racks: BTreeMap<String, String>) -> Self {
        Self { racks, ..Self::default() }
    }

    pub(super) fn add(&mut self, id: ExecutorId, host: String, slots: usize, excluded: bool) {
        self.last_turn += 1;
        let (tasks, turn) = (BTreeSet::new(), self.last_turn);
        self.by_id.insert(id, Executor { host, tasks, draining: false, excluded, slots, turn });
        self.news.stirred.push(id);
        self.reindex(id);
    }

    pub(super) fn remove(&mut self, id: ExecutorId) -> Option<Executor> {
        self.set_excluded(id, true);
        let executor = self.by_id.remove(&id)?;
        self.draining -= usize::from(executor.draining);
        self.news.stirred.push(id);
        Some(executor)
    }

    pub(super) fn set_excluded(&mut self, id: ExecutorId, excluded: bool) {
        let Some(executor) = self.by_id.get_mut(&id) else { return };
        executor.excluded = excluded;
        self.reindex(id);
    }

    pub(super) fn drain(&mut self, id: ExecutorId) {
        let Some(executor) = self.by_id.get_mut(&id) else { return };
        if mem::replace(&mut executor.draining, true) {
            return;
        }
        self.draining += 1;
        if executor.tasks.is_empty() {
            self.news.drained.push(id);
        }
        self.reindex(id);
    }

    fn reindex(&mut self, id: ExecutorId) {
        let executor = &self.by_id[&id];
        let usable = executor.is_usable();
        if !set_member(&mut self.usable, id, usable) {
            return;
        }
        if executor.is_free() {
            self.free.insert(executor.turn, id);
            self.news.freed.push(id);
        } else {
            self.free.remove(&executor.turn);
        }
        if set_in_area(&mut self.usable_by_host, &executor.host, id, usable) {
            self.news.areas.push(Area::Host(executor.host.clone()));
        }
        if let Some(rack) = self.racks.get(&executor.host)
            && set_in_area(&mut self.usable_by_rack, rack, id, usable)
        {
            self.news.areas.push(Area::Rack(rack.clone()));
        }
    }

    pub(super) fn book(&mut self, id: ExecutorId, task: TaskId) {
        let Some(executor) = self.by_id.get_mut(&id) else { return };
        if executor.tasks.is_empty() {
            self.news.stirred.push(id);
        }
        executor.tasks.insert(task);
        self.free.remove(&executor.turn);
        self.last_turn += 1;
        executor.turn = self.last_turn;
        if executor.is_free() {
            self.free.insert(executor.turn, id);
        }
    }

    pub(super) fn release(&mut self, id: ExecutorId, task: TaskId) {
        let Some(executor) = self.by_id.get_mut(&id) else { return };
        executor.tasks.remove(&task);
        if executor.is_free() {
            self.free.insert(executor.turn, id);
            self.news.freed.push(id);
        }
        if executor.tasks.is_empty() {
            if executor.draining { &mut self.news.drained } else { &mut self.news.stirred }.push(id);
        }
    }

    pub(super) fn get(&self, id: ExecutorId) -> Option<&Executor> {
        self.by_id.get(&id)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = (ExecutorId, &str)> {
        self.by_id.iter().map(|(&id, executor)| (id, executor.host.as_str()))
    }

    /// How many are not draining.
    pub(super) fn staying(&self) -> usize {
        self.by_id.len() - self.draining
    }

    pub(super) fn any_has_enough_cores(&self) -> bool {
        self.by_id.values().any(|executor| executor.slots > 0 && !executor.draining)
    }

    pub(super) fn usable(&self) -> impl ExactSizeIterator<Item = ExecutorId> {
        self.usable.iter().copied()
    }

    pub(super) fn host(&self, id: ExecutorId) -> Option<&str> {
        self.by_id.get(&id).map(|executor| executor.host.as_str())
    }

    pub(super) fn rack(&self, host: &str) -> Option<&str> {
        self.racks.get(host).map(String::as_str)
    }

    pub(super) fn has_host_other_than(&self, host: &str) -> bool {
        self.usable_by_host.keys().any(|other| other != host)
    }

    pub(super) fn on_host(&self, host: &str) -> impl Iterator<Item = ExecutorId> {
        self.usable_by_host.get(host).into_iter().flatten().copied()
    }

    pub(super) fn in_rack(&self, rack: &str) -> impl Iterator<Item = ExecutorId> {
        self.usable_by_rack.get(rack).into_iter().flatten().copied()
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

    /// The free ones among `candidates`, each once, in turn.
    pub(super) fn free_among(&self, candidates: impl Iterator<Item = ExecutorId>) -> Vec<ExecutorId> {
        let mut free: Vec<_> = candidates.filter(|&id| self.is_free(id)).collect();
        free.sort_by_key(|id| self.by_id[id].turn);
        free.dedup();
        free
    }
}

/// Returns whether the set has changed.
pub(super) fn set_member<T: Ord>(set: &mut BTreeSet<T>, value: T, is_member: bool) -> bool {
    if is_member { set.insert(value) } else { set.remove(&value) }
}

/// Returns whether the area has gained its first member or lost its last.
fn set_in_area(
    areas: &mut BTreeMap<String, BTreeSet<ExecutorId>>,
    area: &str,
    id: ExecutorId,
    is_member: bool,
) -> bool {
    let members = areas.entry(area.to_owned()).or_default();
    let was_empty = members.is_empty();
    set_member(members, id, is_member);
    was_empty != (members.is_empty() && areas.remove(area).is_some())
}
