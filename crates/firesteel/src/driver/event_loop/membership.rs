//! Executors coming and going, and the wait when there are none.

use std::collections::{BTreeMap, HashSet};
use std::sync::atomic::Ordering;
use std::time::Duration;

use firesteel_history::Status;
use firesteel_rpc::proto::{self, ExecutorState, from_application, to_application};
use firesteel_scheduler::{Event, ExecutorId};
use tokio::time::Instant;

use super::{EventLoop, Place};
use crate::Error;
use crate::driver::executors::Attached;

const REMINDER_INTERVAL: Duration = Duration::from_secs(15);

/// What the driver expects of the cluster, and since when.
pub(super) struct Waiting {
    /// How long an executor may take to register.
    patience: Duration,
    /// How long jobs may go without any executor.
    limit: Option<Duration>,
    /// Executors whose process has started, and by when they must have registered.
    starting: BTreeMap<ExecutorId, Instant>,
    /// Decommissioned before they had registered.
    leaving: HashSet<ExecutorId>,
    /// Since when jobs have had no executor, and when to say so next.
    starved: Option<(Instant, Instant)>,
    /// The master's latest word on why there is none.
    reason: Option<String>,
    /// Why there is no master, and since when.
    master_lost: Option<(String, Instant)>,
}

impl Waiting {
    pub(super) fn new(patience: Duration, limit: Option<Duration>) -> Self {
        let (starting, leaving) = Default::default();
        Self { patience, limit, starting, leaving, starved: None, reason: None, master_lost: None }
    }

    pub(super) fn find_master(&mut self) {
        self.master_lost = None;
    }

    /// When jobs that have neither an executor nor a master are given up.
    fn end_of_hope(&self) -> Option<Instant> {
        Some(self.master_lost.as_ref()?.1.max(self.starved?.0) + self.patience)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let starved = self.starved.into_iter().flat_map(|(since, reminder)| {
            [Some(reminder), self.limit.map(|limit| since + limit), self.end_of_hope()]
        });
        starved.flatten().chain(self.starting.first_key_value().map(|(_, &deadline)| deadline)).min()
    }
}

impl EventLoop {
    pub(super) fn attach(&mut self, attached: Attached) {
        let (executor, host, cores) = (attached.id, attached.host.clone(), attached.cores);
        let (worker, server) = (attached.worker_id.clone(), attached.worker_address.clone());
        self.waiting.starting.remove(&executor);
        let description = (&attached).into();
        if !self.executors.add(attached) {
            return;
        }
        self.record(|recorder| recorder.add_executor(description));
        if let Place::Cluster { master, .. } = &self.place {
            master.hold(proto::HeldExecutor {
                executor_id: executor.0,
                worker_id: worker.clone(),
                host: host.clone(),
                cores,
            });
        }
        if self.waiting.leaving.remove(&executor) {
            return self.release_executor(executor);
        }
        tracing::info!(%executor, host, cores, "executor added");
        if cores < self.task_cpus {
            tracing::warn!(
                "executor {executor} can run no task: it has {cores} cores, and spark.task.cpus is {}",
                self.task_cpus
            );
        }
        self.waiting.reason = None;
        self.shared.cores.fetch_max(self.executors.cores(), Ordering::Relaxed);
        self.shuffle_servers.iter_mut().for_each(|servers| servers.add(executor, &worker, &server));
        self.step(Event::ExecutorAdded { executor, host, worker, cores }, None);
    }

    /// Its stream has ended or fallen silent. If its process lives, it is killed: it can never register again.
    pub(super) fn detach(&mut self, executor: ExecutorId, reason: String) {
        if self.executors.get(executor).is_some() {
            self.lose_executor(executor, &reason, true);
            self.remove_executor(executor, reason, false);
        }
    }

    fn lose_executor(&mut self, executor: ExecutorId, reason: &str, caused_by_app: bool) {
        if self.forget_executor(executor) {
            tracing::info!(%executor, "executor lost: {reason}");
            self.record(|recorder| recorder.end_executor(executor, reason));
            let reason = format!("the executor was lost: {reason}");
            self.step(Event::ExecutorLost { executor, reason, caused_by_app }, None);
        }
    }

    /// True if it was live.
    fn forget_executor(&mut self, executor: ExecutorId) -> bool {
        self.waiting.starting.remove(&executor);
        self.waiting.leaving.remove(&executor);
        self.shuffle_servers.iter_mut().for_each(|servers| servers.executor_ended(executor));
        self.executors
            .remove(executor)
            .inspect(|gone| self.shared.blocks.forget_holder(gone.address()))
            .is_some()
    }

    /// The scheduler has no more use for it.
    pub(super) fn release_executor(&mut self, executor: ExecutorId) {
        tracing::info!(%executor, "executor released");
        self.record(|recorder| recorder.end_executor(executor, "it was no longer needed"));
        self.remove_executor(executor, "it is no longer needed".to_owned(), true);
        // Its stream stays open until its worker kills it, or it would exit first and count as failed.
        self.executors.retire(executor);
        self.forget_executor(executor);
    }

