//! Takes the driver's orders and runs tasks, one thread per core.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use firesteel_rpc::history::Metrics;
use firesteel_rpc::proto::{self, from_executor, release, task_end::Outcome, to_executor};
use firesteel_rpc::{Reassembly, pieces};
use firesteel_storage::{BlockId, traffic};
use parking_lot::{Condvar, Mutex};
use prost::Message;

use crate::{KillSwitch, Services, Stage, Task};

/// As much as a program's main thread has, so that code which works there works in a task.
const STACK_BYTES: usize = 8 << 20;

/// Runs a task to its end, catching its panics.
pub type Runner = fn(&Task) -> Outcome;

/// Sends to the driver, without blocking.
pub type Outbox = Arc<dyn Fn(from_executor::Message) + Send + Sync>;

#[derive(Default)]
struct Queue {
    /// Each with the time of its arrival.
    waiting: VecDeque<(Task, Instant)>,
    /// Waiting or running.
    unfinished: HashMap<u64, KillSwitch>,
    /// When each unfinished task that has been killed was.
    killed: HashMap<u64, Instant>,
    closed: bool,
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    wake: Condvar,
}

/// Dropping it kills its tasks and ends its threads.
pub struct Executor {
    services: Arc<Services>,
    shared: Arc<Shared>,
    arriving: Reassembly,
    stages: HashMap<u64, Arc<Stage>>,
}

impl Executor {
    pub fn start(services: Arc<Services>, runner: Runner, outbox: &Outbox) -> io::Result<Self> {
        let executor = Self {
            services,
            shared: Arc::default(),
            arriving: Reassembly::default(),
            stages: HashMap::new(),
        };
        for core in 0..executor.services.identity.cores {
            let (shared, outbox) = (executor.shared.clone(), outbox.clone());
            std::thread::Builder::new()
                .name(format!("task-{core}"))
                .stack_size(STACK_BYTES)
                .spawn(move || run_tasks(&shared, runner, &outbox))?;
        }
        Ok(executor)
    }

    /// Never blocks. An error means that the driver has broken the protocol.
    pub fn handle(&mut self, message: to_executor::Message) -> io::Result<()> {
        match message {
            to_executor::Message::Registered(_) => return Err(io::Error::other("registered a second time")),
            to_executor::Message::Stage(piece) => {
                if let Some(bytes) = self.arriving.push(piece.stage_key, piece.data, piece.last) {
                    let stage = Stage::new(proto::Stage::decode(bytes)?, &self.services);
                    self.stages.insert(piece.stage_key, Arc::new(stage));
                }
            }
            to_executor::Message::Launch(launch) => self.launch(&launch)?,
            to_executor::Message::Kill(kill) => {
                let queue = &mut *self.shared.queue.lock();
                if let Some(switch) = queue.unfinished.get(&kill.task_id) {
                    switch.kill();
                    queue.killed.entry(kill.task_id).or_insert_with(Instant::now);
                }
            }
            to_executor::Message::Release(release) => {
                release.what.into_iter().for_each(|what| self.release(what))
            }
        }
        Ok(())
    }

    /// Whether there are more tasks than cores.
    pub(crate) fn has_queue(&self) -> bool {
        self.shared.queue.lock().unfinished.len() > self.services.identity.cores as usize
    }

    /// If a task has waited for `patience`, the driver gets back all that have no core.
    pub(crate) fn hand_back_overdue(&self, patience: Duration, outbox: &Outbox) {
        let queue = &mut *self.shared.queue.lock();
        if queue.waiting.front().is_none_or(|(_, since)| since.elapsed() < patience) {
            return;
        }
        while queue.unfinished.len() > self.services.identity.cores as usize
            && let Some((task, _)) = queue.waiting.pop_back()
        {
            queue.unfinished.remove(&task.id);
            queue.killed.remove(&task.id);
            report(outbox, task.id, Outcome::HandedBack(proto::TaskHandedBack {}), None);
        }
    }

    pub(crate) fn is_killing(&self) -> bool {
        !self.shared.queue.lock().killed.is_empty()
    }

    pub(crate) fn ignoring_its_kill_for(&self, patience: Duration) -> Option<u64> {
        self.shared
            .queue
            .lock()
            .killed
            .iter()
            .find_map(|(&task, since)| (since.elapsed() >= patience).then_some(task))
    }

