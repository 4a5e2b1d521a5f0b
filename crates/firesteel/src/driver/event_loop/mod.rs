//! Feeds the scheduler with events, and carries out its actions.

mod jobs;
mod membership;
mod reports;

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, mpsc as std_mpsc};
use std::time::Duration;

use bytes::Bytes;
use firesteel_conf::{Conf, keys};
use firesteel_history::Status;
use firesteel_rpc::Network;
use firesteel_rpc::proto::{self, from_executor, release, to_application, to_executor};
use firesteel_scheduler::{Action, DatasetId, Event, ExecutorId, JobId, Scheduler, Settings, StageKey};
use firesteel_storage::Scratch;
use futures_util::future::OptionFuture;
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout_at};

use self::membership::Waiting;
use super::executors::{Attached, Executors};
use super::history_link::HistoryLink;
use super::jobs::JobUpdate;
use super::ledger::Ledger;
use super::master_link::MasterLink;
use super::recorder::Recorder;
use super::shuffle_servers::ShuffleServers;
use super::{Resource, Scope, Shared};
use crate::Error;
use crate::plan::JobPlan;

pub(super) enum Input {
    Submit { id: JobId, job: Job, partitions: Vec<u32> },
    Cancel { id: JobId, reason: String },
    CancelScopes { and_all_others: bool },
    Release(Resource),
    Stop { killed: bool },
    Attached(Attached),
    FromExecutor(ExecutorId, from_executor::Message),
    Detached { id: ExecutorId, reason: String },
    FromMaster(to_application::Message),
    MasterLost(String),
    MasterFound,
    Accumulators(Vec<firesteel_history::Accumulator>),
    Batch(firesteel_history::Batch),
}

pub(super) type Jobs = HashMap<JobId, Job>;

pub(super) struct Job {
    pub(super) plan: JobPlan,
    pub(super) scopes: Vec<Arc<Scope>>,
    pub(super) updates: std_mpsc::Sender<JobUpdate>,
}

pub(super) enum Place {
    Local(Arc<Scratch>),
    Cluster { master: MasterLink, history: Option<HistoryLink>, network: Network },
}

pub(super) struct EventLoop {
    scheduler: Scheduler,
    started: Instant,
    place: Place,
    shared: Arc<Shared>,
    executors: Executors,
    shuffle_servers: Option<ShuffleServers>,
    waiting: Waiting,
    task_cpus: u32,
    jobs: Jobs,
    /// Encoded once, for every executor that gets a task of it.
    stages: HashMap<StageKey, Bytes>,
    ledger: Ledger,
    /// The datasets whose blocks are wanted.
    kept: HashSet<DatasetId>,
    /// Why no job can run any more.
    fatal: Option<Error>,
    recorder: Option<Recorder>,
}

impl EventLoop {
    pub(super) fn new(
        conf: &Conf,
        settings: Settings,
        app_id: String,
        place: Place,
        shared: Arc<Shared>,
        recorder: Option<Recorder>,
    ) -> Self {
        let patience: Duration = conf.get(&keys::NETWORK_TIMEOUT);
        let shuffle_servers = match &place {
            Place::Cluster { network, .. } if settings.shuffle_service => {
                Some(ShuffleServers::new(app_id, network.clone()))
            }
            _ => None,
        };
        Self {
            shuffle_servers,
            task_cpus: settings.task_cpus,
            scheduler: Scheduler::new(settings),
            started: Instant::now(),
            place,
            shared,
            executors: Executors::default(),
            waiting: Waiting::new(patience, conf.get(&keys::EXECUTOR_WAIT_TIMEOUT)),
            jobs: HashMap::new(),
            stages: HashMap::new(),
            ledger: Ledger::default(),
            kept: HashSet::new(),
            fatal: None,
            recorder,
        }
    }

