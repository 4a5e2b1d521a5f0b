//! A model of a driver's shell, around the real scheduler.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::time::Duration;

use firesteel_master::{self as master, Link};
use firesteel_rpc::Claim;
use firesteel_rpc::proto::{self, ExecutorState, from_application, to_application};
use firesteel_scheduler::{
    Action, DatasetId, Event, ExecutorId, JobId, Lineage, Outcome, Scheduler, ShuffleId, StageKey, TaskId,
};

use crate::audit::Audit;
use crate::executor::{self, Name};
use crate::network::{Happening, Network, Stream};
use crate::scenario::{self, Plan};
use crate::task::{Attempt, File, Task};
use crate::verdict::Harm;
use crate::world::{Peer, World};

#[derive(Clone, Debug)]
pub(crate) enum Input {
    Start,
    Submit,
    Tick,
    Master(Link, to_application::Message),
    MasterLost(Link),
    Resume,
    Refused,
    Executor(ExecutorId, Report),
    /// The executor's heartbeats have stayed away for too long.
    Silence(ExecutorId),
}

#[derive(Clone, Debug)]
pub(crate) enum Report {
    Hello { host: String, worker: String, cores: u32 },
    TaskEnded(TaskId, Outcome),
    Block { dataset: DatasetId, partition: u32, present: bool },
    Closed,
}

#[derive(Clone, Copy, PartialEq)]
enum Life {
    Unborn,
    Registered,
    /// Between two streams to a master.
    Adrift,
    /// No new executor will come.
    Orphaned,
    Exited,
}

pub(crate) struct Driver {
    index: usize,
    pub(crate) link: Link,
    life: Life,
    request: proto::RegisterApplication,
    claim: Option<Claim>,
    pub(crate) has_resumed: bool,
    /// The executors that a master has told it of, and those whose id two masters gave out.
    announced: BTreeSet<ExecutorId>,
    pub(crate) reused: BTreeSet<ExecutorId>,
    scheduler: Scheduler,
    pub(crate) audit: Audit,
    pub(crate) harm: Harm,
    pub(crate) plan: Plan,
    /// Its tasks fail now and then until the calm.
    pub(crate) flaky: bool,
    /// By the task that wrote each.
    pub(crate) files: BTreeMap<TaskId, File>,
    pub(crate) jobs: BTreeMap<JobId, Rc<Lineage>>,
    jobs_to_come: u32,
    submitted: u32,
    attempts: BTreeMap<StageKey, Rc<Attempt>>,
    live: BTreeSet<ExecutorId>,
    gone: BTreeSet<ExecutorId>,
    alarm: Option<Duration>,
    trace: bool,
}

impl Driver {
    pub(crate) fn new(index: usize, net: &mut Network, trace: bool) -> Self {
        let (settings, request) = scenario::application(&mut net.rng);
        if trace {
            println!("application {index}: {settings:?}");
        }
        net.after(0..10_000, Happening::Driver(index, Input::Start));
        Self {
            index,
            link: net.new_link(),
            life: Life::Unborn,
            request: proto::RegisterApplication { name: index.to_string(), ..request },
            claim: None,
            has_resumed: false,
            announced: BTreeSet::new(),
            reused: BTreeSet::new(),
            scheduler: Scheduler::new(settings.clone()),
            audit: Audit::new(settings),
            harm: Harm::default(),
            plan: Plan::random(&mut net.rng),
            flaky: net.rng.u32(..4) == 0,
            files: BTreeMap::new(),
            jobs: BTreeMap::new(),
            jobs_to_come: net.rng.u32(1..8),
            submitted: 0,
            attempts: BTreeMap::new(),
            live: BTreeSet::new(),
            gone: BTreeSet::new(),
            alarm: None,
            trace,
        }
    }

    pub(crate) fn has_exited(&self) -> bool {
        self.life == Life::Exited
    }

    pub(crate) fn is_running(&self) -> bool {
        matches!(self.life, Life::Registered | Life::Adrift | Life::Orphaned)
    }

