//! A state for each key, carried from batch to batch.

mod keyed;
mod table;

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use firesteel::{Data, Function, HashPartitioner, Key, Rdd, Records, Result, record_schema};
pub(crate) use keyed::{Keyed, Seed};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::Value;
pub(crate) use table::{Chain, Table};

use crate::DStream;
use crate::batch::millis;
use crate::checkpoint::{Saved, to_value};
use crate::graph::{Operator, Options, Role, Run, Site, Turn};
use crate::stream::wrapper_options;

#[derive(Clone, Serialize, Deserialize)]
enum Event<K, S, U> {
    Mapped(U),
    TimedOut(K, S),
}

/// A batch's time, and the stamp up to which states time out.
type Times = (i64, Option<i64>);
/// Applies a batch, if the input has one. It gives the events and the number of keys.
type Apply<K, S, U> =
    Box<dyn FnMut(&mut Keyed<K, S>, &Run, Times) -> Result<Option<(Rdd<Event<K, S, U>>, u64)>> + Send>;
type Migrate<K, S> = Box<dyn Fn(&Run, Vec<Chain>) -> Result<Seed<K, S>> + Send>;

struct StateOperator<K, S, U> {
    keyed: Keyed<K, S>,
    apply: Apply<K, S, U>,
    initial: Option<Rdd<(K, S)>>,
    /// By the schema that each reads.
    migrations: Vec<(String, Migrate<K, S>)>,
    timeout: Option<Duration>,
    keys: u64,
}

impl<K: Key, S: Data, U: Data> StateOperator<K, S, U> {
    fn migration_from(&self, saved: &Saved) -> Option<&Migrate<K, S>> {
        let found = self.migrations.iter().find(|(old, _)| *old == saved.schema && *old != self.schema());
        found.map(|(_, migrate)| migrate)
    }
}

impl<K: Key, S: Data, U: Data> Operator<Event<K, S, U>> for StateOperator<K, S, U> {
    fn schema(&self) -> String {
        record_schema::<(K, S)>()
    }

    fn check(&self, saved: &Saved) -> Result<()> {
        match self.migration_from(saved) {
            Some(_) => Ok(()),
            None => saved.check_schema(&self.schema(), ", convert the stored state with `with_migration`"),
        }
    }

    fn open(&mut self, run: &Run, options: &Options, saved: Option<&Saved>) -> Result<()> {
        self.timeout = options.timeout;
        let initial = self.initial.take();
        let seed = match saved.map(|saved| (saved, self.migration_from(saved))) {
            None => initial.map(|pairs| pairs.map_values_with(run.started_ms, |now, state| (state, *now))),
            Some((saved, None)) => Some(Keyed::stored(run, saved.parse()?)?),
            Some((saved, Some(migrate))) => Some(migrate(run, saved.parse()?)?),
        };
        self.keyed.open(run, options, seed)
    }

    fn compute(&mut self, turn: &mut Turn<'_>) -> Result<Option<Rdd<Event<K, S, U>>>> {
        let now = turn.batch.time_ms;
        let applied =
            (self.apply)(&mut self.keyed, turn.run, (now, self.timeout.map(|idle| now - millis(idle))))?;
        self.keys = applied.as_ref().map_or(self.keys, |(_, keys)| *keys);
        turn.report.state_keys += self.keys;
        Ok(applied.map(|(events, _)| events))
    }

    fn save(&self) -> Result<Value> {
        to_value(self.keyed.chains())
    }

    fn files<'a>(&'a self, needed: &mut Vec<&'a str>) {
        needed.extend(self.keyed.files());
    }
}

/// What [`map_with_state`](DStream::map_with_state) and [`update_state_by_key`](DStream::update_state_by_key) give: a
/// [`DStream`] of `U`, with options for the state `S` that each key `K` has behind it.
///
/// Each partition's state is held in its executor's memory, outside the memory budget, and in the checkpoint.
#[must_use = "a stream does nothing until it leads to an output"]
pub struct StateStream<K, S, U> {
    stream: DStream<U>,
    state: Box<dyn State<K, S>>,
}

