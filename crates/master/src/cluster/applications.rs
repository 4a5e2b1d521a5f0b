//! Applications arriving and ending.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use firesteel_rpc::proto::{
    ApplicationEnded, ApplicationRegistered, RegisterApplication, to_application, to_worker,
};
use firesteel_web::{ApplicationState, ApplicationSummary};
use jiff::ZonedDateTime;

use super::executors::{Executor, ExecutorKey, Failures};
use super::shortage::Shortage;
use super::workers::WorkerKey;
use super::{Action, Cluster, Link, Now, Peer, validate};
use crate::placement::Demand;

/// Counts arrivals, and ends the application's id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct AppKey(u64);

impl AppKey {
    pub(super) fn of(app_id: &str) -> Option<Self> {
        app_id.rsplit('-').next()?.parse().ok().map(Self)
    }
}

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
    submitted: ZonedDateTime,
    started: Duration,
    /// Those that have not ended.
    pub executors: BTreeMap<u32, Executor>,
    /// The sum over `executors`.
    pub cores: u32,
    pub executors_launched: u32,
    pub failures: Failures,
    /// Why it has no executor, and the words in which its driver was told.
    pub waiting: Option<(Shortage, String)>,
}

impl Application {
    pub(super) fn demand(&self) -> Demand {
        Demand {
            cores: self.max_cores - self.cores,
            executors: self.max_executors.saturating_sub(self.executors.len() as u32),
            executor_cores: self.request.executor_cores,
            executor_memory_mb: self.request.executor_memory_mb,
        }
    }

    pub(super) fn summary(&self, now: Now) -> ApplicationSummary {
        ApplicationSummary {
            id: self.id.clone(),
            name: self.request.name.clone(),
            user: self.request.user.clone(),
            cores: self.cores,
            executor_memory_mb: self.request.executor_memory_mb,
            submitted: self.submitted.clone(),
            duration_ms: now.monotonic.saturating_sub(self.started).as_millis() as u64,
            state: match self.executors_launched {
                0 => ApplicationState::Waiting,
                _ => ApplicationState::Running,
            },
            waiting_reason: self.waiting.as_ref().map(|(_, reason)| reason.clone()),
        }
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
        let key = AppKey(self.apps_registered);
        self.apps_registered += 1;
        let submitted = now.wall.to_zoned_datetime(self.settings.time_zone.clone());
        let app_id = format!("app-{}-{:04}", submitted.strftime("%Y%m%d%H%M%S"), key.0);
        tracing::info!("registered {app_id}, {:?} of user {:?}", request.name, request.user);
        let app = Application {
            id: app_id.clone(),
            link,
            max_cores: request.max_cores.or(self.settings.default_cores).unwrap_or(u32::MAX),
            max_executors: request.initial_executors.or(request.max_executors).unwrap_or(u32::MAX),
            workers: BTreeSet::new(),
            request,
            submitted,
            started: now.monotonic,
            executors: BTreeMap::new(),
            cores: 0,
            executors_launched: 0,
            failures: Failures::default(),
            waiting: None,
        };
        self.apps.insert(key, app);
        self.peers.insert(link, Peer::Application(key));
        self.changes.apps.insert(key);

        // The answer must come first, yet it tells what scheduling granted.
        let first = self.actions.len();
        self.schedule();
        let granted_cores = self.apps.get(&key).map_or(0, |app| app.cores);
        let registered = to_application::Message::Registered(ApplicationRegistered {
            app_id,
            granted_cores,
            submitted_ms: now.wall.as_millisecond(),
        });
        self.actions.insert(first, Action::ToApplication(link, registered));
        Ok(())
    }

    pub(super) fn set_target(&mut self, key: AppKey, executors: u32) {
        let Some(app) = self.apps.get_mut(&key) else { return };
        app.max_executors = executors;
        app.waiting.take_if(|_| executors == 0);
        self.changes.apps.insert(key);
    }

    /// Its cores return without waiting for the kills: a worker gets those before any launch that follows.
    pub(super) fn end_application(&mut self, key: AppKey, state: ApplicationState, now: Now) {
        let Some(app) = self.apps.remove(&key) else { return };
        tracing::info!("{} ended: {state:?}", app.id);
        for (&id, executor) in &app.executors {
            self.release(ExecutorKey { app: key, id }, executor);
            if let Some(worker) = self.workers.get(executor.worker) {
                let kill = to_worker::Message::Kill(app.executor_name(id));
                self.actions.push(Action::ToWorker(worker.link, kill));
            }
        }
        for worker in app
            .workers
            .iter()
            .filter(|_| app.request.shuffle_service)
            .filter_map(|&key| self.workers.get(key))
        {
            let ended = to_worker::Message::ApplicationEnded(ApplicationEnded { app_id: app.id.clone() });
            self.actions.push(Action::ToWorker(worker.link, ended));
        }
        self.close(app.link);
        self.completed_apps.push_back(ApplicationSummary { state, waiting_reason: None, ..app.summary(now) });
        if self.completed_apps.len() > self.settings.retained_applications {
            self.completed_apps.pop_front();
        }
    }
}
