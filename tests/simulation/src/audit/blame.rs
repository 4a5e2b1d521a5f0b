//! The failures that a scheduler has been told of: what they rule out, and what they justify.

use std::collections::{BTreeMap, BTreeSet};

use firesteel_scheduler::{Exclusion, JobFailure, Outcome, Settings, StageId, StageStart, TaskId};

use super::Task;

#[derive(Default)]
pub(super) struct Blame {
    failures: Vec<Failure>,
    /// The outputs that each stage has failed to read.
    unread: BTreeMap<StageId, BTreeSet<TaskId>>,
}

struct Failure {
    task: Task,
    host: String,
    permanent: bool,
    /// Its partition has succeeded since.
    overcome: bool,
}

impl Failure {
    fn stands_against(&self, stage: StageId, partition: u32) -> bool {
        (self.task.stage, self.task.partition, self.overcome) == (stage, partition, false)
    }
}

impl Blame {
    pub(super) fn record(&mut self, task: Task, host: &str, outcome: &Outcome, start: &StageStart) {
        match *outcome {
            Outcome::Succeeded => {
                for failure in &mut self.failures {
                    failure.overcome |= failure.stands_against(task.stage, task.partition);
                }
            }
            Outcome::Failed { permanent, .. } => {
                self.failures.push(Failure { task, host: host.to_owned(), permanent, overcome: false });
            }
            Outcome::FetchFailed { shuffle, map_partition, .. } => {
                let outputs = start.inputs.iter().filter(|(id, _)| *id == shuffle);
                let named = outputs.filter_map(|(_, outputs)| outputs[map_partition as usize]);
                self.unread.entry(task.stage).or_default().extend(named.map(|output| output.task));
            }
            Outcome::Killed | Outcome::HandedBack => {}
        }
    }

    /// Goes by the task's own attempt alone, since a stage that rests between two is forgiven unseen.
    pub(super) fn check_place(&self, task: Task, host: &str, rules: Exclusion) {
        let on_host = || self.failures.iter().filter(|it| it.task.key == task.key && it.host == host);
        let own = || on_host().filter(|failure| failure.stands_against(task.stage, task.partition));
        let here = own().filter(|failure| failure.task.executor == task.executor).count();
        assert!(
            here < rules.task_attempts_per_executor as usize,
            "a task returns to an executor that it is excluded from"
        );
        assert!(
            own().count() < rules.task_attempts_per_node as usize,
            "a task returns to a host that it is excluded from"
        );

        let mut failed = BTreeMap::<_, BTreeSet<_>>::new();
        for failure in on_host() {
            failed.entry(failure.task.executor).or_default().insert(failure.task.partition);
        }
        failed.retain(|_, partitions| partitions.len() >= rules.stage_tasks_per_executor as usize);
        assert!(!failed.contains_key(&task.executor), "a stage uses an executor that it is excluded from");
        assert!(
            failed.len() < rules.stage_executors_per_node as usize,
            "a stage uses a host that it is excluded from"
        );
    }

    pub(super) fn justify(&self, failure: &JobFailure, settings: &Settings) {
        let is_justified = match *failure {
            JobFailure::Task { stage, partition, .. } => {
                let charges = || self.failures.iter().filter(|it| it.stands_against(stage, partition));
                charges().any(|it| it.permanent) || charges().count() >= settings.max_task_failures as usize
            }
            JobFailure::Stage { stage, .. } => self
                .unread
                .get(&stage)
                .is_some_and(|outputs| outputs.len() >= settings.max_stage_attempts as usize),
            JobFailure::Excluded { executor, .. } => {
                settings.exclusion.is_some() && self.failures.iter().any(|it| it.task.executor == executor)
            }
            _ => false,
        };
        assert!(is_justified, "a job fails with less against it than the limit: {failure:?}");
    }
}
