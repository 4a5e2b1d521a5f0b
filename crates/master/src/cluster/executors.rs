//! An executor's life from grant to end, and the cap on crash loops.

use std::time::Duration;

use firesteel_rpc::proto::{
    ApplicationRemoved, ExecutorName, ExecutorReport, ExecutorState, ExecutorUpdate, LaunchExecutor,
    RemoveExecutor, to_application, to_worker,
};
use firesteel_web::ApplicationState;

use super::ids::AppKey;
use super::workers::{Worker, WorkerKey};
use super::{Action, Cluster, Now};
use crate::placement::Resources;

/// An executor that has run this long did not crash at start. Longer than it takes to give up on a driver
/// that cannot be reached.
pub(super) const SETTLING_TIME: Duration = Duration::from_secs(30);
/// Well above what a worker sends, well below what a driver can receive.
const MAX_MESSAGE_BYTES: usize = 16 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ExecutorKey {
    pub app: AppKey,
    pub id: u32,
}

impl ExecutorKey {
    pub(super) fn of(name: &ExecutorName) -> Option<Self> {
        Some(Self { app: AppKey::of(&name.app_id)?, id: name.executor_id })
    }

    pub(super) fn name(self) -> ExecutorName {
        ExecutorName { app_id: self.app.to_string(), executor_id: self.id }
    }
}

/// As much of a peer's message as is kept and passed on.
pub(super) fn clip(message: &str) -> &str {
    &message[..message.floor_char_boundary(MAX_MESSAGE_BYTES)]
}

#[derive(Debug)]
pub(super) struct Executor {
    pub worker: WorkerKey,
    pub size: Resources,
    pub running_since: Option<Duration>,
    /// Why its driver has asked for its removal.
    unwanted: Option<String>,
    /// For no fault of its own.
    released: bool,
}

impl Executor {
    pub(super) fn new(worker: WorkerKey, size: Resources, running_since: Option<Duration>) -> Self {
        Self { worker, size, running_since, unwanted: None, released: false }
    }

    fn has_settled(&self, now: Now) -> bool {
        self.running_since.is_some_and(|since| now.monotonic.saturating_sub(since) >= SETTLING_TIME)
    }
}

/// The executors of one application that ended in a row.
///
/// Spark resets this count whenever a process starts, which one that crashes at once also does. Here it takes
/// an executor that has settled. At the cap nothing more is launched, and the application fails when its last
/// executor is gone; so a bad worker beside a good one neither fails the application nor spins.
#[derive(Debug, Default)]
pub(super) struct Failures {
    count: u32,
    latest: Duration,
}

impl Failures {
    pub(super) fn reach(&self, cap: Option<u32>) -> bool {
        cap.is_some_and(|cap| self.count >= cap.max(1))
    }
}

fn update(
    id: u32,
    executor: &Executor,
    worker: &Worker,
    state: ExecutorState,
    message: String,
) -> to_application::Message {
    to_application::Message::Executor(ExecutorUpdate {
        executor_id: id,
        state: state.into(),
        worker_id: worker.id.clone(),
        host: worker.address.host.clone(),
        cores: executor.size.cores,
        message,
    })
}

impl Cluster {
    pub(super) fn launch_executor(&mut self, app_key: AppKey, worker_key: WorkerKey, cores: u32) {
        let (Some(app), Some(worker)) = (self.apps.get_mut(&app_key), self.workers.get_mut(worker_key))
        else {
            return;
        };
        let id = app.executors_launched;
        let size = Resources { cores, memory_mb: app.request.executor_memory_mb };
        let executor = Executor::new(worker_key, size, None);
        tracing::info!("launching executor {}/{id} on {} with {size}", app.id, worker.id);

        let application = Some(app.request.clone());
        let launch = LaunchExecutor { executor_id: id, app_id: app.id.clone(), cores, application };
        self.actions.push(Action::ToWorker(worker.link, to_worker::Message::Launch(launch)));
        let granted = update(id, &executor, worker, ExecutorState::Launching, String::new());
        self.actions.push(Action::ToApplication(app.link, granted));

        worker.take(size);
        worker.executors.insert(ExecutorKey { app: app_key, id });
        app.workers.insert(worker_key);
        app.cores += cores;
        app.executors_launched = id.wrapping_add(1);
        app.executors.insert(id, executor);
        app.waiting = None;
    }

    pub(super) fn release(&mut self, key: ExecutorKey, executor: &Executor) {
        let Some(worker) = self.workers.get_mut(executor.worker) else { return };
        worker.give_back(executor.size);
        worker.executors.remove(&key);
        self.changes.workers.insert(executor.worker);
    }

    /// `None` unless the executor is on the books, and on that worker.
    pub(super) fn find_executor(&self, worker: WorkerKey, name: &ExecutorName) -> Option<ExecutorKey> {
        ExecutorKey::of(name)
            .filter(|key| self.workers.get(worker).is_some_and(|it| it.executors.contains(key)))
    }

    pub(super) fn is_unwanted(&self, key: ExecutorKey) -> bool {
        self.apps
            .get(&key.app)
            .and_then(|app| app.executors.get(&key.id))
            .is_some_and(|it| it.unwanted.is_some())
    }