    fn remove_executor(&self, executor: ExecutorId, reason: String, released: bool) {
        self.tell_master(from_application::Message::RemoveExecutor(proto::RemoveExecutor {
            executor_id: executor.0,
            reason,
            released,
        }));
    }

    pub(super) fn request_executors(&self, total: u32) {
        tracing::info!("asking for {total} executors in all");
        self.tell_master(from_application::Message::RequestExecutors(proto::RequestExecutors { total }));
    }

    fn tell_master(&self, message: from_application::Message) {
        if let Place::Cluster { master, .. } = &self.place {
            master.send(message);
        }
    }

    pub(super) fn hear_master(&mut self, message: to_application::Message) {
        match message {
            to_application::Message::Executor(update) => self.update_executor(&update),
            to_application::Message::Waiting(waiting) => {
                tracing::warn!("waiting for executors: {}", waiting.reason);
                self.record(|recorder| recorder.wait_for_executors(&waiting.reason));
                self.waiting.reason = Some(waiting.reason);
            }
            to_application::Message::WorkerLost(proto::WorkerLost { worker_id: worker }) => {
                self.shuffle_servers.iter_mut().for_each(|servers| servers.worker_lost(&worker));
                self.step(Event::WorkerLost { worker }, None);
            }
            to_application::Message::Removed(removed) => {
                let reason = format!("the master ended the application: {}", removed.reason);
                let status = if removed.killed { Status::Killed } else { Status::Failed };
                self.record(|recorder| recorder.finish(status, &reason));
                self.abort(&Error::cluster(reason));
            }
            to_application::Message::Registered(_) => {}
        }
    }

    fn update_executor(&mut self, update: &proto::ExecutorUpdate) {
        let executor = ExecutorId(update.executor_id);
        match update.state() {
            ExecutorState::Running if !self.executors.has_known(executor) => {
                self.waiting.starting.insert(executor, Instant::now() + self.waiting.patience);
            }
            ExecutorState::Decommissioned if !self.executors.has_known(executor) => {
                self.waiting.leaving.insert(executor);
            }
            ExecutorState::Decommissioned => self.step(Event::ExecutorDecommissioned { executor }, None),
            state @ (ExecutorState::Exited
            | ExecutorState::Failed
            | ExecutorState::Killed
            | ExecutorState::Lost) => {
                self.lose_executor(
                    executor,
                    "its process ended",
                    matches!(state, ExecutorState::Exited | ExecutorState::Failed),
                );
                if !self.executors.record_end(executor, &update.message) {
                    self.record(|recorder| recorder.end_executor(executor, &update.message));
                    tracing::warn!("executor {executor} on {} ended: {}", update.host, update.message);
                }
            }
            ExecutorState::Unspecified | ExecutorState::Launching | ExecutorState::Running => {}
        }
    }

    pub(super) fn lose_master(&mut self, reason: String) {
        if self.fatal.is_none() {
            tracing::warn!(
                "lost the master: {reason}. Jobs go on with the present executors until it is back"
            );
            self.waiting.master_lost = Some((reason, Instant::now()));
        }
    }

    /// Runs between events. It sees to it that no job waits for executors in silence.
    pub(super) fn watch_for_executors(&mut self) {
        while let Some(late) =
            self.waiting.starting.first_entry().filter(|first| *first.get() <= Instant::now())
        {
            let (executor, _) = late.remove_entry();
            let reason =
                format!("it did not register within {:?} (spark.network.timeout)", self.waiting.patience);
            tracing::warn!(
                "giving up on executor {executor}: {reason}. Does `main` do anything before `firesteel::init()`?"
            );
            self.remove_executor(executor, reason, false);
        }
        if self.jobs.is_empty() || !self.executors.is_empty() {
            self.waiting.starved = None;
            return;
        }
        let now = Instant::now();
        if let Some((reason, _)) = &self.waiting.master_lost
            && self.waiting.end_of_hope().is_some_and(|end| now >= end)
        {
            let error = Error::cluster(format!(
                "no executor is left, and the master, which would start new ones, was lost ({reason}) and has not come \
                 back within {:?} (spark.network.timeout). Start the cluster and submit again",
                self.waiting.patience
            ));
            self.waiting.starved = None;
            return self.abort_running(&error);
        }
        let (since, reminder) = self.waiting.starved.get_or_insert((now, now + REMINDER_INTERVAL));
        let reason = match &self.waiting.master_lost {
            Some(_) => "the master, which would start one, is lost",
            None => self.waiting.reason.as_deref().unwrap_or("none has registered yet"),
        };
        let waited = now - *since;
        if self.waiting.limit.is_some_and(|limit| waited >= limit) {
            let error = Error::cluster(format!(
                "it had no executor for {waited:.1?} (firesteel.executor.waitTimeout): {reason}"
            ));
            self.waiting.starved = None;
            self.abort_running(&error);
        } else if now >= *reminder {
            *reminder = now + REMINDER_INTERVAL;
            tracing::warn!("jobs have had no executor for {waited:.0?}: {reason}");
        }
    }
}
