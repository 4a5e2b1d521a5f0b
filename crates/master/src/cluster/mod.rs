//! The master's state machine.
//!
//! An event first changes the books, noting which workers gained room and who wants more. One scheduling pass then
//! looks at just those.

mod applications;
mod drivers;
mod executors;
mod hosted;
mod ids;
mod recovery;
mod resume;
mod schedule;
mod shortage;
mod snapshot;
#[cfg(test)]
mod tests;
mod validate;
mod workers;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::Duration;

use firesteel_rpc::proto::{
    DriverDescription, DriverStatus, from_application, from_worker, to_application, to_worker,
};
use firesteel_web::ApplicationState;
use jiff::Timestamp;

use self::applications::Application;
use self::drivers::Drivers;
pub(crate) use self::ids::is_app_id;
pub use self::ids::pause_before_leading;
use self::ids::{AppKey, Counter};
use self::recovery::Recovery;
use self::schedule::Changes;
use self::workers::{WorkerKey, Workers};
use crate::Settings;
use crate::record::{AppRecord, Record};

/// One stream to a worker or a driver, or one request. Never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Link(pub u64);

/// The time of an event.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// Since any fixed instant. Decides every time-out, so that setting the clock kills nothing.
    pub monotonic: Duration,
    /// Only for ids and for display.
    pub wall: Timestamp,
}

#[derive(Clone, Debug)]
pub enum Event {
    FromWorker(Link, from_worker::Message),
    FromApplication(Link, from_application::Message),
    /// Is answered with exactly one [`Action::Reply`].
    Request(Link, Request),
    /// Does nothing unless the application with this id is running or awaited.
    KillApplication(String),
    /// The stream ended or broke.
    Closed(Link),
    /// Due every [`Settings::tick_interval`].
    Tick,
}

#[derive(Clone, Debug)]
pub enum Request {
    SubmitDriver(DriverDescription),
    DriverStatus(String),
    KillDriver(String),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Denial {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    Unknown(String),
    #[error("{0}")]
    OverLimit(String),
    #[error("{0}")]
    TooLarge(String),
    #[error("Current state is not alive: this master is a standby. Ask the one that leads")]
    Standby,
}

/// Everything that an event has stored must be durable before any of its messages is sent.
///
/// After `Close` or `Refuse`, the link's later events must be dropped.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Save(Record),
    /// By [`Record::name`].
    Forget(String),
    ToWorker(Link, to_worker::Message),
    ToApplication(Link, to_application::Message),
    Reply(Link, Result<DriverStatus, Denial>),
    /// End the stream, after what has been sent on it.
    Close(Link),
    /// End the stream with an error that tells the peer not to try again.
    Refuse(Link, String),
}

#[derive(Clone, Copy, Debug)]
enum Peer {
    Worker(WorkerKey),
    Application(AppKey),
}

/// All that the master knows. The same events always give the same actions: no hash map is ever iterated.
#[derive(Debug)]
pub struct Cluster {
    settings: Settings,
    peers: HashMap<Link, Peer>,
    workers: Workers,
    /// In order of arrival.
    apps: BTreeMap<AppKey, Application>,
    app_ids: Counter<false>,
    /// In order of completion.
    completed_apps: VecDeque<AppRecord>,
    drivers: Drivers,
    recovery: Recovery,
    changes: Changes,
    actions: Vec<Action>,
}

impl Cluster {
    /// Takes over from the master that stored `records`. With none, it takes on whoever returns to it, and must
    /// have waited for [`pause_before_leading`].
    pub fn new(settings: Settings, records: Vec<Record>, now: Now) -> Self {
        let mut cluster = Self {
            recovery: Recovery::new(now.monotonic + settings.recovery_timeout, records.is_empty()),
            settings,
            peers: HashMap::new(),
            workers: Workers::default(),
            apps: BTreeMap::new(),
            app_ids: Counter::default(),
            completed_apps: VecDeque::new(),
            drivers: Drivers::default(),
            changes: Changes::default(),
            actions: Vec::new(),
        };
        cluster.restore(records, now);
        cluster
    }

