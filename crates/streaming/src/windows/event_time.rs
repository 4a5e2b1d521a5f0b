//! Windows by the time that records carry, closed by a watermark.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use firesteel::{Data, Function, Key, Rdd, Records, Result, record_schema};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::DStream;
use crate::batch::{MAX_MILLIS, millis};
use crate::checkpoint::{Saved, to_value};
use crate::graph::{Node, Operator, Options, Role, Run, Site, Turn};
use crate::state::{Keyed, Table};
use crate::stream::wrapper_options;

const MAX_WINDOWS_PER_RECORD: i64 = 10_000;
/// A record from further ahead than this does not move the watermark. One with a broken clock, or in the wrong unit,
/// would otherwise make all that follow it late, for good.
const MAX_AHEAD_MS: i64 = 86_400_000;

/// A span of event time, in milliseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Window {
    /// The first millisecond in it.
    pub start_ms: i64,
    /// The first one after it.
    pub end_ms: i64,
}

/// The windows of [`reduce_by_event_time`](DStream::reduce_by_event_time). They start at multiples of the slide, counted
/// from 1970 in UTC.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[must_use = "pass it to `reduce_by_event_time`"]
pub struct EventWindows {
    length: i64,
    slide: i64,
    delay: i64,
}

impl EventWindows {
    /// Windows that follow each other, and close as soon as a later time has been seen.
    pub fn new(length: Duration) -> Self {
        Self { length: millis(length), slide: millis(length), delay: 0 }
    }

    /// Starts one every `slide`, so that they overlap.
    pub fn with_slide(self, slide: Duration) -> Self {
        Self { slide: millis(slide), ..self }
    }

    /// Keeps each open until a record has been seen whose time is `delay` past its end.
    pub fn with_watermark(self, delay: Duration) -> Self {
        Self { delay: millis(delay), ..self }
    }

    /// The longest span that no window's edge can divide.
    fn pane_length(self) -> i64 {
        let (mut a, mut b) = (self.length, self.slide);
        while b > 0 {
            (a, b) = (b, a % b);
        }
        a
    }

    /// Earliest first.
    fn around(self, time: i64) -> impl Iterator<Item = Window> {
        let first = ((time - self.length).div_euclid(self.slide) + 1) * self.slide;
        (first..=time)
            .step_by(self.slide as usize)
            .map(move |start_ms| Window { start_ms, end_ms: start_ms + self.length })
    }
}

/// Several records of one key and window.
#[derive(Clone, Serialize, Deserialize)]
struct Tally<V> {
    value: V,
    /// Those for which this is the earliest window, so that a late record is counted once.
    records: u64,
    latest: i64,
}

#[derive(Clone, Serialize, Deserialize)]
enum Event<K, V> {
    Closed((K, Window), V),
    Updated((K, Window), V),
}

struct EventTime<T, K, V, P, F> {
    input: Arc<Node<T>>,
    windows: EventWindows,
    parts: P,
    reduce: F,
    open: Keyed<(K, Window), V>,
    /// Windows that end by then are closed.
    watermark: i64,
    has_updates: bool,
    keys: u64,
    /// In the latest batch.
    late: Arc<Mutex<u64>>,
}

