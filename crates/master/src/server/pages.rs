//! What the master's pages are drawn from: its own books, its workers, and the archive.

use std::collections::HashSet;
use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use firesteel_history::file::FileError;
use firesteel_history::{Application, History, Status};
use firesteel_rpc::proto::worker_status_client::WorkerStatusClient;
use firesteel_rpc::proto::{DescribeRequest, LogPiece, LogRequest, WorkerSnapshot};
use firesteel_rpc::{Address, RELEASE, root_cause};
use firesteel_web::application::Applications;
use firesteel_web::master::Master;
use firesteel_web::worker::Workers;
use firesteel_web::{ApplicationState, ApplicationSummary, MasterSnapshot, Problem, WorkerState};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use parking_lot::Mutex;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};
use tonic::transport::Channel;
use tonic::{Code, Response};

use super::desk::Desk;
use crate::{Denial, Request};

const WORKER_TIMEOUT: Duration = Duration::from_secs(10);
/// An application is listed a moment before its driver has sent any history.
const FIRST_HISTORY_MS: u64 = 2000;
const POLL_INTERVAL: Duration = Duration::from_millis(20);

impl From<Denial> for Problem {
    fn from(denial: Denial) -> Self {
        tonic::Status::from(denial).into()
    }
}

impl Desk {
    /// Dials only what is on the master's books. A worker's successor on its host will have its logs.
    async fn ask_worker<T, F>(
        &self,
        id: &str,
        or_successor: bool,
        call: impl FnOnce(WorkerStatusClient<Channel>) -> F,
    ) -> Result<T, Problem>
    where
        F: Future<Output = Result<Response<T>, tonic::Status>>,
    {
        self.check_leading()?;
        let snapshot = self.snapshot().await?;
        let alive = || snapshot.workers.iter().filter(|worker| worker.state != WorkerState::Dead);
        let successor = || alive().find(|worker| or_successor && id.contains(&format!("-{}-", worker.host)));
        let worker = alive().find(|worker| worker.id == id).or_else(successor).ok_or_else(|| {
            Problem::not_found(format!(
                "no worker {id:.200} is alive. A dead one's logs are in the work directory of its host"
            ))
        })?;
        let address = Address::new(&worker.host, worker.port);
        let silent =
            |cause: String| Problem::unavailable(format!("the worker at {address} does not answer: {cause}"));
        let exchange = async {
            let channel = self.network.connect(&address).await.map_err(|error| silent(root_cause(&error)))?;
            call(WorkerStatusClient::new(channel)).await.map(Response::into_inner).map_err(|status| {
                match status.code() {
                    Code::InvalidArgument | Code::NotFound => status.into(),
                    _ => silent(root_cause(&status)),
                }
            })
        };
        timeout(WORKER_TIMEOUT, exchange)
            .await
            .map_err(|_| silent(format!("nothing came in {WORKER_TIMEOUT:?}")))?
    }
}

#[tonic::async_trait]
impl Workers for Desk {
    async fn describe(&self, id: &str) -> Result<WorkerSnapshot, Problem> {
        self.ask_worker(id, false, async |mut worker| worker.describe(DescribeRequest::default()).await).await
    }

    async fn read_log(&self, id: &str, request: LogRequest) -> Result<LogPiece, Problem> {
        self.ask_worker(id, true, async |mut worker| worker.read_log(request).await).await
    }
}

#[tonic::async_trait]
impl Applications for Desk {
    async fn list(&self) -> Result<Vec<(Application, u64)>, Problem> {
        self.check_leading()?;
        let snapshot = self.snapshot_with_archive().await?;
        let describe = |app: ApplicationSummary| {
            let (started_ms, now_us) =
                (app.submitted.timestamp().as_millisecond(), app.duration_ms.saturating_mul(1000));
            let (ended_us, release) = (app.state.is_final().then_some(now_us), RELEASE.to_owned());
            (
                Application {
                    id: app.id,
                    name: app.name,
                    user: app.user,
                    started_ms,
                    ended_us,
                    release,
                    ..Application::default()
                },
                now_us,
            )
        };

        Ok(snapshot.completed_apps.into_iter().chain(snapshot.active_apps).rev().map(describe).collect())
    }

