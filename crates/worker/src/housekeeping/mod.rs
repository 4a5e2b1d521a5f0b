//! Keeps the work directory from filling its disk.
//!
//! Each process has a directory there: `app-…/EXECUTOR` or `driver-…`. While it runs, its worker locks the
//! `stderr` in it, so every worker that shares the work directory can tell the finished ones.

mod claim;
mod rolling;
mod sweep;
#[cfg(test)]
mod tests;

use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{io, thread};

use firesteel_conf::{Conf, keys};
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use self::claim::Claim;
pub(crate) use self::claim::is_id;
use self::rolling::Rolling;
use self::sweep::Retention;

/// Output can pass its bound by what a process writes in this time.
const ROLLING_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug)]
pub struct Housekeeping {
    retention: Option<Retention>,
    interval: Duration,
    rolling: Option<Rolling>,
}

/// Sweeping goes on until this is dropped.
#[must_use]
pub(crate) struct Sweeper {
    _stop: mpsc::Sender<Infallible>,
}

impl Housekeeping {
    pub fn new(conf: &Conf) -> Self {
        let retention =
            Retention { age: conf.get(&keys::CLEANUP_TTL), bytes: conf.get(&keys::CLEANUP_MAX_SIZE) };
        let rolling =
            Rolling { bytes: conf.get(&keys::ROLLING_MAX_SIZE), files: conf.get(&keys::ROLLING_MAX_FILES) };
        Self {
            retention: conf.get(&keys::CLEANUP).then_some(retention),
            interval: conf.get(&keys::CLEANUP_INTERVAL),
            rolling: (rolling.bytes > 0).then_some(rolling),
        }
    }

    /// Sweeps now and at every interval, on a thread that the worker's exit does not wait for.
    pub(crate) fn start_sweeping(self, work_dir: &Path) -> io::Result<Sweeper> {
        let (stop, stopped) = mpsc::channel();
        if let Some(retention) = self.retention {
            let work_dir = work_dir.to_owned();
            thread::Builder::new().name("sweeper".into()).spawn(move || {
                retention.sweep(&work_dir);
                while stopped.recv_timeout(self.interval) == Err(RecvTimeoutError::Timeout) {
                    retention.sweep(&work_dir);
                }
            })?;
        }
        Ok(Sweeper { _stop: stop })
    }

    /// Runs `supervisor`, and meanwhile keeps sweeps out of its process's directory and bounds the output there.
    /// `name` is `APP_ID/EXECUTOR_ID` or `DRIVER_ID`; one of any other form never becomes a path.
    pub(crate) async fn attend<T>(
        self,
        work_dir: PathBuf,
        name: String,
        supervisor: impl Future<Output = T>,
    ) -> T {
        let take = move || {
            Claim::take(&work_dir, &name).inspect_err(|error| {
                tracing::warn!(
                    "cannot lock {name:?} in {}, nor bound its output: {error}",
                    work_dir.display()
                );
            })
        };
        let Ok(Ok(claim)) = spawn_blocking(take).await else { return supervisor.await };
        let (running, ended) = oneshot::channel();
        let supervisor = async move {
            let _running = running;
            supervisor.await
        };
        // Side by side, so that a slow disk holds up neither a kill nor a report.
        tokio::join!(supervisor, self.bound_output(claim, ended)).0
    }

    async fn bound_output(self, mut claim: Claim, mut ended: oneshot::Receiver<Infallible>) {
        loop {
            let is_running = timeout(ROLLING_INTERVAL, &mut ended).await.is_err();
            let roll = move || {
                if let Some(rolling) = self.rolling {
                    claim.roll(rolling);
                }
                is_running.then_some(claim)
            };
            let Ok(Some(kept)) = spawn_blocking(roll).await else { return };
            claim = kept;
        }
    }
}
