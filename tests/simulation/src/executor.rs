//! A model of an executor process.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use firesteel_rpc::proto::{ExecutorName, ExecutorState};
use firesteel_scheduler::{DatasetId, ExecutorId, Outcome, TaskId};

use crate::driver::{self, Report};
use crate::network::{Happening, Stream};
use crate::task::Task;
use crate::worker;
use crate::world::World;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name {
    pub(crate) app: usize,
    pub(crate) id: ExecutorId,
}

#[derive(Clone, Debug)]
pub(crate) enum Input {
    Start,
    Launch(Task),
    Kill(TaskId),
    Finish(TaskId),
    DriverLost,
}

pub(crate) struct Executor {
    pub(crate) known_as: ExecutorName,
    pub(crate) worker: usize,
    pub(crate) worker_id: String,
    pub(crate) cores: u32,
    pub(crate) memory_mb: u64,
    pub(crate) started: bool,
    /// Its worker has signalled it.
    pub(crate) killed: bool,
    pub(crate) frozen_until: Duration,
    /// Most of its tasks fail until the calm.
    pub(crate) sick: bool,
    pub(crate) blocks: BTreeSet<(DatasetId, u32)>,
    tasks: BTreeMap<TaskId, Task>,
}

impl Executor {
    pub(crate) fn new(
        known_as: ExecutorName,
        worker: usize,
        worker_id: String,
        cores: u32,
        memory_mb: u64,
    ) -> Self {
        Self {
            known_as,
            worker,
            worker_id,
            cores,
            memory_mb,
            started: false,
            killed: false,
            frozen_until: Duration::ZERO,
            sick: false,
            blocks: BTreeSet::new(),
            tasks: BTreeMap::new(),
        }
    }
}

impl World {
    pub(crate) fn executor_hears(&mut self, name: Name, input: Input) {
        let Some(executor) = self.executors.get_mut(&name) else { return };
        match input {
            Input::Start => {
                executor.started = true;
                let host = self.workers[executor.worker].host.clone();
                let hello = Report::Hello { host, worker: executor.worker_id.clone(), cores: executor.cores };
                self.tell_driver(name, hello);
            }
            Input::Launch(task) => {
                let settings = &self.drivers[name.app].audit.settings;
                if (executor.tasks.len() as u32 + 1) * settings.task_cpus > executor.cores {
                    assert!(
                        settings.send_ahead.is_some(),
                        "{name:?} is sent more tasks than it has cores for"
                    );
                    self.net.note("task sent ahead");
                    if self.net.rng.u32(..4) == 0 {
                        return self.tell_driver(name, Report::TaskEnded(task.id, Outcome::HandedBack));
                    }
                }
                let takes = if self.net.rng.u32(..15) == 0 { 3000..15_000 } else { 20..1000 };
                self.net.after(takes, Happening::Executor(name, Input::Finish(task.id)));
                executor.tasks.insert(task.id, task);
            }
            // Half of the tasks do not notice, and run to their end.
            Input::Kill(task) => {
                if self.net.rng.bool() && executor.tasks.remove(&task).is_some() {
                    self.tell_driver(name, Report::TaskEnded(task, Outcome::Killed));
                }
            }
            Input::Finish(id) => {
                if let Some(task) = executor.tasks.remove(&id) {
                    let outcome = self.compute(name, &task);
                    self.tell_driver(name, Report::TaskEnded(id, outcome));
                }
            }
            Input::DriverLost => self.exit(name, ExecutorState::Exited),
        }
    }

    pub(crate) fn tell_driver(&mut self, name: Name, report: Report) {
        let happening = Happening::Driver(name.app, driver::Input::Executor(name.id, report));
        self.net.send_repeating(Stream::FromExecutor(name), happening);
    }

    /// The process ends by itself, and its worker notices.
    pub(crate) fn exit(&mut self, name: Name, state: ExecutorState) {
        if let Some(Executor { worker, known_as, .. }) = self.end_executor(name) {
            self.net.after(0..50, Happening::Worker(worker, worker::Input::Reap(name, known_as, state)));
        }
    }

    pub(crate) fn end_executor(&mut self, name: Name) -> Option<Executor> {
        let executor = self.executors.remove(&name)?;
        let driver = &mut self.drivers[name.app];
        if !(executor.killed && driver.audit.released.contains(&name.id)) {
            driver.harm.losses += 1;
        }
        if executor.started {
            self.tell_driver(name, Report::Closed);
        }
        Some(executor)
    }
}
