//! Matches an attempt's pending partitions with free cores, by delay scheduling.

use std::collections::VecDeque;
use std::time::Duration;

use super::executors::{Area, Executors};
use super::failures::Failures;
use super::pending::Pending;
use crate::protocol::Preferences;
use crate::{ExecutorId, LocalityWait};

/// The free cores, as one stage sees them.
pub(super) struct Offer<'a> {
    pub(super) executors: &'a Executors,
    pub(super) failures: &'a Failures,
    pub(super) now: Duration,
}

impl Offer<'_> {
    fn includes(&self, partition: Option<u32>, id: ExecutorId) -> bool {
        self.executors.is_free(id)
            && self.executors.host(id).is_some_and(|host| self.failures.allow(partition, id, host))
    }

    fn first(&self) -> Option<ExecutorId> {
        self.executors.free().find(|&id| self.includes(None, id))
    }
}

/// How far from its data a task may run. Tasks with no preference have no level, since they never wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Level {
    Process,
    Host,
    Rack,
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
    wait: LocalityWait,
    /// Starts when a partition with a preference is first offered a core.
    delay: Option<Delay>,
    /// The widest level at which all free executors have been turned down. Up to it, only a freed executor
    /// can match, which keeps the cost of an event independent of the cluster's size.
    exhausted: Option<Level>,
}

/// Lasts for one round of offers, which must go on until no core is free or the stage turns one down.
pub(super) struct Search {
    exhausted: Option<Level>,
    /// For each level but the last, once it has been tried: the executors that may yet match, in turn.
    candidates: [Option<VecDeque<ExecutorId>>; 3],
}

impl Placement {
    pub(super) fn new(preferences: Preferences, wait: LocalityWait, executors: &Executors) -> Self {
        Self { pending: Pending::new(preferences, executors), wait, delay: None, exhausted: None }
    }

    pub(super) fn push(&mut self, partition: u32, failed_on: Option<ExecutorId>, executors: &Executors) {
        self.pending.push(partition, failed_on, executors);
        if failed_on.is_none() {
            self.exhausted = None;
        }
    }

    pub(super) fn area_changed(&mut self, area: &Area, executors: &Executors) {
        self.pending.area_changed(area, executors);
    }

    pub(super) fn pending(&self) -> &Pending {
        &self.pending
    }

    /// When the level widens, unless a task is launched first.
    pub(super) fn deadline(&self) -> Option<Duration> {
        let Delay { level, since } = self.delay?;
        let wait = match level {
            Level::Process => self.wait.process,
            Level::Host => self.wait.node,
            Level::Rack => self.wait.rack,
            Level::Any => return None,
        };
        Some(since.saturating_add(wait))
    }

    pub(super) fn search(&mut self) -> Search {
        // True if the round ends with no core free. Otherwise `take` corrects it.
        Search { exhausted: self.exhausted.replace(Level::Any), candidates: Default::default() }
    }

    /// Takes the partition that is best launched next, if locality allows any, and names its executor.
    pub(super) fn take(&mut self, search: &mut Search, offer: &Offer<'_>) -> Option<(u32, ExecutorId)> {
        let allowed = self.widen(offer.now);
        let anywhere = |partition: Option<u32>| Some((partition?, offer.first()?));
        let choice = (self.for_retry(offer))
            .or_else(|| self.near(Level::Process, allowed, search, offer))
            .or_else(|| self.near(Level::Host, allowed, search, offer))
            .or_else(|| anywhere(self.pending.first_indifferent()))
            .or_else(|| self.near(Level::Rack, allowed, search, offer))
            .or_else(|| anywhere(self.pending.first_local().filter(|_| allowed == Some(Level::Any))));
        match choice {
            Some((partition, _)) => self.pending.remove(partition),
            None => self.exhausted = allowed,
        }
        if self.pending.first_local().is_none() {
            self.delay = None;
        }
        choice
    }

    /// The next partition that may run anywhere, if it is `allowed`.
    pub(super) fn take_indifferent(&mut self, allowed: impl FnOnce(&u32) -> bool) -> Option<u32> {
        self.pending.first_indifferent().filter(allowed).inspect(|&partition| self.pending.remove(partition))
    }

    /// A retry does not wait for locality, which could only send it back to where it failed.
    fn for_retry(&self, offer: &Offer<'_>) -> Option<(u32, ExecutorId)> {
        let mut retries = self.pending.retries().peekable();
        retries.peek().and_then(|_| offer.first())?;
        retries.find_map(|(partition, failed_on)| {
            let elsewhere = self.best_free(partition, offer, |id| id != failed_on);
            let executor = elsewhere.or(offer.includes(Some(partition), failed_on).then_some(failed_on))?;
            Some((partition, executor))
        })
    }

    /// The suitable free executor that holds the partition's data or shares a host with it, or else any.
    pub(super) fn best_free(
        &self,
        partition: u32,
        offer: &Offer<'_>,
        suits: impl Fn(ExecutorId) -> bool,
    ) -> Option<ExecutorId> {
        let preferred = self.pending.preference(partition).into_iter().flat_map(|preference| {
            let neighbours = preference.hosts.iter().flat_map(|host| offer.executors.on_host(host));
            preference.executors.iter().copied().chain(neighbours)
        });
        preferred.chain(offer.executors.free()).find(|&id| suits(id) && offer.includes(Some(partition), id))
    }

    /// Gives executors partitions that prefer them, their host or their rack, one to each in a pass.
    fn near(
        &mut self,
        level: Level,
        allowed: Option<Level>,
        search: &mut Search,
        offer: &Offer<'_>,
    ) -> Option<(u32, ExecutorId)> {
        if allowed < Some(level) {
            return None;
        }
        let (executors, pending) = (offer.executors, &self.pending);
        let candidates = search.candidates[level as usize].get_or_insert_with(|| {
            VecDeque::from(match level {
                _ if search.exhausted >= Some(level) => {
                    executors.free_among(executors.news.freed.iter().copied())
                }
                Level::Process => executors.free_among(pending.preferred_executors()),
                Level::Host => {
                    executors.free_among(pending.preferred_hosts().flat_map(|it| executors.on_host(it)))
                }
                _ => executors.free_among(pending.preferred_racks().flat_map(|it| executors.in_rack(it))),
            })
        });
        while let Some(executor) = candidates.pop_front() {
            let Some(host) = executors.host(executor).filter(|_| offer.includes(None, executor)) else {
                continue;
            };
            let partition = match level {
                Level::Process => pending.first_for_executor(executor),
                Level::Host => pending.first_for_host(host),
                _ => executors.rack(host).and_then(|rack| pending.first_for_rack(rack)),
            };
            if let Some(partition) = partition {
                candidates.push_back(executor);
                self.delay = Some(Delay { level, since: offer.now });
                return Some((partition, executor));
            }
        }
        None
    }

    /// Widens the level for each wait that has run out, and at once past one that no partition could use.
    fn widen(&mut self, now: Duration) -> Option<Level> {
        self.pending.first_local()?;
        loop {
            let Delay { level, since } =
                *self.delay.get_or_insert(Delay { level: Level::Process, since: now });
            let (is_of_use, wider) = match level {
                Level::Process => (self.pending.preferred_executors().next().is_some(), Level::Host),
                Level::Host => (self.pending.any_has_host(), Level::Rack),
                Level::Rack => (self.pending.any_has_rack(), Level::Any),
                Level::Any => return Some(level),
            };
            let since = if is_of_use { self.deadline()? } else { since };
            if since > now {
                return Some(level);
            }
            self.delay = Some(Delay { level: wider, since });
        }
    }
}