    pub(crate) fn is_registering(&self) -> bool {
        self.life == Life::Registered && self.claim.is_none()
    }

    pub(crate) fn is_attached(&self) -> bool {
        self.life == Life::Registered && self.claim.is_some()
    }

    pub(crate) fn counts_on(&self, id: ExecutorId) -> bool {
        let goes_on = matches!(self.life, Life::Registered | Life::Adrift);
        goes_on && self.live.contains(&id) && self.announced.contains(&id) && !self.reused.contains(&id)
    }

    fn handle(&mut self, input: Input, net: &mut Network) {
        match input {
            Input::Start => {
                self.life = Life::Registered;
                self.tell_master(from_application::Message::Register(self.request.clone()), net);
                net.after(0..2000, Happening::Driver(self.index, Input::Submit));
            }
            Input::Submit => self.submit(net),
            Input::Tick => {
                if self.alarm.take_if(|due| *due <= net.now).is_some() {
                    self.step(Event::Tick, net);
                }
            }
            Input::Master(link, _) | Input::MasterLost(link)
                if link != self.link || self.life != Life::Registered => {}
            Input::Master(_, message) => self.hear_master(message, net),
            Input::MasterLost(_) => {
                self.life = Life::Adrift;
                net.after(0..2000, Happening::Driver(self.index, Input::Resume));
            }
            Input::Resume => {
                (self.life, self.has_resumed) = (Life::Registered, true);
                self.tell_master(self.claim.as_ref().unwrap().resume(), net);
            }
            Input::Refused => self.life = Life::Orphaned,
            Input::Executor(id, report) => self.hear_executor(id, report, net),
            Input::Silence(id) if self.live.contains(&id) => {
                net.note("executor timed out");
                self.detach(id, net);
            }
            Input::Silence(_) => {}
        }
        if self.life == Life::Orphaned && self.live.is_empty() {
            for job in self.jobs.keys().copied().collect::<Vec<_>>() {
                self.cancel(job, net);
            }
        }
        if self.jobs_to_come == 0 && self.jobs.is_empty() && self.audit.is_at_rest() {
            self.finish(net);
        }
    }

    fn submit(&mut self, net: &mut Network) {
        // As `build` does, it waits for the master's answer.
        if self.is_registering() {
            return net.after(1..100, Happening::Driver(self.index, Input::Submit));
        }
        let job = JobId(self.submitted);
        self.submitted += 1;
        self.jobs_to_come -= 1;
        if self.jobs_to_come > 0 {
            let pause = if net.rng.bool() { 0..500 } else { 0..15_000 };
            net.after(pause, Happening::Driver(self.index, Input::Submit));
        }
        let (lineage, partitions) = self.plan.job(&mut net.rng);
        self.jobs.insert(job, Rc::new(lineage.clone()));
        let pool = scenario::pool(&mut net.rng);
        self.step(Event::JobSubmitted { job, lineage, partitions, pool }, net);
    }

    pub(crate) fn cancel(&mut self, job: JobId, net: &mut Network) {
        self.step(Event::JobCancelled { job, reason: "by request".to_owned() }, net);
    }

    /// The program drops its handle to its last dataset, which running jobs may still use.
    pub(crate) fn drop_dataset(&mut self, net: &mut Network) {
        let Some(dropped) = self.plan.datasets.pop() else { return };
        self.plan.persisted.remove(&dropped.id);
        self.step(Event::DatasetReleased { dataset: dropped.id }, net);
        // Only the dropped dataset and its successors could shuffle its predecessor.
        if let Some(predecessor) = self.plan.datasets.last() {
            self.step(Event::ShuffleReleased { shuffle: ShuffleId(predecessor.id.0) }, net);
        }
    }

    /// Drops everything, and exits once the scheduler has nothing more to wait for.
    fn finish(&mut self, net: &mut Network) {
        while !self.plan.datasets.is_empty() {
            self.drop_dataset(net);
        }
        assert!(self.scheduler.holds_only_executors(), "state is left: {:?}", self.scheduler);
        if self.scheduler.deadline().is_none() {
            self.audit.check_the_end();
            let request = proto::UnregisterApplication { killed: false };
            self.tell_master(from_application::Message::Unregister(request), net);
            self.exit(net);
        }
    }

