//! The DAG scheduler: decides which partitions of which stages must be computed.
//!
//! This file holds the lives of jobs and shuffles; `demand` starts and stops stages as jobs need them, and
//! `recovery` deals with lost data.

mod blocks;
mod cut;
mod demand;
mod job;
mod map_outputs;
mod preferences;
mod recovery;
mod stage;
mod workers;

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use self::blocks::BlockTracker;
use self::job::Job;
use self::map_outputs::MapOutputTracker;
use self::stage::{Kind, Snapshot, Stage};
use self::workers::Workers;
use crate::protocol::{Directive, Holdings, Report};
use crate::{
    Action, Dependency, ExecutorId, JobFailure, JobId, Lineage, MapOutput, ShuffleId, StageId, StageKey,
};

#[derive(Debug, Default)]
pub(crate) struct DagScheduler {
    max_stage_attempts: u32,
    shuffle_service: bool,
    workers: Workers,
    jobs: BTreeMap<JobId, Job>,
    stages: BTreeMap<StageId, Stage>,
    shuffles: BTreeMap<ShuffleId, Shuffle>,
    snapshots: BTreeMap<StageKey, Snapshot>,
    map_outputs: MapOutputTracker,
    blocks: BlockTracker,
    /// Needs that may have become ready to start, or may lack a parent. Empty between events.
    unreviewed: BTreeSet<(JobId, StageId)>,
    directives: Vec<Directive>,
    next_stage: u32,
    next_key: u64,
}

#[derive(Debug)]
struct Shuffle {
    stage: StageId,
    /// How many running jobs have it in their lineage, and so might yet have to compute it.
    users: usize,
    released: bool,
}

impl DagScheduler {
    pub(crate) fn new(max_stage_attempts: u32, shuffle_service: bool) -> Self {
        Self { max_stage_attempts, shuffle_service, ..Self::default() }
    }

    /// Starts every stage that can start, and hands over all that was decided since the last call.
    pub(crate) fn advance(&mut self) -> Vec<Directive> {
        while let Some((job, stage)) = self.unreviewed.pop_first() {
            self.review(job, stage);
        }
        mem::take(&mut self.directives)
    }

    pub(crate) fn submit(&mut self, job: JobId, lineage: Lineage, partitions: &[u32], pool: Option<String>) {
        if self.jobs.contains_key(&job) {
            return;
        }
        let unfinished = match job::validate(&lineage, partitions) {
            Ok(positions) if positions.is_empty() => {
                return self.announce(Action::EndJob { job, result: Ok(()) });
            }
            Ok(positions) => positions,
            Err(reason) => {
                return self.announce(Action::EndJob { job, result: Err(JobFailure::Invalid { reason }) });
            }
        };
        let mut shuffles = BTreeMap::new();
        for dependency in lineage.datasets.iter().flat_map(|dataset| &dataset.dependencies) {
            if let Dependency::Shuffle { parent, shuffle } = *dependency
                && shuffles.insert(shuffle, parent).is_none()
            {
                self.use_shuffle(shuffle, lineage.datasets[parent].partitions);
            }
        }
        let result_stage = self.add_stage(Kind::Result { job, unfinished });
        self.jobs.insert(
            job,
            Job { lineage, pool: pool.map(Into::into), result_stage, shuffles, needs: BTreeMap::new() },
        );
        self.need(job, result_stage, None);
    }

    pub(crate) fn cancel(&mut self, job: JobId, reason: String) {
        self.end_job(job, Err(JobFailure::Cancelled { reason }));
    }

    pub(crate) fn task_ended(&mut self, report: Report) {
        match report {
            Report::Succeeded { stage, partition, output } => self.task_succeeded(stage, partition, output),
            Report::FetchFailed(failure) => self.fetch_failed(failure),
            Report::GaveUp { stage, failure } => self.abort(stage, &failure),
        }
    }

    pub(crate) fn attempt_ended(&mut self, key: StageKey) {
        self.snapshots.remove(&key);
    }

    pub(crate) fn release_shuffle(&mut self, id: ShuffleId) {
        self.update_shuffle(id, |shuffle| shuffle.released = true);
    }

    pub(crate) fn blocks(&mut self) -> &mut BlockTracker {
        &mut self.blocks
    }

