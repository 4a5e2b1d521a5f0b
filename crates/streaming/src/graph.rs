//! The operations of a job, and what the runner asks of each.

use std::collections::BTreeMap;
use std::fmt;
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use firesteel::{BatchReport, Context, Data, Error, Rdd, Result, StorageLevel};
use parking_lot::Mutex;
use serde_json::Value;

use crate::Batch;
use crate::checkpoint::{Place, Saved};

/// An operation, and the user's line that asked for it.
#[derive(Clone, Copy)]
pub(crate) struct Site {
    pub(crate) name: &'static str,
    pub(crate) location: &'static Location<'static>,
}

impl Site {
    #[track_caller]
    pub(crate) fn here(name: &'static str) -> Self {
        Self { name, location: Location::caller() }
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}:{}", self.name, self.location.file(), self.location.line())
    }
}

/// What the `with_` methods set.
#[derive(Clone, Default)]
pub(crate) struct Options {
    pub(crate) name: Option<String>,
    pub(crate) partitions: Option<usize>,
    pub(crate) max_rate: Option<u64>,
    pub(crate) timeout: Option<Duration>,
    pub(crate) has_updates: bool,
    pub(crate) is_cached: bool,
    /// Why the job cannot start.
    pub(crate) fault: Option<Error>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// Its kind in the checkpoint.
    Source(&'static str),
    /// The same. Its tasks write files.
    Stateful(&'static str),
    Stateless,
    /// It calls a closure of the user's in the driver, whose operations have lines of their own.
    Custom,
}

impl Role {
    pub(crate) fn kind(self) -> Option<&'static str> {
        match self {
            Self::Source(kind) | Self::Stateful(kind) => Some(kind),
            Self::Stateless | Self::Custom => None,
        }
    }
}

/// What lasts from the start of a stream to its end.
pub(crate) struct Run {
    pub(crate) sc: Context,
    pub(crate) interval: Duration,
    /// `None` if nothing is stored.
    pub(crate) place: Option<Place>,
    /// When the run began.
    pub(crate) started_ms: i64,
    /// Grows when new executors have come, which should get their share of what is kept in memory.
    pub(crate) generation: u64,
}

impl Run {
    pub(crate) fn place(&self) -> Result<&Place> {
        self.place.as_ref().ok_or_else(|| {
            crate::usage(
                "on a cluster, it needs a place for its state: call `with_checkpoint` on the streaming context, with a \
                 directory that every worker sees",
            )
        })
    }
}

/// One batch, as an operator works on it.
pub(crate) struct Turn<'a> {
    pub(crate) run: &'a Run,
    pub(crate) batch: Batch,
    pub(crate) report: BatchReport,
}

/// For each batch the runner calls `plan`, stores what `save` gives, calls `compute`, stores that again, and calls
/// `committed`. After a crash in between it opens the first of the two, and goes on with `compute`.
pub(crate) trait Operator<T>: Send + 'static {
    /// The type of what it keeps in files.
    fn schema(&self) -> String {
        String::new()
    }

    /// Whether it can go on from `saved`, which is of its kind.
    fn check(&self, saved: &Saved) -> Result<()> {
        saved.check_schema(&self.schema(), "")
    }

    fn open(&mut self, _run: &Run, _options: &Options, _saved: Option<&Saved>) -> Result<()> {
        Ok(())
    }

    /// A source decides what the batch takes: about `limit` records at most.
    fn plan(&mut self, _turn: &Turn<'_>, _limit: u64) -> Result<()> {
        Ok(())
    }

    /// `None` in a batch that is not the stream's turn.
    fn compute(&mut self, turn: &mut Turn<'_>) -> Result<Option<Rdd<T>>>;

    fn save(&self) -> Result<Value> {
        Ok(Value::Null)
    }

    /// Adds those of the checkpoint's files that it still needs.
    fn files<'a>(&'a self, _needed: &mut Vec<&'a str>) {}

    /// A source gives the number of records that the batch took.
    fn committed(&mut self) -> u64 {
        0
    }

    /// A source stops receiving. True while it still holds records that would be lost.
    fn drain(&mut self) -> bool {
        false
    }

    /// The stream may not go on, so whatever is under way is finished now.
    fn flush(&mut self) {}
}

/// An operator that keeps nothing.
pub(crate) struct Stateless<F>(pub(crate) F);