    pub(crate) fn exit(&mut self, net: &mut Network) {
        self.life = Life::Exited;
        net.send(Stream::ToMaster(self.link), Happening::Master(master::Event::Closed(self.link)));
        for &id in self.live.iter().chain(&self.audit.released) {
            self.tell_executor(id, executor::Input::DriverLost, net);
        }
    }

    fn hear_master(&mut self, message: to_application::Message, net: &mut Network) {
        self.claim.iter_mut().for_each(|claim| claim.received(&message));
        match message {
            to_application::Message::Executor(update) => {
                let id = ExecutorId(update.executor_id);
                self.announced.insert(id);
                match update.state() {
                    ExecutorState::Exited | ExecutorState::Failed => self.lose_executor(id, true, net),
                    ExecutorState::Killed | ExecutorState::Lost => self.lose_executor(id, false, net),
                    ExecutorState::Decommissioned => {
                        self.step(Event::ExecutorDecommissioned { executor: id }, net)
                    }
                    _ => {}
                }
            }
            to_application::Message::WorkerLost(lost) => {
                net.note("worker lost with its files");
                self.step(Event::WorkerLost { worker: lost.worker_id }, net);
            }
            to_application::Message::Removed(_) => {
                net.note("application removed");
                self.life = Life::Orphaned;
            }
            to_application::Message::Registered(registered) => {
                self.claim.get_or_insert_with(|| Claim::new(self.request.clone(), &registered));
            }
            to_application::Message::Waiting(_) => {}
        }
    }

    fn hear_executor(&mut self, executor: ExecutorId, report: Report, net: &mut Network) {
        let event = match report {
            Report::Hello { .. } if self.gone.contains(&executor) => {
                return self.tell_executor(executor, executor::Input::DriverLost, net);
            }
            Report::Hello { host, worker, cores } => {
                self.live.insert(executor);
                let held = proto::HeldExecutor {
                    executor_id: executor.0,
                    worker_id: worker.clone(),
                    host: host.clone(),
                    cores,
                };
                self.claim.iter_mut().for_each(|claim| claim.hold(held.clone()));
                Event::ExecutorAdded { executor, host, worker, cores }
            }
            Report::Closed => return self.detach(executor, net),
            // Also from executors that are gone, which the scheduler must not believe.
            Report::TaskEnded(task, outcome) => Event::TaskEnded { task, outcome },
            Report::Block { dataset, .. } if !self.plan.persisted.contains(&dataset) => return,
            Report::Block { dataset, partition, present: true } => {
                Event::BlockStored { dataset, partition, executor }
            }
            Report::Block { dataset, partition, present: false } => {
                Event::BlockDropped { dataset, partition, executor }
            }
        };
        self.step(event, net);
    }

    fn detach(&mut self, executor: ExecutorId, net: &mut Network) {
        if self.live.contains(&executor) {
            self.remove_executor(executor, false, net);
        }
        self.lose_executor(executor, true, net);
    }

    fn lose_executor(&mut self, executor: ExecutorId, caused_by_app: bool, net: &mut Network) {
        self.gone.insert(executor);
        if self.live.remove(&executor) {
            self.tell_executor(executor, executor::Input::DriverLost, net);
        }
        self.step(Event::ExecutorLost { executor, reason: "it ended".to_owned(), caused_by_app }, net);
    }

    fn step(&mut self, event: Event, net: &mut Network) {
        self.audit.hear(&event, net.now);
        let actions = self.scheduler.handle(event, net.now);
        if self.trace {
            actions.iter().for_each(|action| println!("{:>16} {action:?}", "scheduler:"));
        }
        let deadline = self.scheduler.deadline();
        self.audit.check(&actions, deadline, net);
        for action in actions {
            self.carry_out(action, net);
        }
        if let Some(due) = deadline.filter(|&due| self.alarm.is_none_or(|alarm| due < alarm)) {
            self.alarm = Some(due);
            net.at(due, Happening::Driver(self.index, Input::Tick));
        }
    }