    fn launch(&self, launch: &proto::LaunchTask) -> io::Result<()> {
        let stage =
            self.stages.get(&launch.stage_key).ok_or_else(|| io::Error::other("a task of no known stage"))?;
        let task = Task {
            id: launch.task_id,
            partition: launch.partition,
            attempt: launch.attempt,
            stage: stage.clone(),
            services: self.services.clone(),
            kill: KillSwitch::default(),
        };
        let mut queue = self.shared.queue.lock();
        queue.unfinished.insert(task.id, task.kill.clone());
        queue.waiting.push_back((task, Instant::now()));
        drop(queue);
        self.shared.wake.notify_one();
        Ok(())
    }

    fn release(&mut self, what: release::What) {
        let services = self.services.clone();
        // Removing files and dropping users' records can take long, so it is kept off the runtime's thread.
        // They are forgotten at once, though: the next task may write the same shuffle or dataset again.
        match what {
            release::What::StageKey(key) => drop(self.stages.remove(&key)),
            release::What::ShuffleId(id) => {
                let outputs = services.shuffles.forget(id);
                in_background(move || services.shuffles.remove(outputs));
            }
            release::What::DatasetId(id) => {
                let blocks = services.blocks.remove_where(
                    |block| matches!(block, BlockId::Partition { dataset, .. } if dataset == id),
                );
                in_background(move || drop(blocks));
            }
            release::What::BroadcastId(id) => in_background(move || services.release_broadcast(id)),
        }
    }
}

fn in_background(work: impl FnOnce() + Send + 'static) {
    tokio::task::spawn_blocking(work);
}

impl Drop for Executor {
    fn drop(&mut self) {
        let mut queue = self.shared.queue.lock();
        queue.closed = true;
        queue.waiting.clear();
        queue.unfinished.values().for_each(KillSwitch::kill);
        self.shared.wake.notify_all();
    }
}

fn run_tasks(shared: &Shared, runner: Runner, outbox: &Outbox) {
    while let Some(task) = next_task(shared) {
        let started = Instant::now();
        let outcome =
            if task.kill.is_killed() { Outcome::Killed(proto::TaskKilled {}) } else { runner(&task) };
        if let Outcome::Failure(failure) = &outcome {
            tracing::info!(task = task.id, partition = task.partition, "task failed: {}", failure.message);
        }
        let mut queue = shared.queue.lock();
        queue.unfinished.remove(&task.id);
        queue.killed.remove(&task.id);
        drop(queue);
        let metrics = Some(metrics(started.elapsed(), &outcome));
        report(outbox, task.id, outcome, metrics);
    }
}

fn report(outbox: &Outbox, task_id: u64, outcome: Outcome, metrics: Option<Metrics>) {
    let encoded = proto::TaskEnd { outcome: Some(outcome), metrics }.encode_to_vec();
    for (data, last) in pieces(encoded.into()) {
        outbox(from_executor::Message::TaskEnd(proto::TaskEndPiece { task_id, data, last }));
    }
}

/// Of the task that this thread has just run.
fn metrics(took: Duration, outcome: &Outcome) -> Metrics {
    let traffic = traffic::take();
    Metrics {
        run_us: took.as_micros() as u64,
        input_bytes: traffic.input.bytes,
        input_records: traffic.input.records,
        output_bytes: traffic.output.bytes,
        output_records: traffic.output.records,
        shuffle_read_bytes: traffic.shuffle_read.bytes,
        shuffle_read_records: traffic.shuffle_read.records,
        shuffle_remote_bytes: traffic.remote_bytes,
        shuffle_wait_us: traffic.fetch_wait.as_micros() as u64,
        shuffle_write_bytes: traffic.shuffle_write.bytes,
        shuffle_write_records: traffic.shuffle_write.records,
        spilled_bytes: traffic.spilled_bytes,
        result_bytes: if let Outcome::Success(success) = outcome { success.result.len() as u64 } else { 0 },
    }
}

fn next_task(shared: &Shared) -> Option<Task> {
    let mut queue = shared.queue.lock();
    shared.wake.wait_while(&mut queue, |queue| queue.waiting.is_empty() && !queue.closed);
    queue.waiting.pop_front().map(|(task, _)| task)
}
