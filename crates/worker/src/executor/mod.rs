//! One executor's process, from its directories to its last word.

#[cfg(test)]
mod tests;

use std::io;
use std::process::{Command, ExitStatus};
use std::sync::Arc;

use firesteel_blocks::Allowance;
use firesteel_rpc::proto::{ExecutorName, ExecutorReport, ExecutorState, LaunchExecutor};
use firesteel_rpc::{ExecutorLaunch, binary};
use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_blocking;

use crate::housekeeping::is_id;
use crate::output::Output;
use crate::process::{ProcessGroup, describe, died_of_sigkill};
use crate::scratch::Scratch;
use crate::shuffle_service::ShuffleService;
use crate::{Settings, WorkerError};

#[derive(Debug, thiserror::Error)]
enum StartError {
    #[error("the master sent a malformed {0}")]
    Malformed(&'static str),
    #[error(transparent)]
    Host(#[from] WorkerError),
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// What all of a worker's executors share.
pub(crate) struct Host {
    pub worker_id: String,
    pub settings: Settings,
    pub shuffles: Arc<ShuffleService>,
}

/// Reports RUNNING if the process starts, and then exactly one end. The executor is killed when the sender
/// of `kill` is dropped. Returns when its processes are gone, and its scratch files unless they are served.
pub(crate) async fn supervise(
    host: Arc<Host>,
    order: LaunchExecutor,
    kill: oneshot::Receiver<()>,
    reports: mpsc::UnboundedSender<ExecutorReport>,
) {
    let name = ExecutorName { app_id: order.app_id.clone(), executor_id: order.executor_id };
    let report = |state: ExecutorState, message| {
        let _ = reports.send(ExecutorReport { name: Some(name.clone()), state: state.into(), message });
    };
    let (cache, shuffles) = (host.settings.binary_cache(), host.shuffles.clone());
    // A slow disk must not hold up heartbeats.
    let started = spawn_blocking(move || Executor::start(&host, order)).await;
    let mut executor = match started.unwrap_or_else(|error| Err(StartError::Io(error.into()))) {
        Ok(executor) => executor,
        Err(error) => return report(ExecutorState::Failed, format!("could not start: {error}")),
    };
    report(ExecutorState::Running, String::new());

    let killed = tokio::select! {
        biased;
        _ = executor.processes.leader_exit() => false,
        _ = kill => true,
    };
    let status = executor.processes.kill().await;
    let _ = spawn_blocking(move || {
        let (state, message) = executor.outcome(status, killed);
        let _ = reports.send(ExecutorReport { name: Some(name.clone()), state: state.into(), message });
        drop(executor);
        shuffles.executor_ended(&name.app_id, name.executor_id);
        cache.trim(Allowance::OF_A_WORKER, |_| false);
    })
    .await;
}

/// Dropped in this order, so that nothing writes to a directory that is being removed.
struct Executor {
    processes: ProcessGroup,
    _scratch: Arc<Vec<Scratch>>,
    output: Output,
}

impl Executor {
    fn start(host: &Host, order: LaunchExecutor) -> Result<Self, StartError> {
        let Host { worker_id, settings, shuffles } = host;
        let LaunchExecutor { app_id, executor_id, cores, application } = order;
        let application = application.ok_or(StartError::Malformed("application"))?;
        if !is_id(&app_id, "app-") {
            return Err(StartError::Malformed("application id"));
        }
        if !binary::is_hash(&application.binary_hash) {
            return Err(StartError::Malformed("binary hash"));
        }
        let driver =
            application.driver_address.parse().map_err(|_| StartError::Malformed("driver address"))?;

        let directory = settings.work_dir.join(&app_id).join(executor_id.to_string());
        let owner = format!("{app_id}-{executor_id}");
        let scratch: Vec<_> = settings
            .local_dirs
            .iter()
            .map(|parent| Scratch::create(parent, &owner))
            .collect::<Result<_, _>>()?;
        let scratch = Arc::new(scratch);
        shuffles.serve(&app_id, executor_id, &scratch)?;
        let cache = settings.binary_cache();
        let launch = ExecutorLaunch {
            app_id,
            executor_id,
            driver,
            worker_id: worker_id.to_owned(),
            worker: settings.address.clone(),
            host: settings.address.host.clone(),
            cores,
            memory_mb: application.executor_memory_mb,
            binary_hash: application.binary_hash,
            binary_cache: cache.directory().to_owned(),
            scratch_dirs: scratch.iter().map(|scratch| scratch.path().to_owned()).collect(),
            credential_file: settings.network.credential().map(|credential| credential.path().to_owned()),
        };
        let launch = launch.to_json().map_err(io::Error::from)?;

        let program = &settings.executor_program;
        // The application's own variables may hold secrets, and are left out.
        let header =
            format!("Executor command: {}='{launch}' {}", ExecutorLaunch::VARIABLE, program.display());
        let mut command = Command::new(program);
        command.envs(application.executor_environment).env(ExecutorLaunch::VARIABLE, launch);
        let output = Output::capture(&mut command, &directory, &header)
            .and_then(|output| cache.create().map(|()| output))
            .map_err(|source| WorkerError::WorkDir { path: settings.work_dir.clone(), source })?;
        let processes = ProcessGroup::spawn(command)
            .map_err(|source| WorkerError::ExecutorProgram { path: program.clone(), source })?;
        Ok(Self { processes, _scratch: scratch, output })
    }

    fn outcome(&self, status: io::Result<ExitStatus>, killed: bool) -> (ExecutorState, String) {
        let (state, how) = match status {
            Ok(status) if status.success() => return (ExecutorState::Exited, describe(status)),
            // With any other status it was dying already, and that is the news.
            Ok(status) if killed && died_of_sigkill(status) => {
                (ExecutorState::Killed, "killed by its worker".into())
            }
            Ok(status) if died_of_sigkill(status) => (
                ExecutorState::Failed,
                format!("{}, perhaps because its host ran out of memory", describe(status)),
            ),
            Ok(status) => (ExecutorState::Failed, describe(status)),
            Err(error) => (ExecutorState::Failed, format!("could not be waited for: {error}")),
        };
        (state, self.output.with_tail(&how))
    }
}
