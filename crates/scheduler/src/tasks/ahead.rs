//! Sends tasks ahead of a free core, where they are so brief that the round trip would take longer than they do.
//!
//! A stage's lead grows while its tasks come back quickly, their wait on the executor included. So a queue there is
//! bounded in time. If a long task holds one up all the same, the executor hands the queue back.

use std::time::Duration;

use super::TaskScheduler;
use crate::{ExecutorId, StageId};

/// For each core.
pub const MAX_TASKS_AHEAD: usize = 64;

/// How many tasks of a stage may wait for each core.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lead {
    /// `None` if none may, ever.
    brief: Option<Duration>,
    tasks: usize,
}

impl Lead {
    pub(super) fn new(brief: Option<Duration>) -> Self {
        Self { brief, tasks: 0 }
    }

    pub(super) fn succeeded(&mut self, took: Duration) {
        let was_brief = self.brief.is_some_and(|brief| took <= brief);
        self.tasks = if was_brief { MAX_TASKS_AHEAD.min(self.tasks + 1) } else { self.tasks / 2 };
    }

    pub(super) fn reset(&mut self) {
        self.tasks = 0;
    }
}

impl TaskScheduler {
    /// After the executor has finished a task of the stage, and every free core has been offered.
    pub(super) fn send_ahead(&mut self, stage: StageId, id: ExecutorId) {
        let (Some(set), Some(executor)) = (self.sets.get(&stage), self.executors.get(id)) else { return };
        let lead = set.lead.tasks * executor.slots;
        // In bursts, which share their packets.
        let Some(waiting) = executor.tasks.len().checked_sub(executor.slots).filter(|&it| it <= lead / 2)
        else {
            return;
        };
        if !executor.is_usable() || self.executors.any_free() {
            return;
        }
        for _ in waiting..lead {
            let next = self.sets.get_mut(&stage).filter(|_| self.queue.first() == Some(stage));
            let Some((key, partition)) = next.and_then(|set| set.take_indifferent(id, &self.executors))
            else {
                return;
            };
            self.start(stage, key, partition, id);
        }
    }
}
