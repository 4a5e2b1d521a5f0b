//! Stands in for the driver, and checks every promise that the actions make.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::plan::Plan;
use crate::{
    Action, DatasetId, Event, ExecutorId, JobFailure, JobId, Outcome, Scheduler, Settings, ShuffleId,
    StageId, StageKey, StageStart, TaskId,
};

pub(super) const WAIT: Duration = Duration::from_secs(3);
pub(super) const SETTINGS: Settings =
    Settings { max_task_failures: 4, max_stage_attempts: 4, locality_wait: WAIT };

pub(super) struct Driver {
    pub(super) scheduler: Scheduler,
    pub(super) now: Duration,
    pub(super) free_cores: BTreeMap<ExecutorId, u32>,
    pub(super) running: BTreeMap<TaskId, Task>,
    /// The attempts that have started and not ended, with how many tasks each is running.
    pub(super) attempts: BTreeMap<StageKey, (StageStart, usize)>,
    /// The running jobs, with the partitions that they await by position.
    pub(super) jobs: BTreeMap<JobId, BTreeMap<usize, u32>>,
    pub(super) results: BTreeMap<JobId, Result<(), JobFailure>>,
    pub(super) log: Vec<Action>,
    accepted: BTreeSet<(StageId, u32)>,
    launches: BTreeMap<(StageId, u32), u32>,
    /// The running task of each partition that has not been told to stop.
    wanted: BTreeMap<(StageId, u32), TaskId>,
    /// Every dataset and shuffle named so far has an id below this.
    datasets: u32,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Task {
    pub(super) key: StageKey,
    pub(super) stage: StageId,
    pub(super) partition: u32,
    pub(super) executor: ExecutorId,
    pub(super) killed: bool,
}

impl Driver {
    /// Executor `n` is on host `hn`.
    pub(super) fn with_cores(cores: &[u32]) -> Self {
        Self::new(SETTINGS, cores)
    }

    pub(super) fn new(settings: Settings, cores: &[u32]) -> Self {
        let mut driver = Self {
            scheduler: Scheduler::new(settings),
            now: Duration::ZERO,
            free_cores: BTreeMap::new(),
            running: BTreeMap::new(),
            attempts: BTreeMap::new(),
            jobs: BTreeMap::new(),
            results: BTreeMap::new(),
            log: Vec::new(),
            accepted: BTreeSet::new(),
            launches: BTreeMap::new(),
            wanted: BTreeMap::new(),
            datasets: 0,
        };
        for (executor, &cores) in (0..).zip(cores) {
            driver.add_executor(executor, &format!("h{executor}"), cores);
        }
        driver
    }

    pub(super) fn send(&mut self, event: Event) -> Vec<Action> {
        let mut succeeded = None;
        if let Event::TaskEnded { task, outcome } = &event {
            succeeded =
                self.remove_task(*task).filter(|_| matches!(outcome, Outcome::Succeeded)).zip(Some(*task));
        }
        let actions = self.scheduler.handle(event, self.now);
        for action in &actions {
            self.check(action, succeeded);
        }
        assert!(
            self.scheduler.deadline().is_none_or(|deadline| deadline > self.now),
            "a deadline has passed"
        );
        self.log.extend(actions.iter().cloned());
        actions
    }

    fn check(&mut self, action: &Action, succeeded: Option<(Task, TaskId)>) {
        match *action {
            Action::StartStage(ref start) => {
                assert!(self.jobs.contains_key(&start.job), "a stage starts for a job that has ended");
                assert!(self.attempts.insert(start.key, (start.clone(), 0)).is_none());
            }
            Action::Launch { task, stage: key, partition, attempt, executor } => {
                let free = self.free_cores.get_mut(&executor).expect("the executor is alive");
                *free = free.checked_sub(1).expect("no core is booked twice");
                let (start, running) = self.attempts.get_mut(&key).expect("the attempt is under way");
                *running += 1;
                let stage = start.id;
                let launches = self.launches.entry((stage, partition)).or_default();
                assert_eq!(attempt, std::mem::replace(launches, attempt + 1));
                assert_eq!(self.wanted.insert((stage, partition), task), None, "a needless duplicate");
                self.running.insert(task, Task { key, stage, partition, executor, killed: false });
            }
            Action::Kill { task, executor } => {
                let task = self.running.get_mut(&task).expect("only running tasks are killed");
                assert_eq!((task.executor, task.killed), (executor, false));
                task.killed = true;
                self.wanted.remove(&(task.stage, task.partition));
            }
            Action::Accept { task: accepted, result } => {
                let (task, id) = succeeded.expect("a task has just succeeded");
                assert!(id == accepted && !task.killed && self.attempts.contains_key(&task.key));
                assert!(self.accepted.insert((task.stage, task.partition)), "a partition is accepted twice");
                if let Some((job, position)) = result {
                    assert_eq!(self.jobs.get_mut(&job).unwrap().remove(&position), Some(task.partition));
                }
            }
            Action::EndStage { stage } => assert_eq!(self.attempts.remove(&stage).unwrap().1, 0),
            Action::EndJob { job, ref result } => {
                let awaited = self.jobs.remove(&job).expect("a job ends once");
                assert!(result.is_err() || awaited.is_empty(), "a job succeeds without all its results");
                self.results.insert(job, result.clone());
            }
        }
    }

