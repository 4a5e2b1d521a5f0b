//! The real master, the models around it, and the loop that runs them.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use fastrand::Rng;
use firesteel_master::{Action, Cluster, Event, Link, Now, Settings};
use firesteel_rpc::proto::to_application;
use jiff::Timestamp;

use crate::driver::{self, Driver};
use crate::executor::{Executor, Name};
use crate::grants::Grants;
use crate::network::{Happening, Network, Stream, Tally};
use crate::scenario::{self, TIMEOUT};
use crate::worker::{self, Worker};

/// Far more than any run takes that makes progress.
const LONGEST_RUN: Duration = Duration::from_secs(2 * 3600);
const MOST_STEPS: u64 = 200_000;

#[derive(Clone, Copy)]
pub(crate) enum Peer {
    Worker(usize),
    Driver(usize),
}

pub(crate) struct World {
    pub(crate) net: Network,
    /// While there is one.
    pub(crate) master: Option<Cluster>,
    pub(crate) settings: Settings,
    /// Absent with no recovery mode.
    pub(crate) store: Option<BTreeMap<String, Vec<u8>>>,
    pub(crate) grants: Grants,
    /// Masters are all that fails in this run, so no application may lose an executor to them.
    pub(crate) only_masters_fail: bool,
    /// Every executor that there has been.
    pub(crate) launched: BTreeSet<Name>,
    /// The links that the master has not closed.
    pub(crate) peers: BTreeMap<Link, Peer>,
    pub(crate) workers: Vec<Worker>,
    /// The processes that exist.
    pub(crate) executors: BTreeMap<Name, Executor>,
    pub(crate) drivers: Vec<Driver>,
    /// The mean time between faults, in milliseconds.
    pub(crate) fault_interval: u64,
    trace: bool,
}

impl World {
    pub(crate) fn new(seed: u64, trace: bool) -> Self {
        let mut net = Network::new(Rng::with_seed(seed));
        let settings = scenario::master_settings(&mut net.rng);
        let workers = (0..net.rng.usize(1..6)).map(|index| Worker::new(index, &mut net)).collect();
        let drivers = (0..net.rng.usize(1..4)).map(|index| Driver::new(index, &mut net, trace)).collect();
        net.at(Duration::ZERO, Happening::Master(Event::Tick));
        net.after(0..5000, Happening::Fault);
        let mut world = Self {
            master: None,
            settings,
            store: net.rng.bool().then(BTreeMap::new),
            only_masters_fail: net.rng.u32(..8) == 0,
            launched: BTreeSet::new(),
            grants: Grants::default(),
            peers: BTreeMap::new(),
            workers,
            executors: BTreeMap::new(),
            drivers,
            fault_interval: net.rng.choice([500, 2000, 5000, 20_000]).unwrap(),
            net,
            trace,
        };
        world.start_master();
        world
    }

    pub(crate) fn run(mut self) -> Tally {
        self.run_until("an application hangs", |world| world.drivers.iter().all(Driver::has_exited));
        self.run_until("an executor outlives its application", |world| world.executors.is_empty());
        self.run_until("the master keeps an application or its cores", |world| {
            let Some(books) = world.master.as_ref().map(|master| master.snapshot(world.now())) else {
                return false;
            };
            books.active_apps.is_empty()
                && books.workers.iter().all(|worker| worker.cores_used == 0 && worker.memory_used_mb == 0)
        });
        self.run_until("a worker keeps an application's files", |world| {
            world.workers.iter().all(|worker| worker.served.is_empty())
        });
        self.net.tally
    }

    fn run_until(&mut self, otherwise: &str, is_done: impl Fn(&Self) -> bool) {
        let mut steps = 0;
        while !is_done(self) {
            assert!(self.net.now < LONGEST_RUN && steps < MOST_STEPS, "{otherwise}");
            self.step();
            steps += 1;
        }
        *self.net.tally.entry("steps").or_default() += steps;
    }

