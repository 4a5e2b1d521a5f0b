//! What follows when map outputs or cached blocks are lost.

use std::collections::BTreeMap;

use super::DagScheduler;
use super::map_outputs::LostOutput;
use super::stage::Snapshot;
use crate::protocol::{Directive, FetchFailure};
use crate::{ExecutorId, JobFailure, StageId};

impl DagScheduler {
    pub(crate) fn executor_lost(&mut self, executor: ExecutorId) {
        self.blocks.remove_executor(executor);
        self.close_attempts(|snapshot| snapshot.block_holders.contains(&executor));
        if !self.shuffle_service {
            self.lose_outputs_of(vec![executor]);
        }
    }

    pub(crate) fn worker_lost(&mut self, worker: &str) {
        self.lose_outputs_of(self.workers.executors_of(worker).to_vec());
    }

    fn lose_outputs_of(&mut self, executors: Vec<ExecutorId>) {
        let (outputs, mut lost) = (&mut self.map_outputs, Vec::new());
        for executor in executors {
            lost.extend(outputs.lose_executor(executor, outputs.epoch()));
        }
        self.outputs_lost(&lost);
    }

    pub(super) fn fetch_failed(&mut self, failure: FetchFailure) {
        let FetchFailure { stage: id, key, shuffle, map_partition, also_lost, unreachable, message } =
            failure;
        let (Some(stage), Some(snapshot)) = (self.stages.get_mut(&id), self.snapshots.get(&key)) else {
            return;
        };
        let named = snapshot.inputs.get(&shuffle).and_then(|outputs| outputs.get(map_partition as usize));
        let (outputs, seen) = (&mut self.map_outputs, snapshot.epoch);
        let mut lost = Vec::new();
        if let Some(Some(output)) = named {
            lost.extend(outputs.lose(shuffle, map_partition, seen));
            if unreachable {
                let on_worker = self.workers.siblings(output.executor);
                let served = if self.shuffle_service { on_worker } else { &[output.executor] };
                lost.extend(served.iter().flat_map(|&executor| outputs.lose_executor(executor, seen)));
            }
        }
        if named.is_some() {
            lost.extend(also_lost.into_iter().filter_map(|partition| outputs.lose(shuffle, partition, seen)));
        }

        // A cached block has gone. That is nobody's fault, and it cannot repeat: the stage's later attempts
        // wait for this shuffle, whatever the cache holds.
        if let Some(None) = named {
            if stage.exposed.insert(shuffle) {
                self.close_attempt(id);
            }
            return self.outputs_lost(&lost);
        }

        // A closed attempt that only repeats what is known is not to blame; its task just runs again.
        let is_open = stage.open == Some(key);
        if !is_open && lost.is_empty() {
            return;
        }
        stage.failed_attempts.insert(key);
        let attempts = stage.failed_attempts.len() as u32;
        if attempts >= self.max_stage_attempts {
            self.abort(id, &JobFailure::Stage { stage: id, attempts, message });
        } else if is_open || stage.open.is_none() {
            self.close_attempt(id);
        }
        self.outputs_lost(&lost);
    }

    /// Only stages that are needed react. Any other hole stays until a review comes across it.
    fn outputs_lost(&mut self, lost: &[LostOutput]) {
        if lost.is_empty() {
            return;
        }
        let mut oldest = BTreeMap::new();
        for output in lost {
            let epoch = oldest.entry(output.shuffle).or_insert(output.registered);
            *epoch = output.registered.min(*epoch);
        }
        self.close_attempts(|snapshot| {
            snapshot
                .inputs
                .keys()
                .any(|shuffle| oldest.get(shuffle).is_some_and(|&epoch| epoch <= snapshot.epoch))
        });
        for output in lost {
            if let Some(shuffle) = self.shuffles.get(&output.shuffle)
                && self.stages[&shuffle.stage].open.is_some()
            {
                self.directives.push(Directive::Rerun { stage: shuffle.stage, partition: output.partition });
            }
        }
    }

    fn close_attempts(&mut self, is_stale: impl Fn(&Snapshot) -> bool) {
        let is_open = |key, stage| self.stages.get(stage).is_some_and(|stage| stage.open == Some(key));
        let stale: Vec<_> = (self.snapshots.iter())
            .filter(|(key, snapshot)| is_open(**key, &snapshot.stage) && is_stale(snapshot))
            .map(|(_, snapshot)| snapshot.stage)
            .collect();
        for stage in stale {
            self.close_attempt(stage);
        }
    }

    /// Closes the open attempt, if any, and has the stage's inputs looked at afresh.
    fn close_attempt(&mut self, id: StageId) {
        let Some(stage) = self.stages.get_mut(&id) else { return };
        if stage.open.take().is_some() {
            self.directives.push(Directive::Close { stage: id });
        }
        self.unreviewed.extend(stage.jobs.iter().map(|&job| (job, id)));
    }
}
