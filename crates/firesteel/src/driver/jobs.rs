//! A job, from the thread that waits for it.

use std::sync::mpsc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use firesteel_rpc::proto::TaskSuccess;
use firesteel_scheduler::{JobFailure, ShuffleId};

use super::Driver;
use super::event_loop::{Input, Job};
use crate::plan::JobPlan;
use crate::{Error, ErrorKind, Result};

/// How long a failed job waits to hear why its executor died.
const OBITUARY_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) enum JobUpdate {
    /// By position among the job's partitions.
    Result(usize, TaskSuccess),
    Restart(ShuffleId),
    Succeeded,
    Failed(JobFailure, Option<mpsc::Receiver<String>>),
    Aborted(Error),
}

/// How one submission of a job has ended, short of failing.
pub(crate) enum Attempt {
    /// In the order of the job's partitions.
    Results(Vec<Bytes>),
    /// A map output of this shuffle changed under its readers, so the job must be submitted again.
    Restart(ShuffleId),
}

impl Driver {
    pub(crate) fn run_job(
        &self,
        plan: JobPlan,
        partitions: Vec<u32>,
        max_result_bytes: u64,
    ) -> Result<Attempt> {
        let site = plan.action;
        let (id, started, scopes) = (self.new_job_id(), Instant::now(), self.current_scopes());
        let title = match scopes.iter().rev().find_map(|scope| scope.description.as_ref()) {
            Some(description) => format!("job {id} ({description}: {site})"),
            None => format!("job {id} ({site})"),
        };
        tracing::info!(tasks = partitions.len(), "{title} started");
        let mut successes = vec![TaskSuccess::default(); partitions.len()];
        let (sender, updates) = mpsc::channel();
        self.send(Input::Submit { id, job: Job { plan, scopes, updates: sender }, partitions });

        let mut total = 0;
        let outcome = loop {
            match updates.recv() {
                Ok(JobUpdate::Result(position, success)) => {
                    total += success.result.len() as u64;
                    successes[position] = success;
                    if let Err(error) = check_result_size(total, max_result_bytes) {
                        self.send(Input::Cancel { id, reason: error.to_string() });
                        break Err(error);
                    }
                }
                Ok(JobUpdate::Restart(shuffle)) => return Ok(Attempt::Restart(shuffle)),
                Ok(JobUpdate::Succeeded) => break Ok(()),
                Ok(JobUpdate::Failed(failure, obituary)) => break Err(explain(failure, obituary)),
                Ok(JobUpdate::Aborted(error)) => break Err(error),
                Err(_) => break Err(self.stopped()),
            }
        };
        let results = successes.into_iter().map(|success| {
            self.accumulators().receive(success.accumulators);
            success.result
        });
        let results = results.collect();
        outcome
            .and(self.accumulators().merge(|changed| self.send(Input::Accumulators(changed))))
            .map_err(|error| error.context(format_args!("{title} failed")))?;
        tracing::info!("{title} finished in {:.3?}", started.elapsed());
        Ok(Attempt::Results(results))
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

pub(super) fn explain(failure: JobFailure, obituary: Option<mpsc::Receiver<String>>) -> Error {
    let how_it_ended = obituary.and_then(|obituary| obituary.recv_timeout(OBITUARY_TIMEOUT).ok());
    let epilogue = how_it_ended.map(|how| format!("\n{how}")).unwrap_or_default();
    let failed = |message: String| Error::new(ErrorKind::Task, message + &epilogue);
    match failure {
        JobFailure::Task { stage, partition, failures, executor, host, message } => {
            let times = if failures > 1 { format!(" {failures} times, last") } else { String::new() };
            failed(format!(
                "partition {partition} of stage {stage} failed{times} on executor {executor} ({host}):\n{message}"
            ))
        }
        JobFailure::Excluded { stage, partition, executor, host, message } => failed(format!(
            "partition {partition} of stage {stage} is excluded from every executor (spark.excludeOnFailure.*). The last \
             failure was on executor {executor} ({host}):\n{message}"
        )),
        JobFailure::Stage { stage, attempts, message } => failed(format!(
            "stage {stage} lost its input in {attempts} attempts (spark.stage.maxConsecutiveAttempts): {message}"
        )),
        JobFailure::TooFewCores { task_cpus, .. } => Error::usage(format!(
            "no executor has the {task_cpus} cores that a task takes (spark.task.cpus): set --executor-cores to a multiple of that"
        )),
        JobFailure::Cancelled { reason } => Error::new(ErrorKind::Cancelled, reason),
        JobFailure::Invalid { reason } => Error::usage(reason),
    }
}
