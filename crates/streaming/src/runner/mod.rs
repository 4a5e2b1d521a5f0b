//! Running one batch after another: plan, record, compute, record.

mod clock;
mod executors;
mod throttle;

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use firesteel::{BatchReport, Context, Error, ErrorKind, Result};
use tempfile::TempDir;

use self::clock::Clock;
use self::executors::Executors;
use self::throttle::Throttle;
use crate::batch::now_ms;
use crate::checkpoint::{Checkpoint, Manifest, Saved, Stored, match_up};
use crate::graph::{Role, Run, Step, Turn, steps_behind};
use crate::{Batch, usage};

const LONGEST_INTERVAL: Duration = Duration::from_secs(366 * 86_400);
/// Files that are no longer needed are looked for no more often than this.
const SWEEP_INTERVAL: Duration = Duration::from_millis(250);

/// A job, as the user has described it.
#[derive(Default)]
pub(crate) struct Definition {
    pub(crate) outputs: Vec<Arc<dyn Step>>,
    pub(crate) checkpoint: Option<PathBuf>,
    pub(crate) discarded: Vec<String>,
}

/// One of the engine's own keys, whose value it has checked.
pub(crate) fn setting<T: FromStr>(sc: &Context, key: &str) -> Result<T> {
    let value = sc.setting_or_default(key).and_then(|text| text.to_ascii_lowercase().parse().ok());
    value.ok_or_else(|| {
        usage(format!("{key} is unknown: use the same release of firesteel and firesteel-streaming"))
    })
}

fn resuming(name: &str, error: Error) -> Error {
    error.context(format_args!("cannot resume `{name}`"))
}

struct Entry {
    step: Arc<dyn Step>,
    /// Its name and schema in the checkpoint.
    stored: Option<(String, String)>,
    throttle: Option<Throttle>,
}

pub(crate) struct Runner {
    run: Run,
    entries: Vec<Entry>,
    checkpoint: Option<Checkpoint>,
    /// In place of a checkpoint, in local mode. Nobody will go on from it, so it needs no log.
    scratch: Option<TempDir>,
    next_id: u64,
    /// The time of the next batch, if an earlier run began it.
    replay_ms: Option<i64>,
    clock: Clock,
    executors: Executors,
    swept: Option<Instant>,
    /// Records the end of the last batch. The next need not wait for that, since its own beginning says as much.
    settling: Option<JoinHandle<Result<()>>>,
}

impl Runner {
    pub(crate) fn start(sc: &Context, interval: Duration, definition: Definition) -> Result<Self> {
        if interval.is_zero()
            || interval > LONGEST_INTERVAL
            || !interval.subsec_nanos().is_multiple_of(1_000_000)
        {
            return Err(usage(format!(
                "the batch interval cannot be {interval:?}: it must be whole milliseconds, from 1 ms to a year"
            )));
        }
        if definition.outputs.is_empty() {
            return Err(usage(
                "no stream has an output, so there is nothing to run: add `print`, `for_each_rdd` or a `save_`",
            ));
        }
        let steps = steps_behind(definition.outputs);
        let mut operations = Vec::new();
        for head in steps.iter().map(|step| step.head()) {
            let options = head.options.lock();
            options.fault.clone().map_or(Ok(()), |fault| Err(fault.context(head.site)))?;
            operations.extend(head.role.kind().map(|kind| Stored {
                site: head.site,
                kind,
                name: options.name.clone(),
            }));
        }

        let needs_files = steps.iter().any(|step| matches!(step.head().role, Role::Stateful(_)));
        let scratch = (definition.checkpoint.is_none() && needs_files && sc.is_local())
            .then(|| TempDir::with_prefix("firesteel-stream-"))
            .transpose()?;
        let dir = definition.checkpoint.as_deref().or(scratch.as_ref().map(TempDir::path));
        let look = || {
            let manifest = dir.map(|dir| Checkpoint::peek(&sc.files(), dir)).transpose()?.flatten();
            let none = BTreeMap::new();
            let saved = manifest.as_ref().map_or(&none, |manifest| &manifest.operations);
            let names = match_up(&operations, saved, &definition.discarded)?;
            for (step, name) in steps.iter().filter(|step| step.head().role.kind().is_some()).zip(&names) {
                saved
                    .get(name)
                    .map_or(Ok(()), |saved| step.check(saved))
                    .map_err(|error| resuming(name, error))?;
            }
            Result::<_>::Ok((names, manifest))
        };
        // A job that does not fit the checkpoint must not stop one that runs on it.
        look()?;
        let checkpoint = dir.map(|dir| Checkpoint::claim(sc.files(), dir)).transpose()?;
        let (names, manifest) = look()?;

        let place = checkpoint.as_ref().map(Checkpoint::place);
        let run = Run { sc: sc.clone(), interval, place, started_ms: now_ms(), generation: 0 };
        let (executors, mut names, mut entries) = (Executors::count(sc)?, names.into_iter(), Vec::new());
        for step in steps {
            let role = step.head().role;
            let name = role.kind().and_then(|_| names.next());
            let saved = name.as_ref().and_then(|name| manifest.as_ref()?.operations.get(name));
            step.open(&run, saved).map_err(|error| match (&name, saved) {
                (Some(name), Some(_)) => resuming(name, error),
                _ => error,
            })?;
            let max_rate = step.head().options.lock().max_rate;
            let throttle =
                matches!(role, Role::Source(_)).then(|| Throttle::new(&run, max_rate)).transpose()?;
            entries.push(Entry { stored: name.map(|name| (name, step.schema())), step, throttle });
        }
        Ok(Self {
            run,
            entries,
            checkpoint,
            scratch,
            next_id: manifest.as_ref().map_or(0, |last| last.batch + u64::from(last.is_done)),
            replay_ms: manifest.as_ref().filter(|last| !last.is_done).map(|last| last.time_ms),
            clock: Clock::new(interval, manifest.map(|last| last.time_ms)),
            executors,
            swept: None,
            settling: None,
        })
    }

