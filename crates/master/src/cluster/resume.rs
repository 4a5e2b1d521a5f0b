//! An application that returns after losing its stream, to the same master or another.

use std::collections::BTreeSet;

use firesteel_rpc::proto::{
    ExecutorState, ExecutorUpdate, HeldExecutor, ResumeApplication, WorkerLost, to_application,
};
use firesteel_web::ApplicationState;

use super::executors::{Executor, ExecutorKey, Failures};
use super::ids::AppKey;
use super::recovery::Holdings;
use super::workers::WorkerKey;
use super::{Action, Cluster, Link, Now, validate};
use crate::record::Record;

impl Cluster {
    pub(super) fn resume_application(
        &mut self,
        link: Link,
        claim: ResumeApplication,
        now: Now,
    ) -> Result<(), String> {
        let key = AppKey::of(&claim.app_id).ok_or("the application's id is malformed")?;
        validate::claim(&claim)?;
        let request = claim.application.unwrap_or_default();
        validate::application(&request, None)?;
        if self.apps.get(&key).is_some_and(|app| app.request.driver_address != request.driver_address) {
            return Err(format!("a restarted master has given the id {key} to another application"));
        }
        self.revive(&claim.app_id)?;
        tracing::info!("{key} is back, with {} executors", claim.executors.len());

        let mut next_id = claim.next_executor_id;
        let Holdings { mut executors, servers } = match self.apps.remove(&key) {
            // It saw its stream break before we did.
            Some(former) => {
                self.close(former.link);
                next_id = next_id.max(former.executors_launched);
                Holdings { executors: former.executors, servers: former.workers }
            }
            None => self.recovery.unclaimed.remove(&key).unwrap_or_default(),
        };
        self.app_ids.pass(key);
        let first = self.actions.len();
        let record = self.admit(key, link, request, claim.submitted_ms, now);
        if self.recovery.apps.remove(&key).is_none() {
            self.actions.push(Action::Save(Record::Application(record)));
        }

        let Some(app) = self.apps.get_mut(&key) else { return Ok(()) };
        app.expected = claim.executors.into_iter().map(|held| (held.executor_id, held)).collect();
        app.cores = app.expected.values().map(|held| held.cores).sum();
        app.executors_launched = executors
            .keys()
            .chain(app.expected.keys())
            .fold(next_id, |next, id| next.max(id.saturating_add(1)));
        app.workers = servers;
        let counted_on: BTreeSet<_> =
            app.expected.values().map(|held| held.worker_id.clone()).chain(claim.worker_ids).collect();

        let wanted: Vec<_> = executors
            .extract_if(.., |&id, it| self.is_expected(ExecutorKey { app: key, id }, it.worker))
            .collect();
        wanted.into_iter().for_each(|(id, executor)| self.adopt(ExecutorKey { app: key, id }, executor));
        self.dismiss_executors(key, executors);
        for id in counted_on {
            match self.workers.find(&id) {
                None if self.recovery.worker_may_return(&id) => {
                    self.recovery.dependants.entry(id).or_default().apps.insert(key);
                }
                worker => {
                    self.settle_expectations(key, &id, worker, "it ended while its driver had no master")
                }
            }
        }
        self.confirm(key, first);
        Ok(())
    }

    /// A broken stream is taken for the death of its driver. That verdict can be undone; no other can.
    fn revive(&mut self, id: &str) -> Result<(), String> {
        let Some(position) = self.completed_apps.iter().position(|app| app.id == id) else { return Ok(()) };
        match self.completed_apps[position].end.as_ref().map(|end| end.state) {
            Some(ApplicationState::Killed) => Err("it has been killed".into()),
            Some(ApplicationState::Failed) => Err("its executors kept failing: see the master's log".into()),
            _ => {
                self.completed_apps.remove(position);
                Ok(())
            }
        }
    }

    pub(super) fn is_expected(&self, key: ExecutorKey, worker: WorkerKey) -> bool {
        let held = self.apps.get(&key.app).and_then(|app| app.expected.get(&key.id));
        held.zip(self.workers.get(worker)).is_some_and(|(held, worker)| held.worker_id == worker.id)
    }

    /// Gives an application an executor that it expects, and that is booked on its worker already.
    pub(super) fn adopt(&mut self, key: ExecutorKey, executor: Executor) {
        let Some(app) = self.apps.get_mut(&key.app) else { return };
        let Some(held) = app.expected.remove(&key.id) else { return };
        let (worker, is_running) = (executor.worker, executor.running_since.is_some());
        app.cores = app.cores - held.cores + executor.size.cores;
        app.workers.insert(worker);
        app.executors.insert(key.id, executor);
        // The driver may have missed either.
        if is_running {
            self.report_executor(key, ExecutorState::Running);
        }
        if self.workers.get(worker).is_some_and(|worker| worker.decommissioned) {
            self.report_executor(key, ExecutorState::Decommissioned);
        }
    }

    /// All that a worker has is known now, or it is dead: whatever else the application expects of it is lost.
    pub(super) fn settle_expectations(
        &mut self,
        key: AppKey,
        worker_id: &str,
        worker: Option<WorkerKey>,
        why: &str,
    ) {
        let Some(app) = self.apps.get(&key) else { return };
        if app.request.shuffle_service && worker.is_none_or(|worker| !app.workers.contains(&worker)) {
            let lost = to_application::Message::WorkerLost(WorkerLost { worker_id: worker_id.to_owned() });
            self.actions.push(Action::ToApplication(app.link, lost));
        }
        let lost =
            app.expected.values().filter(|held| held.worker_id == worker_id).map(|held| held.executor_id);
        for id in lost.collect::<Vec<_>>() {
            self.stop_expecting(ExecutorKey { app: key, id }, why);
        }
    }

    /// Does nothing unless the executor is expected. If its worker reports it later, it is killed.
    pub(super) fn stop_expecting(&mut self, key: ExecutorKey, why: &str) {
        let Some(app) = self.apps.get_mut(&key.app) else { return };
        let Some(HeldExecutor { executor_id, worker_id, host, cores }) = app.expected.remove(&key.id) else {
            return;
        };
        app.cores -= cores;
        // As with any executor that is lost.
        app.failures = Failures::default();
        let (state, message) = (ExecutorState::Lost.into(), why.to_owned());
        let update = ExecutorUpdate { executor_id, state, worker_id, host, cores, message };
        self.actions.push(Action::ToApplication(app.link, to_application::Message::Executor(update)));
        self.changes.apps.insert(key.app);
    }
}