    pub(crate) fn workers(&mut self) -> &mut Workers {
        &mut self.workers
    }

    pub(crate) fn holdings(&self, executor: ExecutorId) -> Holdings {
        if !self.shuffle_service && self.map_outputs.any_on(executor) {
            Holdings::MapOutputs
        } else if self.blocks.any_on(executor) {
            Holdings::CachedBlocks
        } else {
            Holdings::Nothing
        }
    }

    /// The executors that have lost a map output or a block since the last call.
    pub(crate) fn take_relieved(&mut self) -> BTreeSet<ExecutorId> {
        let mut relieved = mem::take(&mut self.map_outputs.relieved);
        relieved.append(&mut self.blocks.relieved);
        relieved
    }

    fn task_succeeded(&mut self, id: StageId, partition: u32, output: MapOutput) {
        let Some(stage) = self.stages.get_mut(&id) else { return };
        let accept = |result| Directive::Announce(Action::Accept { task: output.task, result });
        match &mut stage.kind {
            Kind::Map { shuffle, accepted } => {
                if !mem::replace(&mut accepted[partition as usize], true) {
                    self.directives.push(accept(None));
                }
                self.map_outputs.register(*shuffle, partition, output);
                if self.map_outputs.is_complete(*shuffle) {
                    self.directives.push(Directive::Finished { stage: id });
                    for job in stage.jobs.clone() {
                        self.withdraw(job, id);
                    }
                }
            }
            &mut Kind::Result { job, ref mut unfinished } => {
                if let Some(position) = unfinished.remove(&partition) {
                    self.directives.push(accept(Some((job, position))));
                }
                if unfinished.is_empty() {
                    self.directives.push(Directive::Finished { stage: id });
                    self.end_job(job, Ok(()));
                }
            }
        }
    }

    /// Fails every job that is waiting for the stage.
    fn abort(&mut self, stage: StageId, failure: &JobFailure) {
        let Some(stage) = self.stages.get(&stage) else { return };
        for job in stage.jobs.clone() {
            self.end_job(job, Err(failure.clone()));
        }
    }

    fn end_job(&mut self, id: JobId, result: Result<(), JobFailure>) {
        let Some(job) = self.jobs.get(&id) else { return };
        self.withdraw(id, job.result_stage);
        let Some(job) = self.jobs.remove(&id) else { return };
        self.remove_stage(job.result_stage);
        for shuffle in job.shuffles.into_keys() {
            self.update_shuffle(shuffle, |shuffle| shuffle.users -= 1);
        }
        self.announce(Action::EndJob { job: id, result });
    }

    fn use_shuffle(&mut self, id: ShuffleId, maps: u32) {
        if let Some(shuffle) = self.shuffles.get_mut(&id) {
            shuffle.users += 1;
            return;
        }
        let stage = self.add_stage(Kind::Map { shuffle: id, accepted: vec![false; maps as usize] });
        self.map_outputs.add_shuffle(id, maps);
        self.shuffles.insert(id, Shuffle { stage, users: 1, released: false });
    }

    /// Forgets the shuffle if, after `update`, neither a running job nor a future one can use it.
    fn update_shuffle(&mut self, id: ShuffleId, update: impl FnOnce(&mut Shuffle)) {
        let Some(shuffle) = self.shuffles.get_mut(&id) else { return };
        update(shuffle);
        if let Shuffle { stage, users: 0, released: true } = *shuffle {
            self.shuffles.remove(&id);
            self.map_outputs.remove_shuffle(id);
            self.remove_stage(stage);
        }
    }

    fn add_stage(&mut self, kind: Kind) -> StageId {
        let id = StageId(self.next_stage);
        self.next_stage += 1;
        self.stages.insert(id, Stage::new(kind));
        id
    }

    fn remove_stage(&mut self, stage: StageId) {
        self.stages.remove(&stage);
        self.directives.push(Directive::Forget { stage });
    }

    fn announce(&mut self, action: Action) {
        self.directives.push(Directive::Announce(action));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.jobs.is_empty()
            && self.stages.is_empty()
            && self.shuffles.is_empty()
            && self.snapshots.is_empty()
            && self.map_outputs.is_empty()
            && self.blocks.is_empty()
    }
}