    pub(crate) fn start_clock(&mut self) {
        self.clock.start();
    }

    pub(crate) fn next_due(&self) -> Instant {
        if self.replay_ms.is_some() { Instant::now() } else { self.clock.next_due() }
    }

    pub(crate) fn run_batch(&mut self) -> Result<()> {
        let (id, started, replay_ms) = (self.next_id, Instant::now(), self.replay_ms.take());
        let (time_ms, delay) =
            replay_ms.map_or_else(|| self.clock.tick(), |time_ms| (time_ms, Duration::ZERO));
        let job_group = format!("batch-{id}");
        let group = self.run.sc.job_group(&job_group).with_description(format!("Batch {id}"));
        let outcome = group.run(|| {
            self.run.generation += u64::from(self.executors.have_grown(&self.run.sc)?);
            self.process(Batch::new(id, time_ms, replay_ms.is_some()))
        });
        let mut report = outcome.map_err(|error| {
            // Its files may have gone from under it.
            let superseded = self.checkpoint.as_ref().and_then(|checkpoint| checkpoint.entries().err());
            superseded
                .filter(|it| it.kind() == ErrorKind::Usage)
                .unwrap_or(error)
                .context(format_args!("batch {id}"))
        })?;
        self.next_id += 1;

        let taken: Vec<u64> = self.entries.iter().map(|entry| entry.step.committed()).collect();
        let duration = started.elapsed();
        for (entry, &records) in self.entries.iter_mut().zip(&taken) {
            entry.throttle.iter_mut().for_each(|throttle| throttle.observe(records, duration, delay));
        }
        (report.id, report.time_ms, report.job_group, report.records) =
            (id, time_ms, job_group, taken.iter().sum());
        (report.interval, report.delay, report.duration) = (self.run.interval, delay, duration);
        self.run.sc.report_batch(report);
        Ok(())
    }

    fn process(&mut self, batch: Batch) -> Result<BatchReport> {
        let mut turn = Turn { run: &self.run, batch, report: BatchReport::default() };
        if !turn.batch.is_replay {
            for Entry { step, throttle, .. } in &mut self.entries {
                throttle.iter_mut().try_for_each(|throttle| step.plan(&turn, throttle.limit()))?;
            }
            if let Some((checkpoint, begun)) =
                self.checkpoint.as_ref().zip(self.manifest(&turn.batch, false)?)
            {
                checkpoint.record(&begun)?;
            }
        }
        self.entries.iter().try_for_each(|entry| entry.step.compute(&mut turn))?;
        let Turn { batch, report, .. } = turn;
        let is_sweep_due = self.swept.is_none_or(|swept| swept.elapsed() >= SWEEP_INTERVAL);
        self.settle(self.manifest(&batch, true)?, is_sweep_due).map(|()| report)
    }

    /// `None` if no log is kept.
    fn manifest(&self, batch: &Batch, is_done: bool) -> Result<Option<Manifest>> {
        if self.checkpoint.is_none() || self.scratch.is_some() {
            return Ok(None);
        }
        let mut operations = BTreeMap::new();
        for Entry { step, stored, .. } in &self.entries {
            if let (Some((name, schema)), Some(kind)) = (stored.clone(), step.head().role.kind()) {
                operations.insert(name, Saved { kind: kind.to_owned(), schema, data: step.save()? });
            }
        }
        Ok(Some(Manifest { batch: batch.id, time_ms: batch.time_ms, is_done, operations }))
    }

    /// Only right after a batch: before the first, the log still names files that the operators have replaced, and
    /// during one, tasks write files that nothing names yet.
    fn settle(&mut self, done: Option<Manifest>, sweeps: bool) -> Result<()> {
        self.wait_until_settled()?;
        let Some(checkpoint) = self.checkpoint.clone() else { return Ok(()) };
        let mut unneeded = Vec::new();
        if sweeps {
            let needed: HashSet<String> = self.entries.iter().flat_map(|entry| entry.step.files()).collect();
            (unneeded, self.swept) = (checkpoint.unneeded(&needed)?, Some(Instant::now()));
        }
        let thread = std::thread::Builder::new().name("checkpoint".to_owned());
        self.settling = Some(thread.spawn(move || checkpoint.settle(done.as_ref(), unneeded))?);
        Ok(())
    }

    fn wait_until_settled(&mut self) -> Result<()> {
        let outcome = self.settling.take().map_or(Ok(Ok(())), JoinHandle::join);
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Leaves nothing undone, in case no batch follows.
    pub(crate) fn tidy(&mut self) -> Result<()> {
        if self.swept.is_some() {
            self.settle(None, true).and_then(|()| self.wait_until_settled())?;
        }
        self.entries.iter().for_each(|entry| entry.step.flush());
        Ok(())
    }

    pub(crate) fn finish(&mut self) -> Result<()> {
        self.clock.halt();
        // Each source is asked, since that also closes it.
        while self.entries.iter().filter(|entry| entry.step.drain()).count() > 0 || self.replay_ms.is_some() {
            self.run_batch()?;
        }
        self.tidy()
    }
}

impl Drop for Runner {
    /// After a failure, whoever goes on from the checkpoint must find it at rest.
    fn drop(&mut self) {
        drop(self.settling.take().map(JoinHandle::join));
    }
}
