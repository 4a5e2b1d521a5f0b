//! What an application would tell a master that knows nothing of it.

use std::collections::{BTreeMap, BTreeSet};

use crate::proto::{
    ApplicationRegistered, ExecutorState, HeldExecutor, RegisterApplication, ResumeApplication,
    from_application, to_application,
};

/// Follows both directions of an application's stream to the master, also what is sent while there is none.
#[derive(Debug)]
pub struct Claim {
    app_id: String,
    submitted_ms: i64,
    request: RegisterApplication,
    held: BTreeMap<u32, HeldExecutor>,
    next_executor_id: u32,
    workers: BTreeSet<String>,
}

impl Claim {
    pub fn new(request: RegisterApplication, registered: &ApplicationRegistered) -> Self {
        let (app_id, submitted_ms) = (registered.app_id.clone(), registered.submitted_ms);
        Self {
            app_id,
            submitted_ms,
            request,
            held: BTreeMap::new(),
            next_executor_id: 0,
            workers: BTreeSet::new(),
        }
    }

    /// An executor can reach its driver although the master died before it had told of it.
    pub fn hold(&mut self, executor: HeldExecutor) {
        self.next_executor_id = self.next_executor_id.max(executor.executor_id.saturating_add(1));
        if self.request.shuffle_service {
            self.workers.insert(executor.worker_id.clone());
        }
        self.held.insert(executor.executor_id, executor);
    }

    pub fn sent(&mut self, message: &from_application::Message) {
        match message {
            from_application::Message::RemoveExecutor(request) => {
                drop(self.held.remove(&request.executor_id))
            }
            from_application::Message::RequestExecutors(request) => {
                self.request.initial_executors = Some(request.total);
            }
            _ => {}
        }
    }

    pub fn received(&mut self, message: &to_application::Message) {
        match message {
            to_application::Message::Executor(update) => match update.state() {
                ExecutorState::Launching => self.hold(HeldExecutor {
                    executor_id: update.executor_id,
                    worker_id: update.worker_id.clone(),
                    host: update.host.clone(),
                    cores: update.cores,
                }),
                ExecutorState::Exited
                | ExecutorState::Failed
                | ExecutorState::Killed
                | ExecutorState::Lost => {
                    self.held.remove(&update.executor_id);
                }
                ExecutorState::Unspecified | ExecutorState::Running | ExecutorState::Decommissioned => {}
            },
            to_application::Message::WorkerLost(lost) => drop(self.workers.remove(&lost.worker_id)),
            _ => {}
        }
    }

    /// The first message of a new stream.
    pub fn resume(&self) -> from_application::Message {
        from_application::Message::Resume(ResumeApplication {
            app_id: self.app_id.clone(),
            application: Some(self.request.clone()),
            submitted_ms: self.submitted_ms,
            executors: self.held.values().cloned().collect(),
            next_executor_id: self.next_executor_id,
            worker_ids: self.workers.iter().cloned().collect(),
        })
    }
}
