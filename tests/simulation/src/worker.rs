//! A model of a worker. It checks that the master never gives it more than it has.

use std::collections::BTreeMap;
use std::time::Duration;

use firesteel_master::{Event, Link};
use firesteel_rpc::PROTOCOL_VERSION;
use firesteel_rpc::proto::{
    Decommission, ExecutorName, ExecutorReport, ExecutorState, LaunchExecutor, RegisterWorker,
    RunningExecutor, WorkerHeartbeat, from_worker, to_worker,
};
use firesteel_scheduler::ExecutorId;

use crate::executor::{self, Executor, Name};
use crate::network::{Happening, Network, Stream};
use crate::scenario::{self, LARGEST_EXECUTOR, TIMEOUT};
use crate::world::{Peer, World};

#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "few are in flight, and a box would hide them from patterns")]
pub(crate) enum Input {
    /// An operator starts a new process in the place of one that has ended.
    Start,
    Reconnect,
    Heartbeat(Link),
    Master(Link, to_worker::Message),
    Closed(Link),
    Refused(Link),
    Reap(Name, ExecutorName, ExecutorState),
}

pub(crate) struct Worker {
    pub(crate) host: String,
    cores: u32,
    memory_mb: u64,
    /// Of the process, while there is one.
    pub(crate) id: Option<String>,
    starts: u32,
    pub(crate) link: Option<Link>,
    pub(crate) frozen_until: Duration,
    decommissioned: bool,
    /// The applications whose shuffle files it serves, by id.
    pub(crate) served: BTreeMap<String, usize>,
}

impl Worker {
    pub(crate) fn new(index: usize, net: &mut Network) -> Self {
        net.after(0..3000, Happening::Worker(index, Input::Start));
        Self {
            host: scenario::host(&mut net.rng),
            cores: net.rng.u32(if index == 0 { LARGEST_EXECUTOR } else { 1 }..7),
            memory_mb: net.rng.u64(2..8) << 10,
            id: None,
            starts: 0,
            link: None,
            frozen_until: Duration::ZERO,
            decommissioned: false,
            served: BTreeMap::new(),
        }
    }
}

impl World {
    pub(crate) fn worker_hears(&mut self, index: usize, input: Input) {
        let worker = &mut self.workers[index];
        match input {
            Input::Start => {
                worker.starts += 1;
                worker.id = Some(format!("worker-{index}-{}", worker.starts));
                self.connect(index);
            }
            Input::Reconnect if worker.link.is_none() && worker.id.is_some() => {
                self.net.note("worker reconnected");
                self.connect(index);
            }
            Input::Reconnect => {}
            Input::Reap(name, known_as, state) => {
                self.end_executor(name);
                self.report(index, known_as, state);
                self.leave_if_drained(index);
            }
            Input::Heartbeat(link) | Input::Master(link, _) | Input::Closed(link) | Input::Refused(link)
                if worker.link != Some(link) => {}
            Input::Heartbeat(link) => {
                self.tell_master(index, from_worker::Message::Heartbeat(WorkerHeartbeat {}));
                self.net.at(self.net.now + TIMEOUT / 4, Happening::Worker(index, Input::Heartbeat(link)));
            }
            Input::Closed(_) => {
                worker.link = None;
                self.net.after(0..2000, Happening::Worker(index, Input::Reconnect));
            }
            Input::Refused(_) => self.end_worker(index),
            Input::Master(_, to_worker::Message::Registered(_)) => {}
            Input::Master(_, to_worker::Message::ApplicationEnded(ended)) => {
                // Its driver may go on for a while, if only its stream to the master has broken.
                if let Some(app) = worker.served.remove(&ended.app_id) {
                    assert!(
                        !self.peers.contains_key(&self.drivers[app].link) || self.drivers[app].has_resumed,
                        "a running application loses its files"
                    );
                    self.drivers[app].harm.losses += 1;
                }
            }
            Input::Master(_, to_worker::Message::Launch(launch)) => self.launch(index, launch),
            Input::Master(_, to_worker::Message::Kill(known_as)) => self.kill(index, known_as),
            Input::Master(_, other) => panic!("the master has no reason for {other:?}"),
        }
    }

    fn connect(&mut self, index: usize) {
        if self.master.is_none() {
            return self.net.after(1..500, Happening::Worker(index, Input::Reconnect));
        }
        let link = self.net.new_link();
        self.peers.insert(link, Peer::Worker(index));
        let running = self.executors_of(index).map(|(_, executor)| executor).filter(|it| !it.killed);
        let executors = running
            .map(|it| RunningExecutor {
                name: Some(it.known_as.clone()),
                cores: it.cores,
                memory_mb: it.memory_mb,
            })
            .collect();
        let worker = &mut self.workers[index];
        worker.link = Some(link);
        let request = RegisterWorker {
            protocol_version: PROTOCOL_VERSION,
            worker_id: worker.id.clone().unwrap(),
            address: format!("{}:{}", worker.host, 7078 + index),
            web_port: 8081,
            cores: worker.cores,
            memory_mb: worker.memory_mb,
            executors,
            drivers: Vec::new(),
            decommissioned: worker.decommissioned,
            served_app_ids: worker.served.keys().cloned().collect(),
        };
        self.tell_master(index, from_worker::Message::Register(request));
        self.net.at(self.net.now + TIMEOUT / 4, Happening::Worker(index, Input::Heartbeat(link)));
    }

