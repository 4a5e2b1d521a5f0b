//! Writes down what the application does, for its pages, its history and its progress bars.

mod bars;
mod jobs;
mod resources;
mod tasks;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use firesteel_conf::{Conf, keys};
use firesteel_history::{Application, Batch, History, Retention, Status};
use firesteel_rpc::{RELEASE, user_name};
use firesteel_scheduler::{Action, DatasetId, Scheduler, StageKey, TaskId};
use parking_lot::{Mutex, MutexGuard};

use self::bars::Bars;
use super::event_loop::Jobs;

/// Of a message about a failure.
const MAX_MESSAGE_BYTES: usize = 4 << 10;

/// The history, and the clock that it goes by.
#[derive(Clone)]
pub(super) struct Journal {
    pub(super) history: Arc<Mutex<History>>,
    started: Instant,
}

impl Journal {
    /// The caller fills in where the application runs.
    pub(super) fn new(conf: &Conf, name: String) -> Self {
        let mut history = History::default();
        *history.edit_application() = Application {
            name,
            user: user_name(),
            started_ms: SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or(Duration::ZERO).as_millis()
                as i64,
            release: RELEASE.to_owned(),
            settings: conf.redacted().map(|(key, value)| (key.to_owned(), value.to_owned())).collect(),
            retention: Some(Retention {
                jobs: conf.get(&keys::UI_RETAINED_JOBS),
                stages: conf.get(&keys::UI_RETAINED_STAGES),
                tasks: conf.get(&keys::UI_RETAINED_TASKS),
            }),
            ..Application::default()
        };
        Self { history: Arc::new(Mutex::new(history)), started: Instant::now() }
    }

    /// With its clock set.
    pub(super) fn open(&self) -> MutexGuard<'_, History> {
        let mut history = self.history.lock();
        history.now_us = self.started.elapsed().as_micros() as u64;
        history
    }
}

pub(super) struct Recorder {
    journal: Journal,
    bars: Option<Bars>,
    task_cpus: u32,
    /// Of the executors that are alive.
    slots: u32,
    attempts: HashMap<StageKey, jobs::OpenAttempt>,
    running: HashMap<TaskId, tasks::Running>,
    cached: HashMap<DatasetId, resources::Blocks>,
}

impl Recorder {
    /// `None` if nobody would look. Must be called on the runtime.
    pub(super) fn new(conf: &Conf, journal: Journal, has_readers: bool) -> Option<Self> {
        let bars = conf.get(&keys::SHOW_PROGRESS).then(|| Bars::on_terminal(&journal)).flatten();
        (has_readers || bars.is_some()).then(|| Self {
            journal,
            bars,
            task_cpus: conf.get(&keys::TASK_CPUS),
            slots: 0,
            attempts: HashMap::new(),
            running: HashMap::new(),
            cached: HashMap::new(),
        })
    }

    /// Before the actions are carried out, so that whoever sees a job return finds it in the history too.
    pub(super) fn observe(&mut self, actions: &[Action], scheduler: &Scheduler, jobs: &Jobs) {
        // First, since a job's end says why its stages ended.
        for action in actions {
            if let Action::EndJob { job, result } = action {
                self.end_job(*job, result);
            }
        }
        for action in actions {
            match *action {
                Action::StartStage(ref start) => self.start_attempt(start, scheduler, jobs),
                Action::Launch { task, stage, partition, attempt, executor } => {
                    self.launch(task, stage, partition, attempt, executor);
                }
                Action::EndStage { stage } => self.end_attempt(stage),
                _ => {}
            }
        }
    }

    pub(super) fn add_batch(&self, batch: Batch) {
        self.journal.open().add_batch(batch);
    }

    /// Only the first call counts.
    pub(super) fn finish(&mut self, status: Status, reason: &str) {
        let mut history = self.journal.open();
        if history.application().ended_us.is_none() {
            let unfinished = history.jobs.values().filter(|job| job.ended_us.is_none());
            for id in unfinished.map(|job| job.id).collect::<Vec<_>>() {
                history.jobs.edit(id).into_iter().for_each(|job| job.failure = first_line(reason));
            }
            history.conclude(Status::Killed);
            history.edit_application().set_status(status);
            self.attempts.clear();
            self.running.clear();
        }
        self.bars.iter().for_each(|bars| bars.remove_ended(&history));
    }
}

fn clipped(message: &str) -> String {
    let end = message.floor_char_boundary(MAX_MESSAGE_BYTES);
    format!("{}{}", &message[..end], if end < message.len() { "…" } else { "" })
}

/// What follows may be the end of a log, which takes more clearance to read than a history.
fn first_line(message: &str) -> String {
    clipped(message.lines().next().unwrap_or_default())
}
