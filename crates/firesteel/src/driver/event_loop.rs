//! Feeds the scheduler with events, and carries out its actions.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc as std_mpsc};

use bytes::Bytes;
use firesteel_rpc::proto::{self, block_id, from_executor, release, task_end, to_application, to_executor};
use firesteel_scheduler::{
    Action, DatasetId, Event, ExecutorId, JobFailure, JobId, MapOutput, Outcome, Scheduler, ShuffleId,
    StageKey, StageStart, TaskId,
};
use firesteel_storage::Scratch;
use prost::Message;
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout_at};

use super::executors::{Attached, Executors};
use super::jobs::JobUpdate;
use super::master_link::MasterLink;
use super::{Resource, Shared};
use crate::plan::JobPlan;
use crate::{Error, Result, codec};

pub(super) enum Input {
    Submit { id: JobId, job: Job, partitions: Vec<u32> },
    Cancel { id: JobId, reason: String },
    Release(Resource),
    Stop { killed: bool },
    Attached(Attached),
    FromExecutor(ExecutorId, from_executor::Message),
    Detached { id: ExecutorId, reason: String, hung: bool },
    FromMaster(to_application::Message),
    MasterLost(String),
}

pub(super) struct Job {
    pub(super) plan: JobPlan,
    pub(super) updates: std_mpsc::Sender<JobUpdate>,
}

pub(super) enum Place {
    Local(Arc<Scratch>),
    Cluster(MasterLink),
}

pub(super) struct EventLoop {
    scheduler: Scheduler,
    started: Instant,
    place: Place,
    shared: Arc<Shared>,
    executors: Executors,
    jobs: HashMap<JobId, Job>,
    /// Encoded once, for every executor that gets a task of it.
    stages: HashMap<StageKey, Bytes>,
    /// The datasets whose blocks are wanted.
    kept: HashSet<DatasetId>,
    /// Why no new executor will come.
    master_lost: Option<String>,
    /// Why no job can run any more.
    fatal: Option<Error>,
}

impl EventLoop {
    pub(super) fn new(scheduler: Scheduler, place: Place, shared: Arc<Shared>) -> Self {
        Self {
            scheduler,
            started: Instant::now(),
            place,
            shared,
            executors: Executors::default(),
            jobs: HashMap::new(),
            stages: HashMap::new(),
            kept: HashSet::new(),
            master_lost: None,
            fatal: None,
        }
    }

    pub(super) async fn run(mut self, mut inputs: mpsc::UnboundedReceiver<Input>) {
        let killed = loop {
            let input = match self.scheduler.deadline() {
                Some(deadline) => timeout_at(self.started + deadline, inputs.recv()).await,
                None => Ok(inputs.recv().await),
            };
            match input {
                Ok(Some(Input::Stop { killed })) => break killed,
                Ok(Some(input)) => self.handle(input),
                Ok(None) => break false,
                Err(_) => self.step(Event::Tick, None),
            }
        };
        match self.place {
            // Before the executors' streams close, or the master would replace them.
            Place::Cluster(master) => master.unregister(killed).await,
            Place::Local(scratch) => {
                drop(self.executors);
                scratch.remove();
            }
        }
    }

    fn handle(&mut self, input: Input) {
        match input {
            Input::Submit { id, job, partitions } => self.submit(id, job, partitions),
            Input::Cancel { id, reason } => self.step(Event::JobCancelled { job: id, reason }, None),
            Input::Release(resource) => self.release(resource),
            Input::Attached(attached) => self.attach(attached),
            Input::FromExecutor(id, message) => self.hear_executor(id, message),
            Input::Detached { id, reason, hung } => {
                if let (true, Place::Cluster(master)) = (hung, &self.place) {
                    master.remove_executor(id, reason.clone());
                }
                self.lose_executor(id, &reason);
            }
            Input::FromMaster(message) => self.hear_master(message),
            Input::MasterLost(reason) if self.fatal.is_none() => {
                tracing::warn!("lost the master: {reason}. Jobs go on with the present executors");
                self.master_lost = Some(reason);
                self.check_for_executors();
            }
            Input::MasterLost(_) | Input::Stop { .. } => {}
        }
    }

    fn submit(&mut self, id: JobId, job: Job, partitions: Vec<u32>) {
        if let Some(error) = &self.fatal {
            return drop(job.updates.send(JobUpdate::Aborted(error.clone())));
        }
        let lineage = job.plan.lineage();
        self.kept.extend(job.plan.kept());
        self.jobs.insert(id, job);
        self.step(Event::JobSubmitted { job: id, lineage, partitions }, None);
    }