    fn carry_out(&mut self, action: Action, net: &mut Network) {
        match action {
            Action::StartStage(start) => {
                let lineage = self.jobs[&start.job].clone();
                self.attempts.insert(start.key, Rc::new(Attempt { start, lineage }));
            }
            Action::Launch { task: id, stage, partition, executor, .. } => {
                let task = Task { id, attempt: self.attempts[&stage].clone(), partition };
                self.tell_executor(executor, executor::Input::Launch(task), net);
            }
            Action::Kill { task, executor } => self.tell_executor(executor, executor::Input::Kill(task), net),
            Action::EndStage { stage } => drop(self.attempts.remove(&stage)),
            Action::EndJob { job, result } => {
                self.jobs.remove(&job);
                self.harm.judge(&result, &self.audit.settings, net);
            }
            Action::RequestExecutors { total } => {
                let request = proto::RequestExecutors { total };
                self.tell_master(from_application::Message::RequestExecutors(request), net);
            }
            Action::ReleaseExecutor { executor } => {
                self.remove_executor(executor, true, net);
                self.live.remove(&executor);
                self.gone.insert(executor);
                // Left to the master if there is one, which would count an exit of its own accord as a failure.
                if self.life == Life::Orphaned {
                    self.tell_executor(executor, executor::Input::DriverLost, net);
                }
            }
            Action::Accept { .. } | Action::Excluded { .. } => {}
        }
    }

    fn remove_executor(&mut self, id: ExecutorId, released: bool, net: &mut Network) {
        let request = proto::RemoveExecutor { executor_id: id.0, reason: String::new(), released };
        self.tell_master(from_application::Message::RemoveExecutor(request), net);
    }

    fn tell_master(&mut self, message: from_application::Message, net: &mut Network) {
        self.claim.iter_mut().for_each(|claim| claim.sent(&message));
        if self.life == Life::Registered {
            let event = master::Event::FromApplication(self.link, message);
            net.send(Stream::ToMaster(self.link), Happening::Master(event));
        }
    }

    fn tell_executor(&self, id: ExecutorId, input: executor::Input, net: &mut Network) {
        let name = Name { app: self.index, id };
        net.send(Stream::ToExecutor(name), Happening::Executor(name, input));
    }
}

impl World {
    pub(crate) fn driver_hears(&mut self, index: usize, input: Input) {
        let driver = &mut self.drivers[index];
        match input {
            Input::Start | Input::Resume if self.master.is_none() => {
                return self.net.after(1..500, Happening::Driver(index, input));
            }
            Input::Start => drop(self.peers.insert(driver.link, Peer::Driver(index))),
            Input::Resume if driver.life != Life::Adrift => return,
            Input::Resume => {
                self.net.note(if self.only_masters_fail {
                    "application resumed with nothing else amiss"
                } else {
                    "application resumed"
                });
                driver.link = self.net.new_link();
                self.peers.insert(driver.link, Peer::Driver(index));
            }
            Input::Master(_, to_application::Message::Executor(ref update))
                if self.only_masters_fail && update.state() == ExecutorState::Lost =>
            {
                assert!(
                    !driver.counts_on(ExecutorId(update.executor_id)),
                    "a new master loses a sound executor"
                );
            }
            Input::Master(_, to_application::Message::Removed(_)) => {
                let limit = self.settings.max_executor_retries.unwrap_or(u32::MAX);
                assert!(driver.harm.losses >= limit, "the master gives up on an application too early");
            }
            Input::Executor(id, Report::Hello { .. }) if driver.has_exited() => {
                driver.tell_executor(id, executor::Input::DriverLost, &mut self.net);
            }
            _ => {}
        }
        if !driver.has_exited() {
            driver.handle(input, &mut self.net);
        }
    }
}
