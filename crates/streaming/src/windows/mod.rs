//! Windows over the latest batches.

mod event_time;
mod panes;

use std::sync::Arc;
use std::time::Duration;

pub use event_time::{EventTimeStream, EventWindows, Window};
use firesteel::{Data, Function, HashPartitioner, Key, Rdd, Records, Result, record_schema};
use parking_lot::Mutex;
use serde_json::Value;

use self::panes::Pane;
use crate::DStream;
use crate::checkpoint::{Saved, to_value};
use crate::graph::{Node, Operator, Options, Role, Run, Site, Turn};
use crate::state::{Chain, Keyed, Table};

/// Each batch of a window has files of its own, and a line in every manifest.
const MAX_BATCHES: u64 = 10_000;

/// How the panes of a window become its records.
trait Summary<T>: Send + 'static {
    const KIND: &'static str;

    fn open(&mut self, _run: &Run, _options: &Options, _saved: Vec<Chain>) -> Result<()> {
        Ok(())
    }

    /// What is kept of a batch.
    fn pane(&self, batch: &Rdd<T>, partitions: usize) -> Rdd<T>;

    /// `left` are the panes that have been counted, and are no longer in the window.
    fn window(
        &mut self,
        turn: &Turn<'_>,
        inside: &mut [Pane],
        left: &[&Pane],
        partitions: usize,
    ) -> Result<Rdd<T>>;

    fn chains(&self) -> &[Chain] {
        &[]
    }

    fn keys(&self) -> u64 {
        0
    }
}

struct Sliding<T, S> {
    input: Arc<Node<T>>,
    /// Both in batches.
    length: u64,
    slide: u64,
    partitions: usize,
    /// Oldest first.
    panes: Vec<Pane>,
    summary: S,
}

impl<T: Data, S: Summary<T>> Operator<T> for Sliding<T, S> {
    fn schema(&self) -> String {
        record_schema::<T>()
    }

    fn open(&mut self, run: &Run, options: &Options, saved: Option<&Saved>) -> Result<()> {
        run.place()?;
        self.partitions = options.partitions.unwrap_or_else(|| run.sc.default_parallelism());
        let mut chains = Vec::new();
        if let Some(saved) = saved {
            (self.panes, chains) = saved.parse()?;
        }
        self.summary.open(run, &Options { partitions: Some(self.partitions), ..options.clone() }, chains)
    }

    fn compute(&mut self, turn: &mut Turn<'_>) -> Result<Option<Rdd<T>>> {
        let id = turn.batch.id;
        if let Some(batch) = self.input.output() {
            self.panes.extend(Pane::store(turn.run, id, &self.summary.pane(&batch, self.partitions))?);
        }
        let is_inside = |pane: &Pane| pane.batch + self.length > id;
        self.panes.retain(|pane| pane.is_counted || is_inside(pane));
        let mut window = None;
        if turn.batch.is_turn_of(self.slide) {
            let left: Vec<_> = self.panes.extract_if(.., |pane| !is_inside(pane)).collect();
            window =
                Some(self.summary.window(turn, &mut self.panes, &Vec::from_iter(&left), self.partitions)?);
        }
        turn.report.state_keys += self.summary.keys();
        Ok(window)
    }

    fn save(&self) -> Result<Value> {
        to_value((&self.panes, self.summary.chains()))
    }

    fn files<'a>(&'a self, needed: &mut Vec<&'a str>) {
        needed.extend(self.panes.iter().flat_map(Pane::files));
        needed.extend(self.summary.chains().iter().flatten().map(|link| &*link.file));
    }
}

struct Everything;

impl<T: Data> Summary<T> for Everything {
    const KIND: &'static str = "window";

    fn pane(&self, batch: &Rdd<T>, _: usize) -> Rdd<T> {
        batch.clone()
    }

    fn window(
        &mut self,
        turn: &Turn<'_>,
        inside: &mut [Pane],
        _: &[&Pane],
        partitions: usize,
    ) -> Result<Rdd<T>> {
        panes::read(turn.run, &Vec::from_iter(&*inside), partitions)
    }
}

struct Reduced<F>(F);

impl<K: Key, V: Data, F: Fn(V, V) -> V + Function> Summary<(K, V)> for Reduced<F> {
    const KIND: &'static str = "reduced-window";

    fn pane(&self, batch: &Rdd<(K, V)>, partitions: usize) -> Rdd<(K, V)> {
        batch.reduce_by_key(self.0).with_partitioner(HashPartitioner::new(partitions))
    }

    fn window(
        &mut self,
        turn: &Turn<'_>,
        inside: &mut [Pane],
        _: &[&Pane],
        partitions: usize,
    ) -> Result<Rdd<(K, V)>> {
        Ok(panes::read_by_key::<K, V>(turn.run, &Vec::from_iter(&*inside), partitions)?.reduce_by_key(self.0))
    }
}

/// A running total for each key, with the number of panes that it is made of.
struct Running<K, V, F, G> {
    totals: Keyed<K, (V, u32)>,
    keys: u64,
    add: F,
    subtract: G,
}