    fn release(&mut self, resource: Resource) {
        match resource {
            Resource::Source(dataset) => self.shared.blocks.remove_source(dataset),
            Resource::Broadcast(id) => {
                self.shared.blocks.remove_broadcast(id);
                self.executors.release(release::What::BroadcastId(id));
            }
            Resource::Cache(dataset) => {
                if self.kept.remove(&dataset) {
                    self.executors.release(release::What::DatasetId(dataset.0));
                    self.step(Event::DatasetReleased { dataset }, None);
                }
            }
            Resource::Shuffle(shuffle) => {
                self.executors.release(release::What::ShuffleId(shuffle.0));
                self.step(Event::ShuffleReleased { shuffle }, None);
            }
        }
    }

    fn attach(&mut self, attached: Attached) {
        let (executor, host, cores) = (attached.id, attached.host.clone(), attached.cores);
        if self.executors.add(attached) {
            tracing::info!(%executor, host, cores, "executor added");
            self.shared.cores.fetch_max(self.executors.cores(), Ordering::Relaxed);
            self.step(Event::ExecutorAdded { executor, host, cores }, None);
        }
    }

    fn lose_executor(&mut self, executor: ExecutorId, reason: &str) {
        if let Some(lost) = self.executors.remove(executor) {
            self.shared.blocks.forget_holder(lost.address());
            tracing::info!(%executor, "executor lost: {reason}");
            self.step(
                Event::ExecutorLost { executor, reason: format!("the executor was lost: {reason}") },
                None,
            );
            self.check_for_executors();
        }
    }

    fn hear_executor(&mut self, id: ExecutorId, message: from_executor::Message) {
        let Some(executor) = self.executors.get(id) else { return };
        match message {
            from_executor::Message::TaskEnd(piece) => {
                if let Some(whole) = executor.results.push(piece.task_id, piece.data, piece.last) {
                    self.end_task(
                        TaskId(piece.task_id),
                        id,
                        proto::TaskEnd::decode(whole).ok().and_then(|end| end.outcome),
                    );
                }
            }
            from_executor::Message::Block(update) => match update.id.and_then(|id| id.id) {
                Some(block_id::Id::Piece(piece)) => {
                    let wanted = self.shared.blocks.set_holder(piece, executor.address(), update.present);
                    if !wanted {
                        executor.release(release::What::BroadcastId(piece.broadcast_id));
                    }
                }
                Some(block_id::Id::Cached(proto::PartitionId { dataset_id, partition })) => {
                    let dataset = DatasetId(dataset_id);
                    match (update.present, self.kept.contains(&dataset)) {
                        // A task that was still running when the dataset was released.
                        (true, false) => executor.release(release::What::DatasetId(dataset_id)),
                        (true, true) => {
                            self.step(Event::BlockStored { dataset, partition, executor: id }, None)
                        }
                        (false, _) => {
                            self.step(Event::BlockDropped { dataset, partition, executor: id }, None)
                        }
                    }
                }
                _ => {}
            },
            from_executor::Message::Heartbeat(_) | from_executor::Message::Register(_) => {}
        }
    }

    fn end_task(&mut self, task: TaskId, executor: ExecutorId, outcome: Option<task_end::Outcome>) {
        let (outcome, success) = match outcome {
            Some(task_end::Outcome::Success(success)) => (Outcome::Succeeded, Some(success)),
            Some(task_end::Outcome::Killed(_)) => (Outcome::Killed, None),
            Some(task_end::Outcome::Failure(proto::TaskFailure { message, permanent })) => {
                tracing::info!(%task, %executor, "task failed: {message}");
                (Outcome::Failed { message, permanent }, None)
            }
            Some(task_end::Outcome::FetchFailure(failure)) => {
                let proto::FetchFailure { shuffle_id, map_partition, unreachable, message } = failure;
                tracing::info!(%task, shuffle_id, map_partition, "map output lost: {message}");
                (
                    Outcome::FetchFailed {
                        shuffle: ShuffleId(shuffle_id),
                        map_partition,
                        unreachable,
                        message,
                    },
                    None,
                )
            }
            None => {
                (Outcome::Failed { message: "its report cannot be read".to_owned(), permanent: false }, None)
            }
        };
        self.step(Event::TaskEnded { task, outcome }, success);
    }

