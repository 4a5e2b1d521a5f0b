//! The master's state machine.
//!
//! An event first changes the books, noting which workers gained room and which applications want more.
//! One scheduling pass then looks at just those.

mod applications;
mod executors;
mod schedule;
mod shortage;
#[cfg(test)]
mod tests;
mod validate;
mod workers;

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::Duration;

use firesteel_rpc::proto::{from_application, from_worker, to_application, to_worker};
use firesteel_web::{ApplicationState, ApplicationSummary, MasterSnapshot};
use jiff::Timestamp;

use self::applications::{AppKey, Application};
use self::schedule::Changes;
use self::workers::{WorkerKey, Workers};
use crate::Settings;

/// One stream to a worker or a driver. Never reused.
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
    /// The stream ended or broke.
    Closed(Link),
    /// Due every [`Settings::tick_interval`].
    Tick,
}

/// After `Close` or `Refuse`, the link's later events must be dropped.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    ToWorker(Link, to_worker::Message),
    ToApplication(Link, to_application::Message),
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
    apps_registered: u64,
    completed_apps: VecDeque<ApplicationSummary>,
    changes: Changes,
    actions: Vec<Action>,
}

impl Cluster {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            peers: HashMap::new(),
            workers: Workers::default(),
            apps: BTreeMap::new(),
            apps_registered: 0,
            completed_apps: VecDeque::new(),
            changes: Changes::default(),
            actions: Vec::new(),
        }
    }

    /// Returns what is to be done, in order.
    pub fn handle(&mut self, event: Event, now: Now) -> Vec<Action> {
        match event {
            Event::FromWorker(link, message) => self.on_worker_message(link, message, now),
            Event::FromApplication(link, message) => self.on_application_message(link, message, now),
            Event::Closed(link) => self.drop_peer(link, "its connection to the master closed", now),
            Event::Tick => {
                self.expire_workers(now);
                self.forgive_failures(now);
            }
        }
        self.schedule();
        std::mem::take(&mut self.actions)
    }

    pub fn snapshot(&self, now: Now) -> MasterSnapshot {
        MasterSnapshot {
            url: self.settings.address.master_url(),
            workers: self.workers.summaries(),
            active_apps: self.apps.values().map(|app| app.summary(now)).collect(),
            completed_apps: self.completed_apps.iter().cloned().collect(),
        }
    }

    fn on_worker_message(&mut self, link: Link, message: from_worker::Message, now: Now) {
        use from_worker::Message::{Decommission, Executor, Heartbeat, Register};
        match (self.peers.get(&link).copied(), message) {
            (None, Register(request)) => {
                if let Err(reason) = self.register_worker(link, request, now) {
                    self.refuse(link, reason, now);
                }
            }
            (Some(Peer::Worker(worker)), Heartbeat(_)) => self.workers.heard_from(worker, now),
            (Some(Peer::Worker(worker)), Executor(report)) => self.on_executor_report(worker, report, now),
            (Some(Peer::Worker(worker)), Decommission(_)) => self.decommission(worker),
            _ => self.refuse(link, "a worker must register first, and only once".into(), now),
        }
    }

    fn on_application_message(&mut self, link: Link, message: from_application::Message, now: Now) {
        use from_application::Message::{Register, RemoveExecutor, RequestExecutors, Unregister};
        match (self.peers.get(&link).copied(), message) {
            (None, Register(request)) => {
                if let Err(reason) = self.register_application(link, request, now) {
                    self.refuse(link, reason, now);
                }
            }
            (Some(Peer::Application(app)), Unregister(request)) => {
                let state =
                    if request.killed { ApplicationState::Killed } else { ApplicationState::Finished };
                self.end_application(app, state, now);
            }
            (Some(Peer::Application(app)), RemoveExecutor(request)) => self.remove_executor(app, &request),
            (Some(Peer::Application(app)), RequestExecutors(request)) => self.set_target(app, request.total),
            _ => self.refuse(link, "an application must register first, and only once".into(), now),
        }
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
}