impl<T: Data, K: Key, V: Data, P, F> EventTime<T, K, V, P, F>
where
    P: Fn(T) -> (i64, K, V) + Function,
    F: Fn(V, V) -> V + Function,
{
    /// Records are first reduced by pane, so that only the results are copied to each window.
    fn tallies(&self, records: &Rdd<T>, now: i64) -> Rdd<((K, Window), Tally<V>)> {
        let (parts, reduce, windows) = (self.parts, self.reduce, self.windows);
        let merge = move |a: Tally<V>, b: Tally<V>| Tally {
            value: reduce(a.value, b.value),
            records: a.records + b.records,
            latest: a.latest.max(b.latest),
        };
        let mut tallies = records.map_with(
            (windows.pane_length(), now + MAX_AHEAD_MS),
            move |&(length, horizon), record| {
                let (time, key, value) = parts(record);
                let time = time.clamp(-MAX_MILLIS, MAX_MILLIS);
                let start_ms = time - time.rem_euclid(length);
                let latest = if time <= horizon { time } else { i64::MIN };
                ((key, Window { start_ms, end_ms: start_ms + length }), Tally { value, records: 1, latest })
            },
        );
        if windows.slide != windows.length {
            tallies =
                tallies.reduce_by_key(merge).flat_map_with(windows, |windows, ((key, pane), mut tally)| {
                    windows.around(pane.start_ms).map(move |window| {
                        let records = std::mem::take(&mut tally.records);
                        ((key.clone(), window), Tally { records, ..tally.clone() })
                    })
                });
        }
        tallies.reduce_by_key(merge).with_partitioner(self.open.partitioner())
    }
}

impl<T: Data, K: Key, V: Data, P, F> Operator<Event<K, V>> for EventTime<T, K, V, P, F>
where
    P: Fn(T) -> (i64, K, V) + Function,
    F: Fn(V, V) -> V + Function,
{
    fn schema(&self) -> String {
        record_schema::<(K, V)>()
    }

    fn open(&mut self, run: &Run, options: &Options, saved: Option<&Saved>) -> Result<()> {
        self.has_updates = options.has_updates;
        let Some(saved) = saved else { return self.open.open(run, options, None) };
        let chains;
        (self.watermark, chains) = saved.parse()?;
        self.open.open(run, options, Some(Keyed::stored(run, chains)?))
    }

    fn compute(&mut self, turn: &mut Turn<'_>) -> Result<Option<Rdd<Event<K, V>>>> {
        let Some(records) = self.input.output() else {
            turn.report.state_keys += self.keys;
            return Ok(None);
        };
        let (tallies, reduce) = (self.tallies(&records, turn.batch.time_ms), self.reduce);
        let step = move |(watermark, has_updates): (i64, bool),
                         open: &mut Table<(K, Window), V>,
                         tallies: Records<((K, Window), Tally<V>)>,
                         events: &mut Vec<Event<K, V>>| {
            let (mut late, mut latest, mut is_ahead) = (0, i64::MIN, false);
            for (key, tally) in tallies {
                (latest, is_ahead) = (latest.max(tally.latest), is_ahead || tally.latest == i64::MIN);
                match key.1.end_ms {
                    end if end <= watermark => late += tally.records,
                    end => open.update(key, end, |_, total| {
                        *total = Some(match total.take() {
                            Some(total) => reduce(total, tally.value),
                            None => tally.value,
                        });
                    }),
                }
            }
            if has_updates {
                events
                    .extend(open.updated().map(|(key, total, _)| Event::Updated(key.clone(), total.clone())));
            }
            open.expire(watermark, |key, total| events.push(Event::Closed(key, total)));
            (late, latest, is_ahead)
        };
        let advanced = self.open.advance(turn.run, &tallies, (self.watermark, self.has_updates), step)?;
        let late = advanced.summaries.iter().map(|(late, ..)| late).sum();
        let latest = advanced.summaries.iter().map(|&(_, latest, _)| latest).max().unwrap_or(i64::MIN);
        if advanced.summaries.iter().any(|&(.., is_ahead)| is_ahead) {
            tracing::warn!(
                "batch {} has event times more than a day ahead, which do not move the watermark. Are they in \
                 milliseconds since 1970?",
                turn.batch.id
            );
        }
        self.watermark = self.watermark.max(latest.saturating_sub(self.windows.delay));
        (self.keys, *self.late.lock()) = (advanced.keys, late);
        turn.report.state_keys += self.keys;
        turn.report.late_records += late;
        Ok(Some(advanced.made))
    }

    fn save(&self) -> Result<Value> {
        to_value((self.watermark, self.open.chains()))
    }

    fn files<'a>(&'a self, needed: &mut Vec<&'a str>) {
        needed.extend(self.open.files());
    }
}