    fn remove_task(&mut self, id: TaskId) -> Option<Task> {
        let task = self.running.remove(&id)?;
        self.free_cores.entry(task.executor).and_modify(|free| *free += 1);
        self.attempts.get_mut(&task.key).unwrap().1 -= 1;
        if !task.killed {
            self.wanted.remove(&(task.stage, task.partition));
        }
        Some(task)
    }

    pub(super) fn add_executor(&mut self, executor: u32, host: &str, cores: u32) {
        self.free_cores.insert(ExecutorId(executor), cores);
        self.send(Event::ExecutorAdded { executor: ExecutorId(executor), host: host.to_owned(), cores });
    }

    pub(super) fn lose_executor(&mut self, executor: u32) {
        let executor = ExecutorId(executor);
        self.free_cores.remove(&executor);
        for (id, task) in self.running.clone() {
            if task.executor == executor {
                self.remove_task(id);
            }
        }
        self.send(Event::ExecutorLost { executor, reason: "exited with signal 9".to_owned() });
    }

    pub(super) fn submit(&mut self, plan: &Plan) -> JobId {
        self.submit_partitions(plan, (0..plan.partitions()).collect())
    }

    pub(super) fn submit_partitions(&mut self, plan: &Plan, partitions: Vec<u32>) -> JobId {
        let job = JobId((self.jobs.len() + self.results.len()) as u32);
        self.jobs.insert(job, partitions.iter().copied().enumerate().collect());
        self.datasets = self.datasets.max(plan.datasets.len() as u32);
        self.send(Event::JobSubmitted { job, lineage: plan.lineage(), partitions });
        job
    }

    pub(super) fn cancel(&mut self, job: JobId) {
        self.send(Event::JobCancelled { job, reason: "by request".to_owned() });
    }

    pub(super) fn store(&mut self, dataset: u32, partition: u32, executor: u32) {
        self.datasets = self.datasets.max(dataset + 1);
        self.send(Event::BlockStored {
            dataset: DatasetId(dataset),
            partition,
            executor: ExecutorId(executor),
        });
    }

    pub(super) fn evict(&mut self, dataset: u32, partition: u32, executor: u32) {
        self.send(Event::BlockDropped {
            dataset: DatasetId(dataset),
            partition,
            executor: ExecutorId(executor),
        });
    }

    pub(super) fn tick(&mut self) {
        self.now = self.scheduler.deadline().expect("something waits for time to pass");
        self.send(Event::Tick);
    }

    pub(super) fn task(&self, stage: u32, partition: u32) -> TaskId {
        self.wanted[&(StageId(stage), partition)]
    }

    pub(super) fn end(&mut self, stage: u32, partition: u32, outcome: Outcome) -> Vec<Action> {
        self.send(Event::TaskEnded { task: self.task(stage, partition), outcome })
    }

    pub(super) fn succeed(&mut self, stage: u32, partitions: &[u32]) {
        for &partition in partitions {
            self.end(stage, partition, Outcome::Succeeded);
        }
    }

    /// The stage, partition and executor of each running task that has not been told to stop, oldest first.
    pub(super) fn placed(&self) -> Vec<(u32, u32, u32)> {
        let wanted = self.running.values().filter(|task| !task.killed);
        wanted.map(|task| (task.stage.0, task.partition, task.executor.0)).collect()
    }

    /// As `placed`, without the executors.
    pub(super) fn computing(&self) -> Vec<(u32, u32)> {
        self.placed().into_iter().map(|(stage, partition, _)| (stage, partition)).collect()
    }

    pub(super) fn starts(&self) -> Vec<&StageStart> {
        let starts = self.log.iter().filter_map(|action| match action {
            Action::StartStage(start) => Some(start),
            _ => None,
        });
        starts.collect()
    }

    pub(super) fn started_stages(&self) -> Vec<u32> {
        self.starts().iter().map(|start| start.id.0).collect()
    }

    /// Lets every task succeed, until all jobs have ended.
    pub(super) fn run(&mut self) {
        while !self.jobs.is_empty() || !self.running.is_empty() {
            match self.running.first_key_value() {
                Some((&task, _)) => drop(self.send(Event::TaskEnded { task, outcome: Outcome::Succeeded })),
                None => self.tick(),
            }
        }
    }

    /// Runs the job to success, and checks that nothing is left afterwards.
    pub(super) fn complete(mut self, job: JobId) {
        self.run();
        assert_eq!(self.results[&job], Ok(()));
        self.shut_down();
    }

    pub(super) fn shut_down(mut self) {
        for id in 0..self.datasets {
            self.send(Event::ShuffleReleased { shuffle: ShuffleId(id) });
            self.send(Event::DatasetReleased { dataset: DatasetId(id) });
        }
        assert!(self.attempts.is_empty(), "an attempt never ended");
        assert!(self.scheduler.holds_only_executors(), "state is left: {:?}", self.scheduler);
    }
}

pub(super) fn failed(message: &str) -> Outcome {
    Outcome::Failed { message: message.to_owned(), permanent: false }
}

pub(super) fn corrupt(shuffle: u32, map_partition: u32) -> Outcome {
    let message = "bad checksum".to_owned();
    Outcome::FetchFailed { shuffle: ShuffleId(shuffle), map_partition, unreachable: false, message }
}

pub(super) fn unreachable(shuffle: u32, map_partition: u32) -> Outcome {
    let message = "connection refused".to_owned();
    Outcome::FetchFailed { shuffle: ShuffleId(shuffle), map_partition, unreachable: true, message }
}
