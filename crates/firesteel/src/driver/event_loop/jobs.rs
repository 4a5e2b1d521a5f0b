//! Jobs beginning and ending, and the stages that executors are sent.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use firesteel_history::Status;
use firesteel_rpc::proto::{self, release};
use firesteel_scheduler::{Event, ExecutorId, JobFailure, JobId, MapOutput, ShuffleId, StageStart};
use prost::Message;

use super::{EventLoop, Job};
use crate::driver::Resource;
use crate::driver::jobs::JobUpdate;
use crate::{Error, Result, codec};

impl Job {
    fn cancellation(&self) -> Option<String> {
        let cancelled = self.scopes.iter().find(|scope| scope.is_cancelled());
        cancelled.map(|scope| format!("its group {:?} was cancelled", scope.group))
    }
}

impl EventLoop {
    pub(super) fn submit(&mut self, id: JobId, job: Job, partitions: Vec<u32>) {
        let cancelled =
            job.cancellation().map(|reason| JobUpdate::Failed(JobFailure::Cancelled { reason }, None));
        if let Some(refusal) = self.fatal.clone().map(JobUpdate::Aborted).or(cancelled) {
            return drop(job.updates.send(refusal));
        }
        let (lineage, pool) =
            (job.plan.lineage(), job.scopes.iter().rev().find_map(|scope| scope.pool.clone()));
        self.kept.extend(job.plan.kept());
        self.jobs.insert(id, job);
        self.step(Event::JobSubmitted { job: id, lineage, partitions, pool }, None);
    }

    pub(super) fn cancel_scopes(&mut self, and_all_others: bool) {
        let reason = |job: &Job| {
            if and_all_others { Some("all jobs were cancelled".to_owned()) } else { job.cancellation() }
        };
        let cancelled: Vec<_> = self.jobs.iter().filter_map(|(&id, job)| Some((id, reason(job)?))).collect();
        for (job, reason) in cancelled {
            self.step(Event::JobCancelled { job, reason }, None);
        }
    }

    /// Fails every job, present and future.
    pub(super) fn abort(&mut self, error: &Error) {
        let error = self.fatal.get_or_insert_with(|| error.clone()).clone();
        self.abort_running(&error);
    }

    pub(super) fn abort_running(&mut self, error: &Error) {
        for id in self.jobs.keys().copied().collect::<Vec<_>>() {
            self.withdraw(id, JobUpdate::Aborted(error.clone()));
        }
    }

    /// Ends a job for a reason of the driver's own. Its thread acts on `update`, and never sees the cancellation.
    fn withdraw(&mut self, id: JobId, update: JobUpdate) {
        self.record(|recorder| match &update {
            JobUpdate::Aborted(error) => recorder.withdraw(id, Status::Failed, &error.to_string()),
            _ => recorder.withdraw(
                id,
                Status::Killed,
                "it starts over as a new job, since a map output has changed",
            ),
        });
        if let Some(job) = self.jobs.get(&id) {
            drop(job.updates.send(update));
            self.step(Event::JobCancelled { job: id, reason: "it was withdrawn".to_owned() }, None);
        }
    }

    /// A map output of `shuffle` has changed under its readers. Everything that the running jobs have made of it is
    /// thrown away, and their threads submit them again.
    pub(super) fn restart_from(&mut self, shuffle: ShuffleId) {
        let (mut affected, mut shuffles, mut datasets) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
        for (&id, job) in &self.jobs {
            if let Some(tainted) = job.plan.downstream_of(shuffle) {
                affected.push(id);
                shuffles.extend(tainted.shuffles);
                datasets.extend(tainted.datasets);
            }
        }
        for id in affected {
            self.withdraw(id, JobUpdate::Restart(shuffle));
        }
        for shuffle in shuffles {
            self.ledger.restart(shuffle);
            self.executors.release(release::What::ShuffleId(shuffle.0));
            self.step(Event::ShuffleReleased { shuffle }, None);
        }
        datasets.into_iter().for_each(|dataset| self.release(Resource::Cache(dataset)));
    }

    pub(super) fn accept(&mut self, success: proto::TaskSuccess, result: Option<(JobId, usize)>) {
        if let Some((job, position)) = result {
            drop(self.jobs.get(&job).map(|job| job.updates.send(JobUpdate::Result(position, success))));
        } else if success.map.is_some_and(|summary| self.ledger.count(&summary)) {
            self.shared.accumulators.receive(success.accumulators);
        }
    }

    pub(super) fn end_job(&mut self, id: JobId, result: Result<(), JobFailure>) {
        let Some(Job { plan, updates, .. }) = self.jobs.remove(&id) else { return };
        // First, so that the user's handles are the last, and dropping them frees their shuffles.
        drop(plan);
        drop(updates.send(match result {
            Ok(()) => JobUpdate::Succeeded,
            Err(failure @ (JobFailure::Task { executor, .. } | JobFailure::Excluded { executor, .. })) => {
                JobUpdate::Failed(failure, self.executors.how_it_ended(executor))
            }
            Err(failure) => JobUpdate::Failed(failure, None),
        }));
    }

    pub(super) fn encode_stage(&self, start: &StageStart) -> Result<Bytes> {
        let job = self.jobs.get(&start.job).ok_or_else(|| Error::bug("a stage starts for no job"))?;
        tracing::info!(job = %start.job, stage = %start.id, "stage started");
        let shuffle = |(id, outputs): &(ShuffleId, Vec<Option<MapOutput>>)| proto::ShuffleInput {
            shuffle_id: id.0,
            executor_ids: outputs
                .iter()
                .map(|output| output.map_or(-1, |output| output.executor.0.into()))
                .collect(),
            task_ids: outputs.iter().map(|output| output.map_or(0, |output| output.task.0)).collect(),
        };
        let holders =
            |holders: &Vec<ExecutorId>| proto::ExecutorIds { ids: holders.iter().map(|id| id.0).collect() };
        let cached = start.cached.iter().map(|(dataset, by_partition)| proto::CachedDataset {
            dataset_id: dataset.0,
            holders: by_partition.iter().map(holders).collect(),
        });
        let writers =
            start.inputs.iter().flat_map(|(_, outputs)| outputs).flatten().map(|output| output.executor);
        let stage = proto::Stage {
            stage_id: start.id.0,
            plan: codec::encode(&job.plan.stage(start.output)?)?.into(),
            shuffles: start.inputs.iter().map(shuffle).collect(),
            executors: self.executors.addresses(),
            scratch: if start.inputs.is_empty() { BTreeMap::new() } else { self.executors.scratch_dirs() },
            cached: cached.collect(),
            shuffle_servers: self
                .shuffle_servers
                .as_ref()
                .map(|servers| servers.of(writers))
                .unwrap_or_default(),
        };
        Ok(stage.encode_to_vec().into())
    }
}