    fn launch(&mut self, index: usize, launch: LaunchExecutor) {
        let request = launch.application.unwrap();
        let name = Name { app: request.name.parse().unwrap(), id: ExecutorId(launch.executor_id) };
        let known_as = ExecutorName { app_id: launch.app_id, executor_id: launch.executor_id };
        // A new master may give out an id that the old one used in its last breath. The driver admits only one.
        if !self.launched.insert(name) {
            assert!(
                self.net.tally.contains_key("master crashed") || self.drivers[name.app].has_resumed,
                "{name:?} is launched twice"
            );
            self.net.note("executor id reused");
            self.drivers[name.app].harm.losses += 1;
            self.drivers[name.app].reused.insert(name.id);
            return self.report(index, known_as, ExecutorState::Exited);
        }
        if request.shuffle_service {
            self.workers[index].served.insert(known_as.app_id.clone(), name.app);
        }
        let worker = &self.workers[index];
        let (cores, memory_mb) = (launch.cores, request.executor_memory_mb);
        let executor = Executor::new(known_as.clone(), index, worker.id.clone().unwrap(), cores, memory_mb);
        self.executors.insert(name, executor);

        let kept = || self.executors_of(index).map(|(_, executor)| executor).filter(|it| !it.killed);
        assert!(kept().map(|it| it.cores).sum::<u32>() <= worker.cores, "the master books a core twice");
        assert!(
            kept().map(|it| it.memory_mb).sum::<u64>() <= worker.memory_mb,
            "the master books memory twice"
        );
        self.report(index, known_as, ExecutorState::Running);
        self.net.after(10..1500, Happening::Executor(name, executor::Input::Start));
    }

    fn kill(&mut self, index: usize, known_as: ExecutorName) {
        let mut processes = self.executors.iter_mut();
        if let Some((&name, executor)) = processes.find(|(_, executor)| executor.known_as == known_as) {
            let driver = &self.drivers[name.app];
            if driver.reused.contains(&name.id) && executor.worker != index {
                return;
            }
            assert_eq!(executor.worker, index, "a kill goes to the wrong worker");
            assert!(!(self.only_masters_fail && driver.counts_on(name.id)), "a new master kills {name:?}");
            executor.killed = true;
            self.net
                .after(0..200, Happening::Worker(index, Input::Reap(name, known_as, ExecutorState::Killed)));
        }
    }

    fn report(&mut self, index: usize, name: ExecutorName, state: ExecutorState) {
        let report = ExecutorReport { name: Some(name), state: state.into(), message: String::new() };
        if let Some(link) = self.workers[index].link {
            let event = Event::FromWorker(link, from_worker::Message::Executor(report));
            self.net.send_repeating(Stream::ToMaster(link), Happening::Master(event));
        }
    }

    pub(crate) fn decommission(&mut self, index: usize) {
        self.workers[index].decommissioned = true;
        self.count_loss();
        self.tell_master(index, from_worker::Message::Decommission(Decommission {}));
        self.leave_if_drained(index);
    }

    fn leave_if_drained(&mut self, index: usize) {
        if self.workers[index].decommissioned && self.executors_of(index).next().is_none() {
            self.net.note("worker left when drained");
            self.end_worker(index);
        }
    }

    fn tell_master(&mut self, index: usize, message: from_worker::Message) {
        if let Some(link) = self.workers[index].link {
            self.net.send(Stream::ToMaster(link), Happening::Master(Event::FromWorker(link, message)));
        }
    }

    pub(crate) fn executors_of(&self, index: usize) -> impl Iterator<Item = (Name, &Executor)> {
        let all = self.executors.iter().map(|(&name, executor)| (name, executor));
        all.filter(move |(_, executor)| executor.worker == index)
    }

    /// The process ends, and its executors and files with it.
    pub(crate) fn end_worker(&mut self, index: usize) {
        for name in self.executors_of(index).map(|(name, _)| name).collect::<Vec<_>>() {
            self.end_executor(name);
        }
        self.count_loss();
        let worker = &mut self.workers[index];
        (worker.id, worker.decommissioned) = (None, false);
        worker.served.clear();
        if let Some(link) = worker.link.take() {
            self.net.send(Stream::ToMaster(link), Happening::Master(Event::Closed(link)));
        }
        self.net.after(100..15_000, Happening::Worker(index, Input::Start));
    }
}
