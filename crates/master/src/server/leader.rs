//! One term of leading: turns inputs and time into events, and actions into records and messages.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use firesteel_recovery::{Change, Term};
use firesteel_rpc::proto::{ToApplication, ToWorker};
use firesteel_web::MasterSnapshot;
use jiff::Timestamp;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{MissedTickBehavior, interval};
use tonic::Status;

use super::desk::{Input, Outbox};
use super::uploads::Uploads;
use crate::{Action, Cluster, Event, Link, Now, Record, Settings};

/// The events that are waiting are handled together, so that a crowd shares one write to the store.
const MAX_BATCH: usize = 256;
const TERM_LOST: &str = "it has lost touch with the recovery store, and another master may lead";

/// Returns why the term is over. Every stream closes with it, and nobody is taken for dead on that account.
pub(super) async fn lead(
    settings: &Settings,
    term: &Term,
    records: Vec<Record>,
    inputs: &mut mpsc::Receiver<Input>,
    uploads: &Uploads,
) -> String {
    let mut clock = Clock::new(2 * settings.tick_interval());
    let cluster = Cluster::new(settings.clone(), records, clock.now());
    uploads.set_needed(cluster.uploads_in_use());
    let mut leader =
        Leader { cluster, clock, outboxes: HashMap::new(), actions: Vec::new(), viewers: Vec::new() };
    let mut ticks = interval(settings.tick_interval());
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut batch = Vec::new();
    loop {
        tokio::select! {
            () = term.lost() => return TERM_LOST.to_owned(),
            1.. = inputs.recv_many(&mut batch, MAX_BATCH) => batch.drain(..).for_each(|input| leader.take(input)),
            _ = ticks.tick() => leader.handle(Event::Tick),
        }
        if let Err(cause) = leader.act(term, uploads).await {
            return cause;
        }
    }
}

/// Leaves out the time for which the master itself stood still, when heartbeats could only queue up.
struct Clock {
    elapsed: Duration,
    last_read: Instant,
    longest_step: Duration,
}

impl Clock {
    fn new(longest_step: Duration) -> Self {
        Self { elapsed: Duration::ZERO, last_read: Instant::now(), longest_step }
    }

    fn now(&mut self) -> Now {
        let previous = std::mem::replace(&mut self.last_read, Instant::now());
        self.elapsed += (self.last_read - previous).min(self.longest_step);
        Now { monotonic: self.elapsed, wall: Timestamp::now() }
    }
}

struct Leader {
    cluster: Cluster,
    clock: Clock,
    /// Of the links whose events still count.
    outboxes: HashMap<Link, Outbox>,
    /// Not yet carried out, each with the outbox that it has closed.
    actions: Vec<(Action, Option<Outbox>)>,
    viewers: Vec<oneshot::Sender<MasterSnapshot>>,
}

impl Leader {
    fn take(&mut self, input: Input) {
        match input {
            Input::Opened(link, outbox) => drop(self.outboxes.insert(link, outbox)),
            Input::Request(link, request, reply) => {
                self.outboxes.insert(link, Outbox::Reply(reply));
                self.handle(Event::Request(link, request));
            }
            Input::Event(link, event) if self.outboxes.contains_key(&link) => {
                if matches!(event, Event::Closed(_)) {
                    self.outboxes.remove(&link);
                }
                self.handle(event);
            }
            Input::Event(..) => {}
            Input::KillApplication(id) => self.handle(Event::KillApplication(id)),
            Input::Snapshot(reply) => self.viewers.push(reply),
        }
    }

    fn handle(&mut self, event: Event) {
        for action in self.cluster.handle(event, self.clock.now()) {
            let outbox = match &action {
                Action::Save(_) | Action::Forget(_) => None,
                Action::ToWorker(link, _) | Action::ToApplication(link, _) => {
                    self.outboxes.get(link).and_then(Outbox::share)
                }
                Action::Reply(link, _) | Action::Close(link) | Action::Refuse(link, _) => {
                    self.outboxes.remove(link)
                }
            };
            self.actions.push((action, outbox));
        }
    }

    /// Stores, and then sends. An error ends the term.
    async fn act(&mut self, term: &Term, uploads: &Uploads) -> Result<(), String> {
        let (mut changes, mut drivers_changed) = (Vec::new(), false);
        for (action, _) in &self.actions {
            match action {
                Action::Save(record) => {
                    drivers_changed |= matches!(record, Record::Driver(_));
                    let data = record.encode().map_err(|error| error.to_string())?;
                    changes.push(Change::Save(firesteel_recovery::Record { name: record.name(), data }));
                }
                Action::Forget(name) => changes.push(Change::Remove(name.clone())),
                _ => {}
            }
        }
        if drivers_changed {
            uploads.set_needed(self.cluster.uploads_in_use());
        }
        if !changes.is_empty() {
            term.commit(changes).await.map_err(|error| error.to_string())?;
        }
        if !term.is_held() {
            return Err(TERM_LOST.to_owned());
        }
        self.actions.drain(..).for_each(send);
        self.viewers.drain(..).for_each(|viewer| drop(viewer.send(self.cluster.snapshot(self.clock.now()))));
        Ok(())
    }
}

impl Outbox {
    fn share(&self) -> Option<Self> {
        match self {
            Self::Worker(outbox) => Some(Self::Worker(outbox.clone())),
            Self::Application(outbox) => Some(Self::Application(outbox.clone())),
            Self::Reply(_) => None,
        }
    }
}

/// A send fails only on a broken stream, whose `Closed` event is then on its way.
fn send((action, outbox): (Action, Option<Outbox>)) {
    match (action, outbox) {
        (Action::ToWorker(_, message), Some(Outbox::Worker(outbox))) => {
            drop(outbox.send(Ok(ToWorker { message: Some(message) })));
        }
        (Action::ToApplication(_, message), Some(Outbox::Application(outbox))) => {
            drop(outbox.send(Ok(ToApplication { message: Some(message) })));
        }
        (Action::Reply(_, answer), Some(Outbox::Reply(reply))) => drop(reply.send(answer)),
        (Action::Refuse(_, reason), Some(Outbox::Worker(outbox))) => {
            drop(outbox.send(Err(Status::failed_precondition(reason))));
        }
        (Action::Refuse(_, reason), Some(Outbox::Application(outbox))) => {
            drop(outbox.send(Err(Status::failed_precondition(reason))));
        }
        _ => {}
    }
}