/// What [`reduce_by_event_time`](DStream::reduce_by_event_time) gives: a [`DStream`] with the final value of each key and
/// window, in the batch that closes the window.
#[must_use = "a stream does nothing until it leads to an output"]
pub struct EventTimeStream<K, V> {
    stream: DStream<((K, Window), V)>,
    events: DStream<Event<K, V>>,
    late: Arc<Mutex<u64>>,
}

impl<K: Key, V: Data> EventTimeStream<K, V> {
    wrapper_options!();

    /// The value so far of each key and window that a batch has added to.
    pub fn updates(&self) -> DStream<((K, Window), V)> {
        self.events.subject.options.lock().has_updates = true;
        self.events.view(|events| {
            events.filter_map(
                |event| if let Event::Updated(key, total) = event { Some((key, total)) } else { None },
            )
        })
    }

    /// One record for each batch: how many of its records came too late for at least one of their windows.
    pub fn late_records(&self) -> DStream<u64> {
        let late = self.late.clone();
        self.events.view(move |events| events.context().parallelize([*late.lock()]).with_partitions(1))
    }
}

impl<K, V> Deref for EventTimeStream<K, V> {
    type Target = DStream<((K, Window), V)>;

    fn deref(&self) -> &Self::Target {
        &self.stream
    }
}

impl<K, V> fmt::Debug for EventTimeStream<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.stream.fmt(f)
    }
}

impl<T: Data> DStream<T> {
    /// Reduces by key within windows of the records' own time. `parts` gives a record's time, in milliseconds since
    /// 1970, its key and its value.
    ///
    /// The watermark is the latest time in any earlier batch, less its delay. A window that ends by then is closed:
    /// its values come out, and later records for it are counted as late and dropped. So the last windows stay open,
    /// in the checkpoint, until later records come.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use firesteel_streaming::EventWindows;
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let ssc = firesteel_streaming::StreamingContext::new(&sc, Duration::from_secs(1));
    /// # let (_, words) = ssc.queue_stream::<(i64, String)>();
    /// let minutes = Duration::from_mins;
    /// let windows = EventWindows::new(minutes(10)).with_slide(minutes(5)).with_watermark(minutes(10));
    /// words.reduce_by_event_time(windows, |(time, word)| (time, word, 1u64), |a, b| a + b).print(10);
    /// # ssc.run_batch()?;
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn reduce_by_event_time<K: Key, V: Data>(
        &self,
        windows: EventWindows,
        parts: impl Fn(T) -> (i64, K, V) + Function,
        reduce: impl Fn(V, V) -> V + Function,
    ) -> EventTimeStream<K, V> {
        let late = Arc::<Mutex<u64>>::default();
        let operator = EventTime {
            input: self.node.clone(),
            windows,
            parts,
            reduce,
            open: Keyed::default(),
            watermark: i64::MIN,
            has_updates: false,
            keys: 0,
            late: late.clone(),
        };
        let events = self.then(
            Site::here("reduce_by_event_time"),
            Role::Stateful("event-time"),
            Arc::new(Mutex::new(operator)),
        );
        if !(1..=windows.length).contains(&windows.slide) {
            events.subject.refuse("its slide must be at least 1 ms, and no longer than its windows");
        } else if windows.length / windows.slide > MAX_WINDOWS_PER_RECORD {
            events.subject.refuse(format!(
                "each record would be in more than {MAX_WINDOWS_PER_RECORD} windows: use a longer slide"
            ));
        }
        let stream = events.view(|events| {
            events.filter_map(
                |event| if let Event::Closed(key, total) = event { Some((key, total)) } else { None },
            )
        });
        EventTimeStream { stream, events, late }
    }
}
