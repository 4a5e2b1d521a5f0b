//! A job, from the thread that waits for it. Results are decoded here, since that runs the user's code.

use std::collections::HashMap;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use firesteel_scheduler::{JobFailure, JobId};

use super::Driver;
use super::event_loop::{Input, Job};
use crate::plan::{JobPlan, Site};
use crate::{Error, ErrorKind, Result};

/// How long a failed job waits to hear why its executor died.
const OBITUARY_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) enum JobUpdate {
    /// By position among the job's partitions.
    Result(usize, Bytes),
    Succeeded,
    Failed(JobFailure, Option<mpsc::Receiver<String>>),
    Aborted(Error),
}

/// Cancels the job if its thread stops waiting, by an error or a panic.
struct Running<'a> {
    driver: &'a Driver,
    id: JobId,
    ended: bool,
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        if !self.ended {
            self.driver.send(Input::Cancel { id: self.id, reason: "nobody waits for it".to_owned() });
        }
    }
}

impl Driver {
    /// Passes the results to `take` in the order of `partitions`, whichever finishes first.
    pub(crate) fn run_job(
        &self,
        site: Site,
        plan: JobPlan,
        partitions: Vec<u32>,
        max_result_bytes: u64,
        take: &mut dyn FnMut(Bytes) -> Result<()>,
    ) -> Result<()> {
        let (id, started) = (self.new_job_id(), Instant::now());
        tracing::info!(job = %id, tasks = partitions.len(), "{site} started");
        let (sender, updates) = mpsc::channel();
        self.send(Input::Submit { id, job: Job { plan, updates: sender }, partitions });

        let mut running = Running { driver: self, id, ended: false };
        let (mut early, mut next, mut total) = (HashMap::new(), 0, 0);
        let mut wait = || loop {
            match updates.recv().map_err(|_| self.stopped())? {
                JobUpdate::Result(position, bytes) => {
                    total += bytes.len() as u64;
                    check_result_size(total, max_result_bytes)?;
                    early.insert(position, bytes);
                    while let Some(bytes) = early.remove(&next) {
                        take(bytes)?;
                        next += 1;
                    }
                }
                JobUpdate::Succeeded => return Ok(()),
                JobUpdate::Failed(failure, obituary) => return Err(explain(failure, obituary)),
                JobUpdate::Aborted(error) => return Err(error),
            }
        };
        let outcome = wait();
        outcome
            .and(self.accumulators().merge())
            .map_err(|error| error.context(format_args!("job {id} ({site}) failed")))?;
        running.ended = true;
        tracing::info!(job = %id, "{site} finished in {:.3?}", started.elapsed());
        Ok(())
    }

    fn stopped(&self) -> Error {
        // After a signal the lock is never released, so the process dies of that and not of this error.
        drop(self.thread.lock());
        Error::new(ErrorKind::Cancelled, "its context has been stopped")
    }
}

/// A limit of zero is none.
pub(crate) fn check_result_size(bytes: u64, limit: u64) -> Result<()> {
    if limit == 0 || bytes <= limit {
        return Ok(());
    }
    Err(Error::usage(format!(
        "the results pass spark.driver.maxResultSize ({:.1} MiB). Save them to files or reduce them on the \
         executors, or raise the limit",
        limit as f64 / f64::from(1 << 20)
    )))
}

fn explain(failure: JobFailure, obituary: Option<mpsc::Receiver<String>>) -> Error {
    match failure {
        JobFailure::Task { stage, partition, failures, executor, host, mut message } => {
            if let Some(how) = obituary.and_then(|obituary| obituary.recv_timeout(OBITUARY_TIMEOUT).ok()) {
                message = format!("{message}\n{how}");
            }
            let times = if failures > 1 { format!(" {failures} times, last") } else { String::new() };
            let place = format!(
                "partition {partition} of stage {stage} failed{times} on executor {executor} ({host})"
            );
            Error::new(ErrorKind::Task, format!("{place}:\n{message}"))
        }
        JobFailure::Stage { stage, attempts, message } => Error::new(
            ErrorKind::Task,
            format!(
                "stage {stage} lost its input in {attempts} attempts (spark.stage.maxConsecutiveAttempts): {message}"
            ),
        ),
        JobFailure::Cancelled { reason } => {
            Error::new(ErrorKind::Cancelled, format!("it was cancelled: {reason}"))
        }
        JobFailure::Invalid { reason } => Error::usage(reason),
    }
}
