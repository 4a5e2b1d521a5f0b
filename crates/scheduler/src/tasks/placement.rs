//! Matches an attempt's pending partitions with free cores, by delay scheduling.

use std::collections::VecDeque;
use std::mem;
use std::time::Duration;

use super::executors::Executors;
use super::pending::Pending;
use crate::protocol::Preferences;
use crate::{ExecutorId, TaskId};

/// The free cores at the end of one event.
pub(super) struct Offer<'a> {
    pub(super) executors: &'a mut Executors,
    /// The executor that gained a core in this event. Every other free one has been turned down before.
    pub(super) freed: Option<ExecutorId>,
    pub(super) now: Duration,
    pub(super) next_task: &'a mut u64,
    /// What has been booked, for the task scheduler to launch.
    pub(super) taken: Vec<Booking>,
}

pub(super) struct Booking {
    pub(super) task: TaskId,
    pub(super) partition: u32,
    pub(super) executor: ExecutorId,
}

/// How far from its data a task may run. Tasks with no preference have no level, since they never wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Process,
    Host,
    Any,
}

#[derive(Clone, Copy, Debug)]
struct Delay {
    level: Level,
    since: Duration,
}

#[derive(Debug)]
pub(super) struct Placement {
    pending: Pending,
    wait: Duration,
    /// Starts when a partition with a preference is first offered a core.
    delay: Option<Delay>,
    /// The widest level at which all free executors have been turned down. Up to it, only a freed executor
    /// can match, which keeps the cost of an event independent of the cluster's size.
    exhausted: Option<Level>,
}

impl Placement {
    pub(super) fn new(preferences: Preferences, wait: Duration, executors: &Executors) -> Self {
        Self { pending: Pending::new(preferences, executors), wait, delay: None, exhausted: None }
    }

    pub(super) fn push(&mut self, partition: u32, failed_on: Option<ExecutorId>, executors: &Executors) {
        self.pending.push(partition, failed_on, executors);
        if failed_on.is_none() {
            self.exhausted = None;
        }
    }

    pub(super) fn host_changed(&mut self, host: &str, executors: &Executors) {
        self.pending.host_changed(host, executors);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    /// When the level widens, unless a task is launched first.
    pub(super) fn deadline(&self) -> Option<Duration> {
        let delay = self.delay.filter(|delay| delay.level < Level::Any)?;
        Some(delay.since.saturating_add(self.wait))
    }

    /// Books as many of the offered cores as locality allows.
    pub(super) fn take(&mut self, offer: &mut Offer<'_>) {
        self.take_for_retries(offer);
        let exhausted = mem::take(&mut self.exhausted);
        for level in [Level::Process, Level::Host] {
            if self.allows(level, offer.now) {
                self.take_near(level, exhausted >= Some(level), offer);
                self.exhausted = Some(level);
            }
        }
        self.take_anywhere(Pending::first_indifferent, offer);
        if self.allows(Level::Any, offer.now) {
            self.take_anywhere(Pending::first_local, offer);
        }
        if self.pending.first_local().is_none() {
            self.delay = None;
        }
    }

    /// A retry does not wait for locality, which could only send it back to where it failed.
    fn take_for_retries(&mut self, offer: &mut Offer<'_>) {
        while let Some((partition, failed_on)) = self.pending.first_retry() {
            let executors = &*offer.executors;
            let preferred = self.pending.preference(partition).into_iter().flat_map(|preference| {
                let neighbours = preference.hosts.iter().flat_map(|host| executors.on_host(host));
                preference.executors.iter().copied().chain(neighbours)
            });
            let elsewhere =
                preferred.chain(executors.free()).find(|&id| id != failed_on && executors.is_free(id));
            let Some(executor) = elsewhere.or_else(|| executors.free().next()) else { return };
            self.book(partition, executor, offer);
        }
    }

    /// Gives executors partitions that prefer them or their host, one to each in a pass.
    fn take_near(&mut self, level: Level, only_freed: bool, offer: &mut Offer<'_>) {
        let executors = &*offer.executors;
        let mut candidates = VecDeque::from(match level {
            _ if only_freed => executors.free_among(offer.freed.into_iter()),
            Level::Process => executors.free_among(self.pending.preferred_executors()),
            _ => {
                executors.free_among(self.pending.preferred_hosts().flat_map(|host| executors.on_host(host)))
            }
        });
        while let Some(executor) = candidates.pop_front() {
            let partition = match level {
                Level::Process => self.pending.first_for_executor(executor),
                _ => offer.executors.host(executor).and_then(|host| self.pending.first_for_host(host)),
            };
            let Some(partition) = partition else { continue };
            self.book(partition, executor, offer);
            self.delay = Some(Delay { level, since: offer.now });
            if offer.executors.is_free(executor) {
                candidates.push_back(executor);
            }
        }
    }

    fn take_anywhere(&mut self, first: fn(&Pending) -> Option<u32>, offer: &mut Offer<'_>) {
        while let Some(partition) = first(&self.pending) {
            let Some(executor) = offer.executors.free().next() else { return };
            self.book(partition, executor, offer);
        }
    }

    fn book(&mut self, partition: u32, executor: ExecutorId, offer: &mut Offer<'_>) {
        let task = TaskId(*offer.next_task);
        *offer.next_task += 1;
        self.pending.remove(partition);
        offer.executors.book(executor, task);
        offer.taken.push(Booking { task, partition, executor });
    }

    /// Widens the level for each wait that has run out, and at once if no partition prefers an executor.
    fn allows(&mut self, level: Level, now: Duration) -> bool {
        if self.pending.first_local().is_none() {
            return false;
        }
        let delay = self.delay.get_or_insert(Delay { level: Level::Process, since: now });
        if self.pending.preferred_executors().next().is_none() {
            delay.level = delay.level.max(Level::Host);
        }
        for wider in [Level::Host, Level::Any] {
            if delay.level < wider && now.saturating_sub(delay.since) >= self.wait {
                *delay = Delay { level: wider, since: delay.since + self.wait };
            }
        }
        level <= delay.level
    }
}