    pub(super) fn on_executor_report(&mut self, worker: WorkerKey, report: ExecutorReport, now: Now) {
        // Executors of an application that has ended report after they have left the books.
        let Some(key) = report.name.as_ref().and_then(|name| self.find_executor(worker, name)) else {
            return;
        };
        match report.state() {
            ExecutorState::Running => self.executor_started(key, now),
            state @ (ExecutorState::Exited | ExecutorState::Failed | ExecutorState::Killed) => {
                self.executor_ended(key, state, clip(&report.message).to_owned(), now);
            }
            ExecutorState::Unspecified
            | ExecutorState::Launching
            | ExecutorState::Lost
            | ExecutorState::Decommissioned => {}
        }
    }

    /// The executor stays on the books until its worker reports: if it has crashed, that report has the cause.
    pub(super) fn remove_executor(&mut self, app: AppKey, request: &RemoveExecutor) {
        let key = ExecutorKey { app, id: request.executor_id };
        self.stop_expecting(key, "its driver let go of it");
        let Some(app) = self.apps.get_mut(&app) else { return };
        let Some(executor) = app.executors.get_mut(&request.executor_id) else { return };
        let Some(worker) = self.workers.get(executor.worker) else { return };

        let reason = clip(&request.reason);
        (executor.unwanted, executor.released) = (Some(reason.to_owned()), request.released);
        tracing::info!("the driver let go of executor {}/{}: {reason:?}", app.id, request.executor_id);
        let kill = to_worker::Message::Kill(key.name());
        self.actions.push(Action::ToWorker(worker.link, kill));
    }

    pub(super) fn executor_started(&mut self, key: ExecutorKey, now: Now) {
        let Some(app) = self.apps.get_mut(&key.app) else { return };
        let Some(executor) = app.executors.get_mut(&key.id) else { return };
        if let (None, Some(worker)) = (executor.running_since, self.workers.get(executor.worker)) {
            executor.running_since = Some(now.monotonic);
            let running = update(key.id, executor, worker, ExecutorState::Running, String::new());
            self.actions.push(Action::ToApplication(app.link, running));
        }
    }

    pub(super) fn report_executor(&mut self, key: ExecutorKey, state: ExecutorState) {
        if let Some(app) = self.apps.get(&key.app)
            && let Some(executor) = app.executors.get(&key.id)
            && let Some(worker) = self.workers.get(executor.worker)
        {
            let news = update(key.id, executor, worker, state, String::new());
            self.actions.push(Action::ToApplication(app.link, news));
        }
    }

    pub(super) fn executor_ended(
        &mut self,
        key: ExecutorKey,
        state: ExecutorState,
        message: String,
        now: Now,
    ) {
        if let Some(unclaimed) =
            self.recovery.unclaimed.get_mut(&key.app).and_then(|it| it.executors.remove(&key.id))
        {
            return self.release(key, &unclaimed);
        }
        let Some(app) = self.apps.get_mut(&key.app) else { return };
        let Some(executor) = app.executors.remove(&key.id) else { return };
        let Some(worker) = self.workers.get(executor.worker) else { return };
        let message = match &executor.unwanted {
            Some(reason) if state == ExecutorState::Killed => format!("{message}, because {reason}"),
            _ => message,
        };
        let headline = message.lines().next().unwrap_or_default();
        tracing::info!("executor {}/{} ended, {state:?}: {headline}", app.id, key.id);
        app.cores -= executor.size.cores;
        self.actions
            .push(Action::ToApplication(app.link, update(key.id, &executor, worker, state, message.clone())));

        // A lost worker is not the application's fault, and earns it a fresh start. Any other end that the
        // driver did not ask for counts, even with exit code 0: an executor has no reason to leave while its application runs.
        if state == ExecutorState::Lost || executor.has_settled(now) {
            app.failures = Failures::default();
        }
        if state != ExecutorState::Lost && !executor.released {
            app.failures = Failures { count: app.failures.count.saturating_add(1), latest: now.monotonic };
        }
        let given_up = app.has_no_executor() && app.failures.reach(self.settings.max_executor_retries);
        if given_up {
            let reason = format!(
                "its executors keep failing ({} in a row; the limit is spark.deploy.maxExecutorRetries). \
                 The last was executor {} on {}: {message}",
                app.failures.count, key.id, worker.id
            );
            let removed = to_application::Message::Removed(ApplicationRemoved { reason, killed: false });
            self.actions.push(Action::ToApplication(app.link, removed));
        }

        self.release(key, &executor);
        self.changes.apps.insert(key.app);
        if given_up {
            self.end_application(key.app, ApplicationState::Failed, now);
        }
    }

    /// Lets an application that has run well since its last failure try again.
    pub(super) fn forgive_failures(&mut self, now: Now) {
        for (&key, app) in &mut self.apps {
            if app.failures.count > 0
                && now.monotonic.saturating_sub(app.failures.latest) >= SETTLING_TIME
                && app.executors.values().any(|executor| executor.has_settled(now))
            {
                app.failures = Failures::default();
                self.changes.apps.insert(key);
            }
        }
    }
}
