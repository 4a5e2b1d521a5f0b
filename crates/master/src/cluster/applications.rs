//! Applications arriving and ending.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use firesteel_rpc::proto::{
    ApplicationEnded, ApplicationRegistered, ApplicationRemoved, HeldExecutor, RegisterApplication,
    to_application, to_worker,
};
use firesteel_web::ApplicationState;

use super::executors::{Executor, ExecutorKey, Failures};
use super::ids::AppKey;
use super::shortage::Shortage;
use super::workers::WorkerKey;
use super::{Action, Cluster, Link, Now, Peer, validate};
use crate::placement::Demand;
use crate::record::{AppEnd, AppRecord, Record};

#[derive(Debug)]
pub(super) struct Application {
    pub id: String,
    pub link: Link,
    pub request: RegisterApplication,
    max_cores: u32,
    /// What dynamic allocation asks for, or else the application's limit.
    max_executors: u32,
    /// The live workers that have had an executor of it.
    pub workers: BTreeSet<WorkerKey>,
    submitted_ms: i64,
    /// When it came to this master, and how old it was then.
    arrived: (Duration, Duration),
    /// Those that have not ended.
    pub executors: BTreeMap<u32, Executor>,
    /// Those that it has from an earlier master, on workers that this one has yet to hear from.
    pub expected: BTreeMap<u32, HeldExecutor>,
    /// The sum over `executors` and `expected`.
    pub cores: u32,
    pub executors_launched: u32,
    pub failures: Failures,
    /// Why it has no executor, and the words in which its driver was told.
    pub waiting: Option<(Shortage, String)>,
}

impl Application {
    pub(super) fn demand(&self) -> Demand {
        Demand {
            cores: self.max_cores.saturating_sub(self.cores),
            executors: self.max_executors.saturating_sub((self.executors.len() + self.expected.len()) as u32),
            executor_cores: self.request.executor_cores,
            executor_memory_mb: self.request.executor_memory_mb,
        }
    }

    pub(super) fn has_no_executor(&self) -> bool {
        self.executors.is_empty() && self.expected.is_empty()
    }

    pub(super) fn age_ms(&self, now: Now) -> u64 {
        (now.monotonic.saturating_sub(self.arrived.0) + self.arrived.1).as_millis() as u64
    }

    pub(super) fn record(&self) -> AppRecord {
        AppRecord {
            id: self.id.clone(),
            name: self.request.name.clone(),
            user: self.request.user.clone(),
            driver_id: self.request.driver_id.clone(),
            executor_memory_mb: self.request.executor_memory_mb,
            submitted_ms: self.submitted_ms,
            end: None,
        }
    }
}

impl AppRecord {
    pub(super) fn age_ms(&self, now: Now) -> u64 {
        now.wall.as_millisecond().saturating_sub(self.submitted_ms).try_into().unwrap_or(0)
    }
}

impl Cluster {
    pub(super) fn register_application(
        &mut self,
        link: Link,
        request: RegisterApplication,
        now: Now,
    ) -> Result<(), String> {
        validate::application(&request, self.settings.default_cores)?;
        let key = self.app_ids.next(&now.wall.to_zoned_datetime(self.settings.time_zone.clone()));
        tracing::info!("registered {key}, {:?} of user {:?}", request.name, request.user);
        let first = self.actions.len();
        let record = self.admit(key, link, request, now.wall.as_millisecond(), now);
        self.actions.push(Action::Save(Record::Application(record)));
        self.confirm(key, first);
        Ok(())
    }