    fn step(&mut self) {
        let happening = self.net.next();
        let thaw = match &happening {
            Happening::Worker(index, _) => self.workers[*index].frozen_until,
            Happening::Executor(name, _) => {
                self.executors.get(name).map_or(Duration::ZERO, |it| it.frozen_until)
            }
            _ => Duration::ZERO,
        };
        if thaw > self.net.now {
            return self.net.at(thaw, happening);
        }
        if self.trace {
            println!("{:>12.6} {happening:?}", self.net.now.as_secs_f64());
        }
        match happening {
            Happening::Master(event) => self.master_hears(event),
            Happening::Worker(index, input) => self.worker_hears(index, input),
            Happening::Executor(name, input) => self.executor_hears(name, input),
            Happening::Driver(index, input) => self.driver_hears(index, input),
            Happening::Fault => self.cause_fault(),
            Happening::NewMaster => self.start_master(),
        }
    }

    pub(crate) fn now(&self) -> Now {
        Now { monotonic: self.net.now, wall: Timestamp::UNIX_EPOCH + self.net.now }
    }

    fn master_hears(&mut self, event: Event) {
        let is_tick = matches!(event, Event::Tick);
        match &event {
            Event::FromWorker(link, _)
            | Event::FromApplication(link, _)
            | Event::Request(link, _)
            | Event::Closed(link) => {
                if !self.peers.contains_key(link) {
                    return;
                }
            }
            Event::KillApplication(_) => {}
            Event::Tick => self.net.at(self.net.now + TIMEOUT / 4, Happening::Master(Event::Tick)),
        }
        let now = self.now();
        let Some(master) = &mut self.master else { return };
        self.grants.hear(&event);
        for action in master.handle(event, now) {
            if self.trace {
                println!("{:>16} {action:?}", "master:");
            }
            self.grants.check(&action);
            let link = match &action {
                Action::Save(record) => {
                    self.store.as_mut().map(|store| store.insert(record.name(), record.encode().unwrap()));
                    continue;
                }
                Action::Forget(name) => {
                    self.store.as_mut().map(|store| store.remove(name));
                    continue;
                }
                Action::ToWorker(link, _)
                | Action::ToApplication(link, _)
                | Action::Reply(link, _)
                | Action::Close(link)
                | Action::Refuse(link, _) => *link,
            };
            let peer = *self.peers.get(&link).expect("the master uses a link that it has closed");
            if matches!(action, Action::Close(_) | Action::Refuse(..)) {
                self.peers.remove(&link);
            }
            self.forward(link, peer, action, is_tick);
        }
    }

    fn forward(&mut self, link: Link, peer: Peer, action: Action, is_tick: bool) {
        let happening = match (action, peer) {
            (Action::ToWorker(_, message), Peer::Worker(index)) => {
                Happening::Worker(index, worker::Input::Master(link, message))
            }
            (Action::Close(_), Peer::Worker(index)) => {
                if is_tick {
                    self.net.note("worker timed out");
                }
                self.count_loss();
                Happening::Worker(index, worker::Input::Closed(link))
            }
            (Action::Refuse(..), Peer::Worker(index)) => {
                Happening::Worker(index, worker::Input::Refused(link))
            }
            (Action::ToApplication(_, message), Peer::Driver(index)) => {
                let is_first = matches!(message, to_application::Message::Registered(_));
                let happening = Happening::Driver(index, driver::Input::Master(link, message));
                if is_first {
                    return self.net.send(Stream::FromMaster(link), happening);
                }
                return self.net.send_repeating(Stream::FromMaster(link), happening);
            }
            (Action::Close(_), Peer::Driver(index)) => {
                Happening::Driver(index, driver::Input::MasterLost(link))
            }
            (Action::Refuse(..), Peer::Driver(index)) => Happening::Driver(index, driver::Input::Refused),
            (action, _) => panic!("the master has no reason for {action:?}"),
        };
        self.net.send(Stream::FromMaster(link), happening);
    }

    /// A blow to a worker may hit any application, since map outputs can outlive executors.
    pub(crate) fn count_loss(&mut self) {
        self.drivers.iter_mut().for_each(|driver| driver.harm.losses += 1);
    }
}
