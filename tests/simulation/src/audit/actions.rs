//! What must hold for each action, and after each event.

use std::time::Duration;

use firesteel_scheduler::{
    Action, ExecutorId, JobFailure, Location, MAX_TASKS_AHEAD, StageId, StageKey, TaskId,
};

use super::{Audit, Task};
use crate::network::Network;

impl Audit {
    pub(crate) fn check(&mut self, actions: &[Action], deadline: Option<Duration>, net: &mut Network) {
        for action in actions {
            self.check_action(action, net);
        }
        if let Some((_, Task { stage, partition, .. })) = self.succeeded {
            assert!(
                self.accepted.contains(&(stage, partition)),
                "a partition's first success does not count"
            );
        }
        assert!(deadline.is_none_or(|deadline| deadline > self.now), "a deadline has passed");
        for id in self.executors.keys().filter(|id| self.decommissioned.contains(id)) {
            assert!(self.tasks_on(*id) > 0, "a drained executor is not released");
        }
        if !self.jobs.is_empty() && self.tasks.is_empty() && deadline.is_none() {
            assert!(self.executors.is_empty(), "a job waits for nothing although it has executors");
            assert_ne!(self.target, Some(0), "a job waits for executors that were not asked for");
        }
    }

    fn check_action(&mut self, action: &Action, net: &mut Network) {
        match *action {
            Action::StartStage(ref start) => {
                assert!(self.jobs.contains_key(&start.job), "a stage starts for a job that has ended");
                assert!(self.attempts.insert(start.key, start.clone()).is_none(), "an attempt starts twice");
            }
            Action::Launch { task, stage, partition, attempt, executor } => {
                self.check_launch(task, stage, partition, attempt, executor, net);
            }
            Action::Kill { task, executor } => {
                let task = self.tasks.get_mut(&task).expect("a task is killed that does not run");
                assert_eq!((task.executor, task.killed), (executor, false), "a wrong or second kill");
                task.killed = true;
            }
            Action::Accept { task: accepted, result } => {
                let succeeded = self.succeeded.filter(|&(id, _)| id == accepted);
                let (_, task) =
                    succeeded.expect("a task counts that was killed, lost or did not just succeed");
                assert!(self.accepted.insert((task.stage, task.partition)), "a partition counts twice");
                assert_eq!(self.wanted(task.stage, task.partition).count(), 0, "a sibling is not killed");
                if let Some((job, position)) = result {
                    let awaited = self.jobs.get_mut(&job).and_then(|awaited| awaited.remove(&position));
                    assert_eq!(awaited, Some(task.partition), "a result goes to the wrong place");
                }
            }
            Action::EndStage { stage } => {
                self.attempts.remove(&stage).expect("an attempt ends twice");
                assert!(
                    self.tasks.values().all(|task| task.key != stage),
                    "an attempt ends before its tasks"
                );
            }
            Action::EndJob { job, ref result } => {
                let awaited = self.jobs.remove(&job).expect("a job ends twice");
                match result {
                    Ok(()) => assert!(awaited.is_empty(), "a job succeeds without all its results"),
                    Err(JobFailure::Cancelled { .. }) => {
                        assert_eq!(self.cancelled, Some(job), "a wrong job is cancelled")
                    }
                    Err(JobFailure::TooFewCores { .. }) => self.check_too_few_cores(),
                    Err(failure) => self.blame.justify(failure, &self.settings),
                }
            }
            Action::RequestExecutors { total } => {
                net.note("target changed");
                let bounds = self.settings.dynamic_allocation.expect("a target without dynamic allocation");
                assert!((bounds.min..=bounds.max).contains(&total), "a target is out of bounds");
                assert_ne!(self.target.replace(total), Some(total), "a target is repeated");
            }
            Action::ReleaseExecutor { executor } => self.check_release(executor, net),
            Action::Excluded { ref what, until } => {
                net.note(if matches!(what, Location::Host(_)) {
                    "host excluded"
                } else {
                    "executor excluded"
                });
                self.excluded_until.insert(what.clone(), until);
            }
        }
    }

    fn check_launch(
        &mut self,
        id: TaskId,
        key: StageKey,
        partition: u32,
        attempt: u32,
        executor: ExecutorId,
        net: &mut Network,
    ) {
        let place = self.executors.get(&executor).expect("a task is launched on a lost or released executor");
        assert!(!self.decommissioned.contains(&executor), "a task is launched on a decommissioned executor");
        let booked = (self.tasks_on(executor) + 1) * self.settings.task_cpus;
        let queue = self.settings.send_ahead.map_or(0, |_| MAX_TASKS_AHEAD as u32);
        assert!(booked <= place.cores * (1 + queue), "the scheduler books a core twice");
        for location in [Location::Executor(executor), Location::Host(place.host.clone())] {
            let is_excluded = self.excluded_until.get(&location).is_some_and(|&until| until > self.now);
            assert!(!is_excluded, "a task is launched on excluded {location:?}");
        }

        let start = self.attempts.get(&key).expect("a task is launched outside its attempt");
        let mut inputs = start.inputs.iter().flat_map(|(_, outputs)| outputs).flatten();
        let is_fresh = inputs.all(|output| self.outputs.get(&output.task) == Some(&output.executor));
        assert!(is_fresh, "a task is sent to read an output that is lost or did not count");

        let task = Task { key, stage: start.id, partition, executor, killed: false };
        if let Some(rules) = self.settings.exclusion {
            self.blame.check_place(task, &place.host, rules);
        }
        match self.wanted(task.stage, partition).collect::<Vec<_>>()[..] {
            [] => {}
            [original] if self.settings.speculation.is_some() => {
                net.note("task copied");
                assert_ne!(original.executor, executor, "a copy shares its original's executor");
            }
            _ => panic!("a partition is launched that is running already"),
        }
        let earlier = self.launches.insert((task.stage, partition), attempt + 1).unwrap_or(0);
        assert_eq!(attempt, earlier, "a task has the wrong attempt number");
        assert!(self.tasks.insert(id, task).is_none(), "a task id is used twice");
    }

    fn check_release(&mut self, id: ExecutorId, net: &mut Network) {
        let executor = self.executors.get(&id).expect("an executor is released that is gone");
        assert_eq!(self.tasks_on(id), 0, "a busy executor is released");
        if self.decommissioned.contains(&id) {
            net.note("drained executor released");
        } else {
            net.note("idle executor released");
            let rules = self.settings.dynamic_allocation.expect("a release without dynamic allocation");
            assert!(self.now >= executor.last_busy + rules.idle_timeout, "an executor is released too early");
            assert!(
                Some(self.staying().count() as u32) > self.target,
                "an executor is released that is wanted"
            );
        }
        self.released.insert(id);
        self.lose(id, false);
    }

    fn check_too_few_cores(&self) {
        let is_small = |id| self.executors[&id].cores < self.settings.task_cpus;
        assert!(self.settings.task_cpus > 1 && self.staying().all(is_small), "a task would have fitted");
    }

    fn staying(&self) -> impl Iterator<Item = ExecutorId> {
        self.executors.keys().copied().filter(|id| !self.decommissioned.contains(id))
    }

    pub(super) fn tasks_on(&self, executor: ExecutorId) -> u32 {
        self.tasks.values().filter(|task| task.executor == executor).count() as u32
    }

    fn wanted(&self, stage: StageId, partition: u32) -> impl Iterator<Item = &Task> {
        self.tasks
            .values()
            .filter(move |task| (task.stage, task.partition, task.killed) == (stage, partition, false))
    }
}