    /// Puts it on the books, with no executor.
    pub(super) fn admit(
        &mut self,
        key: AppKey,
        link: Link,
        request: RegisterApplication,
        submitted_ms: i64,
        now: Now,
    ) -> AppRecord {
        let mut app = Application {
            id: key.to_string(),
            link,
            max_cores: request.max_cores.or(self.settings.default_cores).unwrap_or(u32::MAX),
            max_executors: request.initial_executors.or(request.max_executors).unwrap_or(u32::MAX),
            workers: BTreeSet::new(),
            request,
            submitted_ms,
            arrived: (now.monotonic, Duration::ZERO),
            executors: BTreeMap::new(),
            expected: BTreeMap::new(),
            cores: 0,
            executors_launched: 0,
            failures: Failures::default(),
            waiting: None,
        };
        let record = app.record();
        app.arrived.1 = Duration::from_millis(record.age_ms(now));
        self.apps.insert(key, app);
        self.peers.insert(link, Peer::Application(key));
        self.changes.apps.insert(key);
        record
    }

    /// The answer to a registration must come first, at position `first`, yet it tells what scheduling granted.
    pub(super) fn confirm(&mut self, key: AppKey, first: usize) {
        self.schedule();
        let Some(app) = self.apps.get(&key) else { return };
        let answer = ApplicationRegistered {
            app_id: app.id.clone(),
            granted_cores: app.cores,
            submitted_ms: app.submitted_ms,
            master_web_url: format!("http://{}", self.settings.web_address),
        };
        self.actions
            .insert(first, Action::ToApplication(app.link, to_application::Message::Registered(answer)));
    }

    pub(super) fn set_target(&mut self, key: AppKey, executors: u32) {
        let Some(app) = self.apps.get_mut(&key) else { return };
        app.max_executors = executors;
        app.waiting.take_if(|_| executors == 0);
        self.changes.apps.insert(key);
    }

    pub(super) fn kill_application(&mut self, id: &str, now: Now) {
        let Some(key) = AppKey::of(id) else { return };
        if let Some(app) = self.apps.get(&key) {
            let removed = ApplicationRemoved { reason: "it was killed on request".to_owned(), killed: true };
            self.actions.push(Action::ToApplication(app.link, to_application::Message::Removed(removed)));
            self.end_application(key, ApplicationState::Killed, now);
        } else if let Some(app) = self.recovery.apps.remove(&key) {
            // Its driver is refused when it returns.
            let end = AppEnd { state: ApplicationState::Killed, cores: 0, duration_ms: app.age_ms(now) };
            self.complete(app, end);
            let held = self.recovery.unclaimed.remove(&key).unwrap_or_default();
            self.dismiss_executors(key, held.executors);
            self.free_files(key, held.servers);
        }
    }

    pub(super) fn end_application(&mut self, key: AppKey, state: ApplicationState, now: Now) {
        let Some(app) = self.apps.remove(&key) else { return };
        let end = AppEnd { state, cores: app.cores, duration_ms: app.age_ms(now) };
        self.complete(app.record(), end);
        self.dismiss_executors(key, app.executors);
        if app.request.shuffle_service {
            self.free_files(key, app.workers);
        }
        self.close(app.link);
    }

    /// Their cores return without waiting for the kills: a worker gets those before any launch that follows.
    pub(super) fn dismiss_executors(&mut self, app: AppKey, executors: BTreeMap<u32, Executor>) {
        for (id, executor) in executors {
            let key = ExecutorKey { app, id };
            self.release(key, &executor);
            self.tell_worker(executor.worker, to_worker::Message::Kill(key.name()));
        }
    }

    pub(super) fn free_files(&mut self, app: AppKey, workers: BTreeSet<WorkerKey>) {
        for worker in workers {
            let ended = ApplicationEnded { app_id: app.to_string() };
            self.tell_worker(worker, to_worker::Message::ApplicationEnded(ended));
        }
    }

    pub(super) fn complete(&mut self, record: AppRecord, end: AppEnd) {
        tracing::info!("{} ended: {:?}", record.id, end.state);
        let record = AppRecord { end: Some(end), ..record };
        self.actions.push(Action::Save(Record::Application(record.clone())));
        self.completed_apps.push_back(record);
        let excess = self.completed_apps.len().saturating_sub(self.settings.retained_applications);
        self.actions.extend(self.completed_apps.drain(..excess).map(|old| Action::Forget(old.id)));
    }
}
