//! Stands in for the driver, and checks every promise that the actions make.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::plan::Plan;
use crate::{
    Action, DatasetId, Event, ExecutorId, JobFailure, JobId, Outcome, Scheduler, Settings, ShuffleId,
    StageId, StageKey, StageStart, TaskId,
};

pub(super) const WAIT: Duration = Duration::from_secs(3);

pub(super) struct Driver {
    pub(super) scheduler: Scheduler,
    pub(super) now: Duration,
    queue_per_core: u32,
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
    /// The running tasks of each partition that have not been told to stop.
    wanted: BTreeMap<(StageId, u32), BTreeSet<TaskId>>,
    /// Every dataset and shuffle named so far has an id below this.
    datasets: u32,
    task_cpus: u32,
    speculates: bool,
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
        Self::new(Settings::default(), cores)
    }

    pub(super) fn new(settings: Settings, cores: &[u32]) -> Self {
        let mut driver = Self {
            task_cpus: settings.task_cpus,
            queue_per_core: settings.send_ahead.map_or(0, |_| crate::MAX_TASKS_AHEAD as u32),
            speculates: settings.speculation.is_some(),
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
            if let (Outcome::HandedBack, Some(task)) = (outcome, self.running.get(task)) {
                *self.launches.get_mut(&(task.stage, task.partition)).unwrap() -= 1;
            }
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
                *free = free.checked_sub(self.task_cpus).expect("no core is booked twice");
                let (start, running) = self.attempts.get_mut(&key).expect("the attempt is under way");
                *running += 1;
                let stage = start.id;
                let launches = self.launches.entry((stage, partition)).or_default();
                assert_eq!(attempt, std::mem::replace(launches, attempt + 1));
                let wanted = self.wanted.entry((stage, partition)).or_default();
                assert!(wanted.len() <= usize::from(self.speculates), "a needless duplicate");
                wanted.insert(task);
                self.running.insert(task, Task { key, stage, partition, executor, killed: false });
            }
            Action::Kill { task: id, executor } => {
                let task = self.running.get_mut(&id).expect("only running tasks are killed");
                assert_eq!((task.executor, task.killed), (executor, false));
                task.killed = true;
                self.wanted.get_mut(&(task.stage, task.partition)).unwrap().remove(&id);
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
            Action::ReleaseExecutor { executor } => {
                assert!(self.running.values().all(|task| task.executor != executor), "it is not idle");
                self.free_cores.remove(&executor).expect("an executor is released once");
            }
            Action::RequestExecutors { .. } | Action::Excluded { .. } => {}
        }
    }

    fn remove_task(&mut self, id: TaskId) -> Option<Task> {
        let task = self.running.remove(&id)?;
        self.free_cores.entry(task.executor).and_modify(|free| *free += self.task_cpus);
        self.attempts.get_mut(&task.key).unwrap().1 -= 1;
        if !task.killed {
            self.wanted.get_mut(&(task.stage, task.partition)).unwrap().remove(&id);
        }
        Some(task)
    }

    /// Its worker is named after its host.
    pub(super) fn add_executor(&mut self, executor: u32, host: &str, cores: u32) {
        self.add_executor_of(executor, host, host, cores);
    }

    pub(super) fn add_executor_of(&mut self, executor: u32, host: &str, worker: &str, cores: u32) {
        let executor = ExecutorId(executor);
        self.free_cores.insert(executor, cores * (1 + self.queue_per_core));
        self.send(Event::ExecutorAdded { executor, host: host.to_owned(), worker: worker.to_owned(), cores });
    }

    pub(super) fn lose_executor(&mut self, executor: u32) {
        self.end_executor(executor, true);
    }

    pub(super) fn end_executor(&mut self, executor: u32, caused_by_app: bool) -> Vec<Action> {
        self.free_cores.remove(&ExecutorId(executor));
        for (id, task) in self.running.clone() {
            if task.executor.0 == executor {
                self.remove_task(id);
            }
        }
        let reason = "exited with signal 9".to_owned();
        self.send(Event::ExecutorLost { executor: ExecutorId(executor), reason, caused_by_app })
    }

    pub(super) fn lose_worker(&mut self, worker: &str, live_executors: &[u32]) {
        self.send(Event::WorkerLost { worker: worker.to_owned() });
        for &executor in live_executors {
            self.end_executor(executor, false);
        }
    }

    pub(super) fn decommission(&mut self, executor: u32) -> Vec<Action> {
        self.send(Event::ExecutorDecommissioned { executor: ExecutorId(executor) })
    }

    pub(super) fn released(&self) -> Vec<u32> {
        let released = self.log.iter().filter_map(|action| match action {
            Action::ReleaseExecutor { executor } => Some(executor.0),
            _ => None,
        });
        released.collect()
    }

    /// Lets time pass, with a tick at each deadline.
    pub(super) fn wait_until(&mut self, time: Duration) {
        while self.scheduler.deadline().is_some_and(|deadline| deadline <= time) {
            self.tick();
        }
        self.now = time;
    }

    pub(super) fn submit_to(&mut self, pool: &str, plan: &Plan) -> JobId {
        self.submit_job(plan, (0..plan.partitions()).collect(), Some(pool.to_owned()))
    }

    pub(super) fn submit(&mut self, plan: &Plan) -> JobId {
        self.submit_partitions(plan, (0..plan.partitions()).collect())
    }

    pub(super) fn submit_partitions(&mut self, plan: &Plan, partitions: Vec<u32>) -> JobId {
        self.submit_job(plan, partitions, None)
    }

    fn submit_job(&mut self, plan: &Plan, partitions: Vec<u32>, pool: Option<String>) -> JobId {
        let job = JobId((self.jobs.len() + self.results.len()) as u32);
        self.jobs.insert(job, partitions.iter().copied().enumerate().collect());
        self.datasets = self.datasets.max(plan.datasets.len() as u32);
        self.send(Event::JobSubmitted { job, lineage: plan.lineage(), partitions, pool });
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

    /// The newest, if there are two.
    pub(super) fn task(&self, stage: u32, partition: u32) -> TaskId {
        *self.wanted[&(StageId(stage), partition)].last().expect("the partition is running")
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

pub(super) fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub(super) fn failed(message: &str) -> Outcome {
    Outcome::Failed { message: message.to_owned(), permanent: false }
}

pub(super) fn corrupt(shuffle: u32, map_partition: u32) -> Outcome {
    let message = "bad checksum".to_owned();
    Outcome::FetchFailed {
        shuffle: ShuffleId(shuffle),
        map_partition,
        also_lost: vec![],
        unreachable: false,
        message,
    }
}

pub(super) fn unreachable(shuffle: u32, map_partition: u32) -> Outcome {
    let message = "connection refused".to_owned();
    Outcome::FetchFailed {
        shuffle: ShuffleId(shuffle),
        map_partition,
        also_lost: vec![],
        unreachable: true,
        message,
    }
}
