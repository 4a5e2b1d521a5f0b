//! Dynamic allocation: how many executors to ask for, and which to give back.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::protocol::{Holdings, Load};
use crate::{DynamicAllocation, ExecutorId};

#[derive(Debug)]
pub(crate) struct Allocation {
    settings: DynamicAllocation,
    tasks_per_executor: usize,
    target: u32,
    /// The initial target stands until there is a task, or an executor has idled for its whole time-out.
    starting: bool,
    /// Present while tasks are waiting.
    ramp: Option<Ramp>,
    idle: BTreeMap<ExecutorId, Idle>,
    /// When to look at each idle executor next. One that is kept for its data is not here.
    timers: BTreeSet<(Duration, ExecutorId)>,
}

#[derive(Clone, Copy, Debug)]
struct Ramp {
    due: Duration,
    step: u32,
}

#[derive(Clone, Copy, Debug)]
struct Idle {
    since: Duration,
    timer: Duration,
}

impl Allocation {
    pub(crate) fn new(settings: DynamicAllocation, task_cpus: u32) -> Self {
        Self {
            settings,
            tasks_per_executor: (settings.cores_per_executor / task_cpus.max(1)).max(1) as usize,
            target: settings.initial,
            starting: true,
            ramp: None,
            idle: BTreeMap::new(),
            timers: BTreeSet::new(),
        }
    }

    /// To be called whenever an executor has been used, has left or has lost its last task.
    pub(crate) fn set_idle(&mut self, executor: ExecutorId, is_idle: bool, now: Duration) {
        if let Some(idle) = self.idle.remove(&executor) {
            self.timers.remove(&(idle.timer, executor));
        }
        if is_idle {
            self.idle.insert(executor, Idle { since: now, timer: now });
            self.reconsider(executor);
        }
    }

    /// The executor may have lost the data that it was kept for.
    pub(crate) fn reconsider(&mut self, executor: ExecutorId) {
        self.set_timer(executor, self.settings.idle_timeout);
    }

    fn set_timer(&mut self, executor: ExecutorId, timeout: Duration) {
        let Some(idle) = self.idle.get_mut(&executor) else { return };
        self.timers.remove(&(idle.timer, executor));
        idle.timer = idle.since.saturating_add(timeout);
        self.timers.insert((idle.timer, executor));
    }

    /// Returns the target if it has changed.
    pub(crate) fn retarget(&mut self, load: Load, now: Duration) -> Option<u32> {
        self.starting &= load.tasks == 0 && self.timers.first().is_none_or(|&(due, _)| due > now);
        if self.starting {
            return None;
        }
        let (before, wanted) = (self.target, self.wanted(load));
        let first = Ramp { due: now.saturating_add(self.settings.backlog_timeout), step: 1 };
        self.ramp = load.backlog.then(|| self.ramp.unwrap_or(first));
        self.target = self.target.max(self.settings.min).min(wanted);
        if let Some(ramp) = &mut self.ramp {
            if self.target < wanted && ramp.due <= now {
                self.target = self.target.max(load.executors).saturating_add(ramp.step).min(wanted);
                ramp.step = ramp.step.saturating_mul(2);
                let pause = self.settings.sustained_backlog_timeout.max(Duration::from_millis(1));
                ramp.due = now.saturating_add(pause);
            }
            if self.target == wanted {
                ramp.step = 1;
            }
        }
        (self.target != before).then_some(self.target)
    }

    fn wanted(&self, load: Load) -> u32 {
        let mut wanted = u32::try_from(load.tasks.div_ceil(self.tasks_per_executor)).unwrap_or(u32::MAX);
        if load.stragglers {
            // A copy cannot share its original's executor.
            wanted = wanted.max(2);
        }
        if wanted > 0 {
            wanted = wanted.saturating_add(load.unusable_executors);
        }
        if load.stuck {
            wanted = wanted.max(load.executors + 1);
        }
        wanted.max(self.settings.min).min(self.settings.max)
    }

    /// Takes the executors that have idled for long enough. None goes that the master would have to replace.
    pub(crate) fn take_expired(
        &mut self,
        load: Load,
        now: Duration,
        holdings: impl Fn(ExecutorId) -> Holdings,
    ) -> Vec<ExecutorId> {
        let surplus = load.executors.saturating_sub(self.target) as usize;
        let mut expired = Vec::new();
        while expired.len() < surplus
            && let Some(&(due, executor)) = self.timers.first()
            && due <= now
        {
            self.timers.pop_first();
            let timeout = match holdings(executor) {
                Holdings::Nothing => Some(self.settings.idle_timeout),
                Holdings::CachedBlocks => self.settings.cached_idle_timeout,
                Holdings::MapOutputs => None,
            };
            match timeout {
                Some(timeout) if self.idle[&executor].since.saturating_add(timeout) <= now => {
                    expired.push(executor);
                }
                Some(timeout) => self.set_timer(executor, timeout),
                None => {}
            }
        }
        expired
    }

    pub(crate) fn deadline(&self, load: Load) -> Option<Duration> {
        let growth = self.ramp.filter(|_| self.target < self.wanted(load)).map(|ramp| ramp.due);
        let release = self.timers.first().filter(|_| self.starting || load.executors > self.target);
        growth.into_iter().chain(release.map(|&(due, _)| due)).min()
    }
}