impl<T, F: FnMut(&mut Turn<'_>) -> Result<Option<Rdd<T>>> + Send + 'static> Operator<T> for Stateless<F> {
    fn compute(&mut self, turn: &mut Turn<'_>) -> Result<Option<Rdd<T>>> {
        self.0(turn)
    }
}

/// What is known of an operation whatever its records.
pub(crate) struct Head {
    /// Greater than its inputs'.
    id: u64,
    pub(crate) site: Site,
    pub(crate) role: Role,
    pub(crate) inputs: Vec<Arc<dyn Step>>,
    pub(crate) options: Mutex<Options>,
}

impl Head {
    pub(crate) fn new(site: Site, role: Role, inputs: Vec<Arc<dyn Step>>) -> Arc<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        Arc::new(Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            site,
            role,
            inputs,
            options: Mutex::default(),
        })
    }

    pub(crate) fn refuse(&self, why: impl Into<String>) {
        self.options.lock().fault.get_or_insert(crate::usage(why));
    }
}

pub(crate) struct Node<T> {
    pub(crate) head: Arc<Head>,
    pub(crate) operator: Arc<Mutex<dyn Operator<T>>>,
    output: Mutex<Option<Rdd<T>>>,
}

impl<T> Node<T> {
    pub(crate) fn new(head: Arc<Head>, operator: Arc<Mutex<dyn Operator<T>>>) -> Arc<Self> {
        Arc::new(Self { head, operator, output: Mutex::new(None) })
    }

    /// In the batch that is running.
    pub(crate) fn output(&self) -> Option<Rdd<T>> {
        self.output.lock().clone()
    }
}

/// A [`Node`] with its record type erased.
pub(crate) trait Step: Send + Sync {
    fn head(&self) -> &Head;
    fn schema(&self) -> String;
    fn check(&self, saved: &Saved) -> Result<()>;
    fn open(&self, run: &Run, saved: Option<&Saved>) -> Result<()>;
    fn plan(&self, turn: &Turn<'_>, limit: u64) -> Result<()>;
    fn compute(&self, turn: &mut Turn<'_>) -> Result<()>;
    fn save(&self) -> Result<Value>;
    fn files(&self) -> Vec<String>;
    fn committed(&self) -> u64;
    fn drain(&self) -> bool;
    fn flush(&self);
}

impl<T: Data> Step for Node<T> {
    fn head(&self) -> &Head {
        &self.head
    }

    fn schema(&self) -> String {
        self.operator.lock().schema()
    }

    fn check(&self, saved: &Saved) -> Result<()> {
        self.head.act(|| self.operator.lock().check(saved))
    }

    fn open(&self, run: &Run, saved: Option<&Saved>) -> Result<()> {
        let options = self.head.options.lock().clone();
        self.head.act(|| self.operator.lock().open(run, &options, saved))
    }

    fn plan(&self, turn: &Turn<'_>, limit: u64) -> Result<()> {
        self.head.act(|| self.operator.lock().plan(turn, limit))
    }

    fn compute(&self, turn: &mut Turn<'_>) -> Result<()> {
        let output = self.head.act(|| self.operator.lock().compute(turn))?;
        let is_cached = self.head.options.lock().is_cached;
        *self.output.lock() = output.map(|rdd| if is_cached { kept(&rdd) } else { rdd });
        Ok(())
    }

    fn save(&self) -> Result<Value> {
        self.operator.lock().save()
    }

    fn files(&self) -> Vec<String> {
        let (operator, mut needed) = (self.operator.lock(), Vec::new());
        operator.files(&mut needed);
        needed.into_iter().map(str::to_owned).collect()
    }

    fn committed(&self) -> u64 {
        *self.output.lock() = None;
        self.operator.lock().committed()
    }

    fn drain(&self) -> bool {
        self.operator.lock().drain()
    }

    fn flush(&self) {
        self.operator.lock().flush();
    }
}

impl Head {
    fn act<R>(&self, work: impl FnOnce() -> Result<R>) -> Result<R> {
        let outcome = match self.role {
            Role::Custom => work(),
            _ => firesteel::on_behalf_of(self.site.location, work),
        };
        outcome.map_err(|error| error.context(self.site))
    }
}

/// Cached until the batch ends, unless the user has cached it.
pub(crate) fn kept<T: Data>(rdd: &Rdd<T>) -> Rdd<T> {
    match rdd.storage_level() {
        Some(_) => rdd.clone(),
        None => rdd.persist(StorageLevel::MEMORY_AND_DISK),
    }
}

/// All that the outputs need, in the order of the program. What has several readers is to be computed once.
pub(crate) fn steps_behind(outputs: Vec<Arc<dyn Step>>) -> Vec<Arc<dyn Step>> {
    let (mut steps, mut unvisited) = (BTreeMap::new(), outputs);
    while let Some(step) = unvisited.pop() {
        match steps.insert(step.head().id, step.clone()) {
            Some(_) => step.head().options.lock().is_cached = true,
            None => unvisited.extend(step.head().inputs.iter().cloned()),
        }
    }
    steps.into_values().collect()
}
