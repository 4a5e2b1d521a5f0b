//! Finds the tasks of a stage that run much longer than the others did.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};
use std::time::Duration;

use super::task_set::Running;
use crate::{Speculation, TaskId};

#[derive(Debug)]
pub(super) struct Stragglers {
    rules: Speculation,
    /// The partition and start of each task that has no copy and is not yet slow. Ids grow with time, so
    /// the first is the next to become slow.
    watched: BTreeMap<TaskId, (u32, Duration)>,
    /// The partitions that await a copy. Each has exactly one running task.
    pub(super) slow: BTreeSet<u32>,
    /// The durations of successful tasks, split at the median, which is the least of `longer`.
    shorter: BinaryHeap<Duration>,
    longer: BinaryHeap<Reverse<Duration>>,
}

impl Stragglers {
    pub(super) fn new(rules: Speculation) -> Self {
        Self {
            rules,
            watched: BTreeMap::new(),
            slow: BTreeSet::new(),
            shorter: BinaryHeap::new(),
            longer: BinaryHeap::new(),
        }
    }

    pub(super) fn reset(&mut self) {
        *self = Self::new(self.rules);
    }

    pub(super) fn watch(&mut self, partition: u32, task: Running) {
        self.watched.insert(task.id, (partition, task.started));
    }

    pub(super) fn unwatch(&mut self, partition: u32, task: TaskId) {
        self.watched.remove(&task);
        self.slow.remove(&partition);
    }

    pub(super) fn succeeded(&mut self, took: Duration) {
        self.shorter.push(took);
        self.longer.extend(self.shorter.pop().map(Reverse));
        if self.longer.len() > self.shorter.len() + 1 {
            self.shorter.extend(self.longer.pop().map(|Reverse(took)| took));
        }
    }

    pub(super) fn check(&mut self, unfinished: usize, now: Duration) {
        while self.next_limit(unfinished).is_some_and(|limit| limit < now)
            && let Some((_, (partition, _))) = self.watched.pop_first()
        {
            self.slow.insert(partition);
        }
    }

    /// The first multiple of the interval at which `check` will find a task, if nothing else happens.
    pub(super) fn next_check(&self, unfinished: usize, now: Duration) -> Option<Duration> {
        let interval = self.rules.interval.max(Duration::from_millis(1)).as_nanos();
        let intervals = self.next_limit(unfinished)?.max(now).as_nanos() / interval + 1;
        u64::try_from(intervals * interval).ok().map(Duration::from_nanos)
    }

    /// The time after which the oldest watched task is slow.
    fn next_limit(&self, unfinished: usize) -> Option<Duration> {
        let (&Reverse(median), (_, &(_, started))) =
            self.longer.peek().zip(self.watched.first_key_value())?;
        let succeeded = self.shorter.len() + self.longer.len();
        if succeeded < (self.rules.quantile * (succeeded + unfinished) as f64) as usize {
            return None;
        }
        let allowed = Duration::try_from_secs_f64(median.as_secs_f64() * self.rules.multiplier).ok()?;
        started.checked_add(allowed.max(self.rules.min_runtime))
    }
}
