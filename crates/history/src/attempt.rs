//! One attempt at a stage, with its tasks.

use std::collections::VecDeque;

use crate::{Stage, Status, Task, Totals};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct AttemptId {
    pub stage: u32,
    pub attempt: u32,
}

#[derive(Debug, Default)]
pub struct Attempt {
    pub stage: Stage,
    /// In order of id.
    pub(crate) tasks: VecDeque<Task>,
    /// Every task from this id on is new since the changes were last taken.
    first_new: u64,
    /// The older ones that have changed.
    changed: Vec<u64>,
}

impl Attempt {
    pub fn id(&self) -> AttemptId {
        AttemptId { stage: self.stage.id, attempt: self.stage.attempt }
    }

    /// Those that are retained, in order of launch.
    pub fn tasks(&self) -> &VecDeque<Task> {
        &self.tasks
    }

    pub fn totals(&self) -> Totals {
        self.stage.totals.unwrap_or_default()
    }

    pub fn has_ended(&self) -> bool {
        self.stage.status() != Status::Running
    }

    pub fn edit_task(&mut self, id: u64) -> Option<&mut Task> {
        let position = self.find(id).ok()?;
        if id < self.first_new {
            self.changed.push(id);
        }
        self.tasks.get_mut(position)
    }

    /// True if it is a new one.
    pub(crate) fn put_task(&mut self, task: Task) -> bool {
        if self.tasks.back().is_none_or(|last| last.id < task.id) {
            self.tasks.push_back(task);
            return true;
        }
        // One that is missing has been evicted.
        if let Ok(position) = self.find(task.id) {
            self.tasks[position] = task;
        }
        false
    }

    fn find(&self, id: u64) -> Result<usize, usize> {
        // Ids have no gaps while a stage runs alone.
        let guess = self.tasks.front().and_then(|first| usize::try_from(id.checked_sub(first.id)?).ok());
        match guess.filter(|&guess| self.tasks.get(guess).is_some_and(|task| task.id == id)) {
            Some(position) => Ok(position),
            None => self.tasks.binary_search_by_key(&id, |task| task.id),
        }
    }

    /// Those that have changed since the last call, or else all.
    pub(crate) fn take_changed_tasks(&mut self, all: bool) -> Vec<Task> {
        let mut older = std::mem::take(&mut self.changed);
        older.retain(|_| !all);
        older.sort_unstable();
        older.dedup();
        let first = if all { 0 } else { self.tasks.partition_point(|task| task.id < self.first_new) };
        self.first_new = self.tasks.back().map_or(self.first_new, |last| last.id + 1);
        let older = older.into_iter().filter_map(|id| self.tasks.get(self.find(id).ok()?));
        older.chain(self.tasks.range(first..)).cloned().collect()
    }
}
