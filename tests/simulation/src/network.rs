//! The clock, chance, and everything that is yet to happen.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;
use firesteel_master::{Event, Link};

use crate::executor::Name;
use crate::{driver, executor, worker};

/// How often each situation has arisen.
pub(crate) type Tally = BTreeMap<&'static str, u64>;

#[derive(Clone, Debug)]
pub(crate) enum Happening {
    Master(Event),
    Worker(usize, worker::Input),
    Executor(Name, executor::Input),
    Driver(usize, driver::Input),
    Fault,
    NewMaster,
}

/// One direction of one connection. What is sent on it arrives in order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stream {
    ToMaster(Link),
    FromMaster(Link),
    ToExecutor(Name),
    FromExecutor(Name),
}

pub(crate) struct Network {
    pub(crate) rng: Rng,
    pub(crate) now: Duration,
    /// No fault begins after this, so that every job can end.
    pub(crate) calm_from: Duration,
    pub(crate) tally: Tally,
    /// With the stream that carries each.
    agenda: BTreeMap<(Duration, u64), (Happening, Option<Stream>)>,
    last_arrival: BTreeMap<Stream, Duration>,
    cut: BTreeSet<Stream>,
    scheduled: u64,
    links: u64,
}

impl Network {
    pub(crate) fn new(mut rng: Rng) -> Self {
        Self {
            calm_from: Duration::from_secs(rng.u64(10..90)),
            rng,
            now: Duration::ZERO,
            tally: Tally::new(),
            agenda: BTreeMap::new(),
            last_arrival: BTreeMap::new(),
            cut: BTreeSet::new(),
            scheduled: 0,
            links: 0,
        }
    }

    pub(crate) fn next(&mut self) -> Happening {
        let ((time, _), (happening, _)) = self.agenda.pop_first().expect("the master always has a tick due");
        self.now = time;
        happening
    }

    pub(crate) fn at(&mut self, time: Duration, happening: Happening) {
        self.schedule(time, happening, None);
    }

    pub(crate) fn after(&mut self, millis: Range<u64>, happening: Happening) {
        let time = self.later(millis);
        self.at(time, happening);
    }

    pub(crate) fn later(&mut self, millis: Range<u64>) -> Duration {
        self.now + Duration::from_micros(self.rng.u64(millis.start * 1000..millis.end * 1000))
    }

    pub(crate) fn send(&mut self, stream: Stream, happening: Happening) {
        let latency = if self.mishap(30) { 100..4000 } else { 0..10 };
        let arrival = self.later(latency);
        let last = self.last_arrival.entry(stream).or_default();
        *last = arrival.max(*last);
        let arrival = *last;
        self.schedule(arrival, happening, Some(stream));
    }

    /// Now and then the message arrives a second time, late and out of order.
    pub(crate) fn send_repeating(&mut self, stream: Stream, happening: Happening) {
        let again = self.mishap(20).then(|| happening.clone());
        self.send(stream, happening);
        if let Some(again) = again {
            let time = self.later(1..10_000).max(self.last_arrival[&stream]);
            self.schedule(time, again, Some(stream));
        }
    }

    /// Loses what is sent on the stream from now on, and most of what is under way.
    pub(crate) fn cut(&mut self, stream: Stream) {
        self.cut.insert(stream);
        let from = self.later(0..10);
        self.agenda.retain(|&(time, _), (_, carrier)| *carrier != Some(stream) || time < from);
    }

    /// True once in `times`, until the calm.
    pub(crate) fn mishap(&mut self, times: u32) -> bool {
        self.now < self.calm_from && self.rng.u32(..times) == 0
    }

    pub(crate) fn new_link(&mut self) -> Link {
        self.links += 1;
        Link(self.links)
    }

    pub(crate) fn note(&mut self, situation: &'static str) {
        *self.tally.entry(situation).or_default() += 1;
    }

    fn schedule(&mut self, time: Duration, happening: Happening, stream: Option<Stream>) {
        if stream.is_some_and(|stream| self.cut.contains(&stream)) {
            return;
        }
        self.scheduled += 1;
        self.agenda.insert((time, self.scheduled), (happening, stream));
    }
}