    /// Returns what is to be done, in order.
    pub fn handle(&mut self, event: Event, now: Now) -> Vec<Action> {
        match event {
            Event::FromWorker(link, message) => self.on_worker_message(link, message, now),
            Event::FromApplication(link, message) => self.on_application_message(link, message, now),
            Event::Request(link, request) => self.on_request(link, request, now),
            Event::KillApplication(id) => self.kill_application(&id, now),
            Event::Closed(link) => self.drop_peer(link, "its connection to the master closed", now),
            Event::Tick => {
                self.expire_workers(now);
                self.forgive_failures(now);
            }
        }
        self.advance_recovery(now);
        self.schedule();
        std::mem::take(&mut self.actions)
    }

    fn on_worker_message(&mut self, link: Link, message: from_worker::Message, now: Now) {
        use from_worker::Message::{Decommission, Driver, Executor, Heartbeat, Register};
        match (self.peers.get(&link).copied(), message) {
            (None, Register(request)) => {
                if let Err(reason) = self.register_worker(link, request, now) {
                    self.refuse(link, reason, now);
                }
            }
            (Some(Peer::Worker(worker)), Heartbeat(_)) => self.workers.heard_from(worker, now),
            (Some(Peer::Worker(worker)), Executor(report)) => self.on_executor_report(worker, report, now),
            (Some(Peer::Worker(worker)), Driver(report)) => self.on_driver_report(worker, report, now),
            (Some(Peer::Worker(worker)), Decommission(_)) => self.decommission(worker),
            _ => self.refuse(link, "a worker must register first, and only once".into(), now),
        }
    }

    fn on_application_message(&mut self, link: Link, message: from_application::Message, now: Now) {
        use from_application::Message::{Register, RemoveExecutor, RequestExecutors, Resume, Unregister};
        let outcome = match (self.peers.get(&link).copied(), message) {
            (None, Register(request)) => self.register_application(link, request, now),
            (None, Resume(claim)) => self.resume_application(link, claim, now),
            (Some(Peer::Application(app)), Unregister(request)) => {
                let state =
                    if request.killed { ApplicationState::Killed } else { ApplicationState::Finished };
                return self.end_application(app, state, now);
            }
            (Some(Peer::Application(app)), RemoveExecutor(request)) => {
                return self.remove_executor(app, &request);
            }
            (Some(Peer::Application(app)), RequestExecutors(request)) => {
                return self.set_target(app, request.total);
            }
            _ => Err("an application must register first, and only once".into()),
        };
        if let Err(reason) = outcome {
            self.refuse(link, reason, now);
        }
    }

    fn on_request(&mut self, link: Link, request: Request, now: Now) {
        let id = match request {
            Request::SubmitDriver(description) => self.submit_driver(description, now),
            Request::DriverStatus(id) => Ok(id),
            Request::KillDriver(id) => {
                self.kill_driver(&id, now);
                Ok(id)
            }
        };
        // The answer tells what scheduling has made of it.
        self.schedule();
        let status = id.and_then(|id| self.driver_status(&id));
        self.actions.push(Action::Reply(link, status));
    }

    fn refuse(&mut self, link: Link, reason: String, now: Now) {
        tracing::warn!("refused a peer: {reason}");
        self.actions.push(Action::Refuse(link, reason));
        self.drop_peer(link, "it broke the protocol", now);
    }

    fn drop_peer(&mut self, link: Link, cause: &str, now: Now) {
        match self.peers.get(&link).copied() {
            Some(Peer::Worker(worker)) => self.lose_worker(worker, cause, now),
            Some(Peer::Application(app)) => self.end_application(app, ApplicationState::Finished, now),
            None => {}
        }
    }

    fn close(&mut self, link: Link) {
        self.peers.remove(&link);
        self.actions.push(Action::Close(link));
    }

    fn tell_worker(&mut self, worker: WorkerKey, message: to_worker::Message) {
        if let Some(worker) = self.workers.get(worker) {
            self.actions.push(Action::ToWorker(worker.link, message));
        }
    }
}