/// The operator, with the type of its mapped records erased.
trait State<K, S>: Send + Sync {
    fn set_initial(&self, pairs: Rdd<(K, S)>);
    fn add_migration(&self, schema: String, migrate: Migrate<K, S>);
    fn snapshots(&self) -> DStream<(K, S)>;
    fn timed_out(&self) -> DStream<(K, S)>;
}

struct Handle<K, S, U> {
    operator: Arc<Mutex<StateOperator<K, S, U>>>,
    events: DStream<Event<K, S, U>>,
}

impl<K: Key, S: Data, U: Data> State<K, S> for Handle<K, S, U> {
    fn set_initial(&self, pairs: Rdd<(K, S)>) {
        self.operator.lock().initial = Some(pairs);
    }

    fn add_migration(&self, schema: String, migrate: Migrate<K, S>) {
        self.operator.lock().migrations.push((schema, migrate));
    }

    fn snapshots(&self) -> DStream<(K, S)> {
        let (operator, subject) = (self.operator.clone(), self.events.subject.clone());
        let all = self.events.derive(subject.site, Role::Stateless, move |_, turn| {
            operator.lock().keyed.snapshot(turn).map(Some)
        });
        DStream { subject, ..all }
    }

    fn timed_out(&self) -> DStream<(K, S)> {
        self.events.view(|events| {
            let events = events.filter(|event| matches!(event, Event::TimedOut(..)));
            events.filter_map(
                |event| if let Event::TimedOut(key, state) = event { Some((key, state)) } else { None },
            )
        })
    }
}

impl<K: Key, S: Data, U: Data> StateStream<K, S, U> {
    wrapper_options!();

    /// The state to start from, unless the checkpoint has one.
    pub fn with_initial_state(self, pairs: &Rdd<(K, S)>) -> Self {
        self.state.set_initial(pairs.clone());
        self
    }

    /// Removes the state of a key that has had no record for so long, by the batches' time. It then appears in
    /// [`timed_out`](Self::timed_out).
    pub fn with_timeout(self, idle: Duration) -> Self {
        self.stream.subject.options.lock().timeout = Some(idle);
        self
    }

    /// Converts the checkpoint's state, if that has the type `Old`. There may be one of these for each earlier type.
    pub fn with_migration<Old: Data>(self, convert: impl Fn(Old) -> S + Function) -> Self {
        let migrate = move |run: &Run, chains| {
            Ok(Keyed::<K, Old>::stored(run, chains)?.map_values(move |(old, stamp)| (convert(old), stamp)))
        };
        self.state.add_migration(record_schema::<(K, Old)>(), Box::new(migrate));
        self
    }

    /// Every key with its state, after each batch.
    pub fn snapshots(&self) -> DStream<(K, S)> {
        self.state.snapshots()
    }

    /// The keys that have timed out in each batch, with their last state.
    pub fn timed_out(&self) -> DStream<(K, S)> {
        self.state.timed_out()
    }
}

impl<K, S, U> Deref for StateStream<K, S, U> {
    type Target = DStream<U>;

    fn deref(&self) -> &DStream<U> {
        &self.stream
    }
}

impl<K, S, U> fmt::Debug for StateStream<K, S, U> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.stream.fmt(f)
    }
}

/// # State
impl<K: Key, V: Data> DStream<(K, V)> {
    /// Maps each pair, with its key's state at hand: `None` at first, and again if you take it. A key's records come in
    /// the order of their partitions, and within one in their own.
    ///
    /// A batch costs what its own records cost, however many keys have state.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let ssc = firesteel_streaming::StreamingContext::new(&sc, std::time::Duration::from_secs(1));
    /// # let (_, payments) = ssc.queue_stream::<(String, u64)>();
    /// let balances = payments.map_with_state(|account, amount, balance: &mut Option<u64>| {
    ///     let balance = balance.get_or_insert(0);
    ///     *balance += amount;
    ///     format!("{account} now has {balance}")
    /// });
    /// balances.print(10);
    /// # ssc.run_batch()?;
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn map_with_state<S: Data, U: Data>(
        &self,
        f: impl Fn(&K, V, &mut Option<S>) -> U + Function,
    ) -> StateStream<K, S, U> {
        self.map_with_state_with((), move |(), key, value, state| f(key, value, state))
    }