    fn hear_master(&mut self, message: to_application::Message) {
        use proto::ExecutorState::{Exited, Failed, Killed, Lost};
        match message {
            to_application::Message::Executor(update)
                if matches!(update.state(), Exited | Failed | Killed | Lost) =>
            {
                let id = ExecutorId(update.executor_id);
                tracing::warn!("executor {id} on {} ended: {}", update.host, update.message);
                self.lose_executor(id, "its process ended");
                self.executors.record_end(id, &update.message);
            }
            to_application::Message::Waiting(waiting) => {
                tracing::warn!("waiting for executors: {}", waiting.reason)
            }
            to_application::Message::Removed(removed) => {
                self.abort(&Error::cluster(format!("the master ended the application: {}", removed.reason)));
            }
            to_application::Message::Executor(_) | to_application::Message::Registered(_) => {}
        }
    }

    fn check_for_executors(&mut self) {
        if let Some(reason) = self.master_lost.as_ref().filter(|_| self.executors.is_empty()) {
            self.abort(&Error::cluster(format!(
                "no executor is left, and the master, which would start new ones, was lost ({reason}). Start the \
                 cluster and submit again"
            )));
        }
    }

    /// Fails every job, present and future.
    fn abort(&mut self, error: &Error) {
        let error = self.fatal.get_or_insert_with(|| error.clone()).clone();
        for id in self.jobs.keys().copied().collect::<Vec<_>>() {
            self.abort_job(id, error.clone());
        }
    }

    fn abort_job(&mut self, id: JobId, error: Error) {
        if let Some(job) = self.jobs.get(&id) {
            let reason = error.to_string();
            drop(job.updates.send(JobUpdate::Aborted(error)));
            self.step(Event::JobCancelled { job: id, reason }, None);
        }
    }

    /// `success` is that of the task which `event` reports.
    fn step(&mut self, event: Event, mut success: Option<proto::TaskSuccess>) {
        let (mut ended, mut broken) = (Vec::new(), None);
        for action in self.scheduler.handle(event, self.started.elapsed()) {
            match action {
                Action::StartStage(start) => match self.encode_stage(&start) {
                    Ok(stage) => drop(self.stages.insert(start.key, stage)),
                    Err(error) => broken = Some(error),
                },
                Action::Launch { task, stage, partition, attempt, executor } => {
                    if let (Some(executor), Some(encoded)) =
                        (self.executors.get(executor), self.stages.get(&stage))
                    {
                        executor.launch(
                            proto::LaunchTask { task_id: task.0, stage_key: stage.0, partition, attempt },
                            encoded,
                        );
                    }
                }
                Action::Kill { task, executor } => {
                    if let Some(executor) = self.executors.get(executor) {
                        executor.send(to_executor::Message::Kill(proto::KillTask { task_id: task.0 }));
                    }
                }
                Action::Accept { result, .. } => self.accept(success.take().unwrap_or_default(), result),
                Action::EndStage { stage } => {
                    self.stages.remove(&stage);
                    self.executors.release_stage(stage);
                }
                Action::EndJob { job, result } => ended.push((job, result)),
            }
        }
        // Last, since a stage that starts in the same step may still need the job's plan.
        for (job, result) in ended {
            self.end_job(job, result);
        }
        if let Some(error) = broken {
            self.abort(&error);
        }
    }

    fn accept(&self, success: proto::TaskSuccess, result: Option<(JobId, usize)>) {
        self.shared.accumulators.receive(success.accumulators);
        if let Some((job, position)) = result
            && let Some(job) = self.jobs.get(&job)
        {
            drop(job.updates.send(JobUpdate::Result(position, success.result)));
        }
    }

    fn end_job(&mut self, id: JobId, result: Result<(), JobFailure>) {
        let Some(Job { plan, updates }) = self.jobs.remove(&id) else { return };
        // First, so that the user's handles are the last, and dropping them frees their shuffles.
        drop(plan);
        drop(updates.send(match result {
            Ok(()) => JobUpdate::Succeeded,
            Err(failure @ JobFailure::Task { executor, .. }) => {
                JobUpdate::Failed(failure, self.executors.how_it_ended(executor))
            }
            Err(failure) => JobUpdate::Failed(failure, None),
        }));
    }

    fn encode_stage(&self, start: &StageStart) -> Result<Bytes> {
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
        let stage = proto::Stage {
            stage_id: start.id.0,
            plan: codec::encode(&job.plan.stage(start.output)?)?.into(),
            shuffles: start.inputs.iter().map(shuffle).collect(),
            executors: self.executors.addresses(),
            cached: cached.collect(),
        };
        Ok(stage.encode_to_vec().into())
    }
}