    async fn history(&self, id: &str) -> Result<Arc<Mutex<History>>, Problem> {
        self.check_leading()?;
        loop {
            let app = self.snapshot().await?.application(id).cloned();
            let (archive, owned_id) = (self.archive.clone(), id.to_owned());
            let loaded = spawn_blocking(move || archive.load(&owned_id)).await;
            match loaded.map_err(|error| FileError::Io(error.into())).flatten() {
                Ok(history) => {
                    settle(&mut history.lock(), app.map(|app| app.state));
                    return Ok(history);
                }
                Err(FileError::Io(error)) if error.kind() == ErrorKind::NotFound => match app {
                    Some(app) if !app.state.is_final() && app.duration_ms < FIRST_HISTORY_MS => {
                        sleep(POLL_INTERVAL).await
                    }
                    Some(_) => {
                        return Err(Problem::not_found(format!(
                            "this master has no history of {id}: the application turned that off (spark.eventLog.enabled), \
                         it made room for others (firesteel.history.maxSize), or another master has it (spark.eventLog.dir)"
                        )));
                    }
                    None => {
                        return Err(Problem::not_found(format!(
                            "there is no application {id:.64}, or it has been forgotten (spark.deploy.retainedApplications)"
                        )));
                    }
                },
                Err(error) => {
                    return Err(Problem::unavailable(format!("the history of {id} cannot be read: {error}")));
                }
            }
        }
    }
}

/// The master knows of an end that the driver could not report.
fn settle(history: &mut History, state: Option<ApplicationState>) {
    if state.is_none_or(ApplicationState::is_final) && history.application().ended_us.is_none() {
        history.conclude(match state {
            Some(ApplicationState::Killed) => Status::Killed,
            Some(ApplicationState::Failed) => Status::Failed,
            _ => Status::Unknown,
        });
    }
}

#[tonic::async_trait]
impl Master for Desk {
    async fn snapshot(&self) -> Result<MasterSnapshot, Problem> {
        Ok(Self::snapshot(self).await?)
    }

    async fn snapshot_with_archive(&self) -> Result<MasterSnapshot, Problem> {
        let mut snapshot = self.snapshot().await?;
        let listed: HashSet<_> =
            snapshot.active_apps.iter().chain(&snapshot.completed_apps).map(|app| app.id.clone()).collect();
        let archive = self.archive.clone();
        let summaries =
            spawn_blocking(move || archive.summaries(|id| !listed.contains(id))).await.unwrap_or_default();
        let describe = |(app, now_us): (Application, u64)| ApplicationSummary {
            state: match app.status() {
                Status::Killed => ApplicationState::Killed,
                Status::Failed => ApplicationState::Failed,
                _ => ApplicationState::Finished,
            },
            submitted: Timestamp::from_millisecond(app.started_ms)
                .unwrap_or_default()
                .to_zoned_datetime(TimeZone::system()),
            duration_ms: app.ended_us.unwrap_or(now_us) / 1000,
            cores: app.cores,
            executor_memory_mb: app.executor_memory_mb,
            id: app.id,
            name: app.name,
            user: app.user,
            driver_id: String::new(),
            waiting_reason: None,
        };
        snapshot.completed_apps.splice(..0, summaries.into_iter().map(describe));
        Ok(snapshot)
    }

    async fn kill(&self, id: String) -> Result<(), Problem> {
        if id.starts_with("driver-") {
            return Ok(self.ask(Request::KillDriver(id)).await.map(drop)?);
        }
        Ok(self.kill_application(id).await?)
    }

    fn offers_kill(&self) -> bool {
        self.offers_kill
    }
}