impl<K: Key, V: Data, F, G> Summary<(K, V)> for Running<K, V, F, G>
where
    F: Fn(V, V) -> V + Function,
    G: Fn(V, V) -> V + Function,
{
    const KIND: &'static str = "running-window";

    fn open(&mut self, run: &Run, options: &Options, saved: Vec<Chain>) -> Result<()> {
        self.totals.open(run, options, (!saved.is_empty()).then(|| Keyed::stored(run, saved)).transpose()?)
    }

    fn pane(&self, batch: &Rdd<(K, V)>, partitions: usize) -> Rdd<(K, V)> {
        Reduced(self.add).pane(batch, partitions)
    }

    fn window(
        &mut self,
        turn: &Turn<'_>,
        inside: &mut [Pane],
        left: &[&Pane],
        partitions: usize,
    ) -> Result<Rdd<(K, V)>> {
        let entered: Vec<_> = inside.iter().filter(|pane| !pane.is_counted).collect();
        let [entered, left] =
            [&entered, left].map(|panes| panes::read_by_key::<K, V>(turn.run, panes, partitions));
        let changes = left?.zip_partitions(&entered?, |left, entered| {
            left.map(|(key, value)| (key, (value, false)))
                .chain(entered.map(|(key, value)| (key, (value, true))))
        });
        let (add, subtract) = (self.add, self.subtract);
        let step =
            move |(), totals: &mut Table<K, (V, u32)>, changes: Records<(K, (V, bool))>, _: &mut Vec<()>| {
                for (key, (value, has_entered)) in changes {
                    totals.update(key, 0, |_, state| {
                        *state = match (state.take(), has_entered) {
                            (None, true) => Some((value, 1)),
                            (Some((total, panes)), true) => Some((add(total, value), panes + 1)),
                            (Some((total, panes @ 2..)), false) => Some((subtract(total, value), panes - 1)),
                            (_, false) => None,
                        };
                    });
                }
            };
        let changes = changes.assume_partitioned_by(self.totals.partitioner());
        self.keys = self.totals.advance(turn.run, &changes, (), step)?.keys;
        inside.iter_mut().for_each(|pane| pane.is_counted = true);
        Ok(self.totals.snapshot(turn)?.map_values(|(total, _)| total))
    }

    fn chains(&self) -> &[Chain] {
        self.totals.chains()
    }

    fn keys(&self) -> u64 {
        self.keys
    }
}

/// # Windows
///
/// A window is the latest `length` worth of batches, and there is one every `slide`. Both are multiples of the batch
/// interval, and a window has at most 10,000 batches. Time in which the job did not run does not count: for windows by
/// the clock, see [`reduce_by_event_time`](Self::reduce_by_event_time).
impl<T: Data> DStream<T> {
    /// All the records of each window.
    #[track_caller]
    pub fn window(&self, length: Duration, slide: Duration) -> Self {
        self.sliding(Site::here("window"), length, slide, Everything)
    }

    /// One record for each window: how many it has.
    #[track_caller]
    pub fn count_by_window(&self, length: Duration, slide: Duration) -> DStream<u64> {
        let counts = self.count().sliding(Site::here("count_by_window"), length, slide, Everything);
        let total = counts.derive(counts.subject.site, Role::Stateless, |counts, turn| {
            Ok(Some(turn.run.sc.parallelize([counts.sum()?]).with_partitions(1)))
        });
        DStream { subject: counts.subject, ..total }
    }

    fn sliding<S: Summary<T>>(&self, site: Site, length: Duration, slide: Duration, summary: S) -> Self {
        let interval = self.ssc.interval().as_nanos().max(1);
        let step = interval * u128::from(self.slide);
        let is_sound =
            [length, slide].iter().all(|time| !time.is_zero() && time.as_nanos().is_multiple_of(step));
        let [batches, every] =
            [length, slide].map(|time| (time.as_nanos() / interval).clamp(1, u32::MAX.into()) as u64);
        let operator = Sliding {
            input: self.node.clone(),
            length: batches,
            slide: every,
            partitions: 1,
            panes: Vec::new(),
            summary,
        };
        let stream =
            Self { slide: every, ..self.then(site, Role::Stateful(S::KIND), Arc::new(Mutex::new(operator))) };
        if !is_sound {
            let step = self.ssc.interval().saturating_mul(self.slide as u32);
            stream.subject.refuse(format!(
                "its length ({length:?}) and slide ({slide:?}) must be multiples of {step:?}, which is how often its input has a batch"
            ));
        } else if batches / self.slide > MAX_BATCHES {
            stream.subject.refuse(format!(
                "a window of {} batches passes the limit of {MAX_BATCHES}: first gather them in a shorter window whose \
                 slide is its length, or use a longer batch interval",
                batches / self.slide
            ));
        }
        stream
    }
}

impl<K: Key, V: Data> DStream<(K, V)> {
    /// [`reduce_by_key`](Self::reduce_by_key) over each [window](Self::window). Each batch is reduced once, and the
    /// results of all the window's batches again for each window.
    #[track_caller]
    pub fn reduce_by_key_and_window(
        &self,
        length: Duration,
        slide: Duration,
        f: impl Fn(V, V) -> V + Function,
    ) -> Self {
        self.sliding(Site::here("reduce_by_key_and_window"), length, slide, Reduced(f))
    }

    /// The same, at a cost that does not depend on the window's length: `subtract(total, value)` takes out the batches
    /// that have left it. A key is gone once none of its records is in the window.
    #[track_caller]
    pub fn reduce_by_key_and_window_with_inverse(
        &self,
        length: Duration,
        slide: Duration,
        add: impl Fn(V, V) -> V + Function,
        subtract: impl Fn(V, V) -> V + Function,
    ) -> Self {
        let running = Running { totals: Keyed::default(), keys: 0, add, subtract };
        self.sliding(Site::here("reduce_by_key_and_window_with_inverse"), length, slide, running)
    }
}