    /// [`map_with_state`](Self::map_with_state), with a value for the closure.
    #[track_caller]
    pub fn map_with_state_with<A: Data, S: Data, U: Data>(
        &self,
        value: A,
        f: impl Fn(&A, &K, V, &mut Option<S>) -> U + Function,
    ) -> StateStream<K, S, U> {
        let handle = self.stateful(
            Site::here("map_with_state"),
            value,
            |pairs, _| pairs.clone(),
            move |value, now, table, pairs, events| {
                events.extend(pairs.map(|(key, record)| {
                    Event::Mapped(table.update(key, now, |key, state| f(value, key, record, state)))
                }));
            },
        );
        let stream = handle.events.view(|events| {
            events.filter_map(|event| if let Event::Mapped(made) = event { Some(made) } else { None })
        });
        StateStream { stream, state: Box::new(handle) }
    }

    /// Every key with its state, after each batch. `f` gets a key's new values and its state, and gives the next state,
    /// or `None` to forget the key.
    ///
    /// As in Spark, `f` is called in each batch for every key that has state, even with no values. So a batch costs
    /// what the whole state costs: for a large one, use [`map_with_state`](Self::map_with_state).
    #[track_caller]
    pub fn update_state_by_key<S: Data>(
        &self,
        f: impl Fn(Vec<V>, Option<S>) -> Option<S> + Function,
    ) -> StateStream<K, S, (K, S)> {
        self.update_state_by_key_with((), move |(), values, state| f(values, state))
    }

    /// [`update_state_by_key`](Self::update_state_by_key), with a value for the closure.
    #[track_caller]
    pub fn update_state_by_key_with<A: Data, S: Data>(
        &self,
        value: A,
        f: impl Fn(&A, Vec<V>, Option<S>) -> Option<S> + Function,
    ) -> StateStream<K, S, (K, S)> {
        let group = |pairs: &Rdd<(K, V)>, partitioner| pairs.group_by_key().with_partitioner(partitioner);
        let handle = self.stateful::<_, _, _, ()>(
            Site::here("update_state_by_key"),
            value,
            group,
            move |value, now, table, groups, _| {
                let mut idle: Vec<_> = table.iter().map(|(.., stamp)| Some(stamp)).collect();
                for (key, values) in groups {
                    table.find(&key).into_iter().for_each(|(index, _)| idle[index] = None);
                    table.update(key, now, |_, state| *state = f(value, values, state.take()));
                }
                for (index, stamp) in
                    idle.into_iter().enumerate().filter_map(|(index, stamp)| Some((index, stamp?)))
                {
                    table.update_at(index, stamp, |_, state| *state = f(value, Vec::new(), state.take()));
                }
            },
        );
        StateStream { stream: handle.snapshots(), state: Box::new(handle) }
    }

    fn stateful<A: Data, W: Data, S: Data, U: Data>(
        &self,
        site: Site,
        value: A,
        prepare: impl Fn(&Rdd<(K, V)>, HashPartitioner) -> Rdd<(K, W)> + Send + 'static,
        step: impl Fn(&A, i64, &mut Table<K, S>, Records<(K, W)>, &mut Vec<Event<K, S, U>>) + Function,
    ) -> Handle<K, S, U> {
        let input = self.node.clone();
        let apply = move |keyed: &mut Keyed<K, S>, run: &Run, times: Times| {
            let Some(pairs) = input.output().map(|pairs| prepare(&pairs, keyed.partitioner())) else {
                return Ok(None);
            };
            let advanced = keyed.advance(
                run,
                &pairs,
                (value.clone(), times),
                move |(value, (now, cutoff)), table, records, events| {
                    step(&value, now, table, records, events);
                    cutoff.into_iter().for_each(|cutoff| {
                        table.expire(cutoff, |key, state| events.push(Event::TimedOut(key, state)))
                    });
                },
            )?;
            Ok(Some((advanced.made, advanced.keys)))
        };
        let operator = Arc::new(Mutex::new(StateOperator {
            keyed: Keyed::default(),
            apply: Box::new(apply),
            initial: None,
            migrations: Vec::new(),
            timeout: None,
            keys: 0,
        }));
        Handle { events: self.then(site, Role::Stateful("state"), operator.clone()), operator }
    }
}