    pub(super) async fn run(mut self, mut inputs: mpsc::UnboundedReceiver<Input>) {
        let killed = loop {
            self.watch_for_executors();
            let tick = self.scheduler.deadline().map(|deadline| self.started + deadline);
            let input = match tick.into_iter().chain(self.waiting.deadline()).min() {
                // Checked first, so that a steady stream of input cannot hold time up.
                Some(_) if tick.is_some_and(|tick| tick <= Instant::now()) => {
                    self.step(Event::Tick, None);
                    continue;
                }
                Some(deadline) => timeout_at(deadline, inputs.recv()).await,
                None => Ok(inputs.recv().await),
            };
            match input {
                Ok(Some(Input::Stop { killed })) => break killed,
                Ok(Some(input)) => self.handle(input),
                Ok(None) => break false,
                Err(_) => {}
            }
        };
        let status = if killed { Status::Killed } else { Status::Succeeded };
        self.record(|recorder| recorder.finish(status, "the application ended"));
        match self.place {
            // Before the executors' streams close, or the master would replace them.
            Place::Cluster { master, history, .. } => {
                // The history first, or its pages would for a moment say that the driver has died.
                OptionFuture::from(history.map(HistoryLink::finish)).await;
                master.unregister(killed).await;
            }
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
            Input::CancelScopes { and_all_others } => self.cancel_scopes(and_all_others),
            Input::Release(resource) => self.release(resource),
            Input::Attached(attached) => self.attach(attached),
            Input::FromExecutor(id, message) => self.hear_executor(id, message),
            Input::Detached { id, reason } => self.detach(id, reason),
            Input::FromMaster(message) => self.hear_master(message),
            Input::MasterLost(reason) => self.lose_master(reason),
            Input::MasterFound => self.waiting.find_master(),
            Input::Accumulators(changed) => self.record(|recorder| recorder.update_accumulators(changed)),
            Input::Batch(batch) => self.record(|recorder| recorder.add_batch(batch)),
            Input::Stop { .. } => {}
        }
    }

    fn record(&mut self, note: impl FnOnce(&mut Recorder)) {
        if let Some(recorder) = &mut self.recorder {
            note(recorder);
        }
    }

    fn release(&mut self, resource: Resource) {
        match resource {
            Resource::Source(dataset) => self.shared.blocks.remove_source(dataset),
            Resource::Broadcast(id) => {
                self.shared.blocks.remove_broadcast(id);
                self.executors.release(release::What::BroadcastId(id));
            }
            Resource::Cache(dataset) => {
                self.record(|recorder| recorder.release_dataset(dataset));
                if self.kept.remove(&dataset) {
                    self.executors.release(release::What::DatasetId(dataset.0));
                    self.step(Event::DatasetReleased { dataset }, None);
                }
            }
            Resource::Shuffle(shuffle) => {
                self.ledger.close(shuffle);
                self.executors.release(release::What::ShuffleId(shuffle.0));
                self.shuffle_servers.iter().for_each(|servers| servers.remove(shuffle));
                self.step(Event::ShuffleReleased { shuffle }, None);
            }
        }
    }

    /// `success` is that of the task which `event` reports.
    fn step(&mut self, event: Event, mut success: Option<proto::TaskSuccess>) {
        let (mut ended, mut broken, mut changed) = (Vec::new(), None, None);
        let submitted = match &event {
            Event::JobSubmitted { job, partitions, .. } => {
                self.jobs.get(job).map(|it| (*job, it, partitions.len()))
            }
            _ => None,
        };
        let actions = self.scheduler.handle(event, self.started.elapsed());
        if let Some(recorder) = &mut self.recorder {
            submitted
                .into_iter()
                .for_each(|(id, job, partitions)| recorder.submit(id, job, partitions, &self.scheduler));
            recorder.observe(&actions, &self.scheduler, &self.jobs);
        }
        for action in actions {
            match action {
                Action::StartStage(start) => {
                    changed = changed.or(self.ledger.start(&start));
                    match self.encode_stage(&start) {
                        Ok(stage) => drop(self.stages.insert(start.key, stage)),
                        Err(error) => broken = Some(error),
                    }
                }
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
                Action::RequestExecutors { total } => self.request_executors(total),
                Action::ReleaseExecutor { executor } => self.release_executor(executor),
                Action::Excluded { what, until } => {
                    tracing::warn!(
                        "{what:?} is excluded for {:.0?}, because tasks fail there",
                        until.saturating_sub(self.started.elapsed())
                    );
                }
            }
        }
        // Last, since a stage that starts in the same step may still need the job's plan.
        for (job, result) in ended {
            self.end_job(job, result);
        }
        if let Some(error) = broken {
            self.abort(&error);
        }
        if let Some(shuffle) = changed {
            self.restart_from(shuffle);
        }
    }
}
