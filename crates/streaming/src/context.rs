//! What makes streams, and runs and stops them.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use firesteel::{Context, Result};
use parking_lot::{Condvar, Mutex};

use crate::graph::Step;
use crate::runner::{Definition, Runner, setting};
use crate::usage;

/// The streams of one job, which advance together, one batch at a time. Clones are the same context.
///
/// Describe the streams and their outputs first, and then call [`run`](Self::run).
#[derive(Clone)]
pub struct StreamingContext(Arc<Shared>);

struct Shared {
    sc: Context,
    interval: Duration,
    /// What has been asked for since the last look.
    definition: Mutex<Definition>,
    phase: Mutex<Phase>,
    stop: Arc<Stop>,
}

enum Phase {
    New,
    /// Between calls of `run_batch`.
    Paused(Box<Runner>),
    Running,
    Ended,
}

#[derive(Default)]
struct Stop {
    is_asked: Mutex<bool>,
    changed: Condvar,
}

impl Stop {
    fn ask(&self) {
        *self.is_asked.lock() = true;
        self.changed.notify_all();
    }

    fn comes_before(&self, deadline: Instant) -> bool {
        let mut is_asked = self.is_asked.lock();
        self.changed.wait_while_until(&mut is_asked, |is_asked| !*is_asked, deadline);
        *is_asked
    }
}

impl StreamingContext {
    /// Streams that have a batch every `interval`: whole milliseconds, from one to a year's worth.
    pub fn new(sc: &Context, interval: Duration) -> Self {
        Self(Arc::new(Shared {
            sc: sc.clone(),
            interval,
            definition: Mutex::default(),
            phase: Mutex::new(Phase::New),
            stop: Arc::default(),
        }))
    }

    /// Keeps offsets and state in `dir`, and goes on from there if it has any. It is an `hdfs://` or `s3://` URL, or a
    /// path that the driver and every worker see. On a cluster, windows and state need one.
    ///
    /// It holds data and no code, so the job may be changed and built again between runs.
    #[must_use]
    pub fn with_checkpoint(self, dir: impl AsRef<Path>) -> Self {
        self.0.definition.lock().checkpoint = Some(PathBuf::from(dir.as_ref()));
        self
    }

    /// Lets go of what the checkpoint has for an operation that the job no longer has, which is otherwise an error.
    /// It does nothing while an operation has that name.
    pub fn discard_state(&self, name: impl Into<String>) {
        self.0.definition.lock().discarded.push(name.into());
    }

    /// The application.
    pub fn context(&self) -> &Context {
        &self.0.sc
    }

    /// The time from one batch to the next.
    pub fn interval(&self) -> Duration {
        self.0.interval
    }

    /// Runs batches on this thread, until [`stop`](Self::stop) is called or one fails. Ctrl-C and SIGTERM stop it in
    /// the same way, and the process then dies of the signal.
    pub fn run(&self) -> Result<()> {
        let stop = self.0.stop.clone();
        let is_graceful = setting(&self.0.sc, "spark.streaming.stopGracefullyOnShutdown")?;
        let on_signal = move || {
            tracing::warn!(
                "the stream stops once it has finished what it has taken. A second signal ends it at once"
            );
            stop.ask();
        };
        let _delay = bool::then(is_graceful, || self.0.sc.delay_shutdown(on_signal));
        let mut runner = self.take_runner()?;
        let mut work = || {
            runner.start_clock();
            while !self.0.stop.comes_before(runner.next_due()) {
                self.refuse_additions()?;
                runner.run_batch()?;
            }
            runner.finish()
        };
        let outcome = work();
        *self.0.phase.lock() = Phase::Ended;
        // After a signal, this function does not return.
        outcome.inspect_err(|error| {
            if *self.0.stop.is_asked.lock() {
                tracing::error!("the stream failed as it stopped: {error}");
            }
        })
    }

    /// Runs the next batch now, with no regard to the clock: each one's time is an interval after the last. This is
    /// for tests, and for a job that is started on a schedule to take what has come since.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # let sc = firesteel::Context::builder().build()?;
    /// let ssc = firesteel_streaming::StreamingContext::new(&sc, Duration::from_secs(60));
    /// let (queue, numbers) = ssc.queue_stream();
    /// let (results, received) = std::sync::mpsc::channel();
    /// numbers.map(|n: u32| n * 2).for_each_rdd(move |rdd, _| results.send(rdd.collect()?).map_err(firesteel::Error::other));
    /// queue.push([1, 2]);
    /// ssc.run_batch()?;
    /// assert_eq!(received.recv(), Ok(vec![2, 4]));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn run_batch(&self) -> Result<()> {
        let mut runner = self.take_runner()?;
        let outcome = self.refuse_additions().and_then(|()| runner.run_batch()).and_then(|()| runner.tidy());
        *self.0.phase.lock() = if outcome.is_ok() { Phase::Paused(runner) } else { Phase::Ended };
        outcome
    }

    /// Has [`run`](Self::run) return, once it has finished the batch that is under way and whatever sockets and queues
    /// have received. Any thread may call it, at any time; it does not wait.
    pub fn stop(&self) {
        self.0.stop.ask();
    }

    pub(crate) fn add_output(&self, output: Arc<dyn Step>) {
        self.0.definition.lock().outputs.push(output);
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    fn take_runner(&self) -> Result<Box<Runner>> {
        let mut phase = self.0.phase.lock();
        match std::mem::replace(&mut *phase, Phase::Running) {
            Phase::New => {
                let definition = std::mem::take(&mut *self.0.definition.lock());
                let started = Runner::start(&self.0.sc, self.0.interval, definition);
                started.map(Box::new).inspect_err(|_| *phase = Phase::Ended)
            }
            Phase::Paused(runner) => Ok(runner),
            Phase::Running => Err(usage("this streaming context is running already")),
            Phase::Ended => {
                *phase = Phase::Ended;
                Err(usage(
                    "this streaming context has stopped or failed: make a new one, which goes on from its checkpoint",
                ))
            }
        }
    }

    fn refuse_additions(&self) -> Result<()> {
        let late = std::mem::take(&mut *self.0.definition.lock());
        if late.outputs.is_empty() && late.checkpoint.is_none() {
            return Ok(());
        }
        Err(usage(
            "an output or a checkpoint was added after the first batch: describe all streams before running them",
        ))
    }
}

impl fmt::Debug for StreamingContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StreamingContext").field("interval", &self.0.interval).finish_non_exhaustive()
    }
}
