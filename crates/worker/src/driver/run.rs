//! One driver's processes: fetching what it needs, running it, and running it again if it is supervised.

use std::error::Error;
use std::fs;
use std::io;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::sync::Arc;
use std::time::{Duration, Instant};

use firesteel_blocks::{Allowance, ReceiveError};
use firesteel_conf::{Conf, ConfError, keys};
use firesteel_rpc::proto::{DriverDescription, DriverName, DriverReport, DriverState};
use firesteel_rpc::{DRIVER_VARIABLE, LeaderSearch};
use tempfile::TempDir;
use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use crate::executor::Host;
use crate::housekeeping::is_id;
use crate::output::Output;
use crate::process::{ProcessGroup, describe};

/// As in Spark, the pause before a restart doubles from this, and a run longer than `STEADY_RUN` resets it.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const STEADY_RUN: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
const FETCH_PAUSE: Duration = Duration::from_millis(200);
const BINARY: &str = "job";

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

pub(super) struct Supervisor {
    pub host: Arc<Host>,
    pub masters: Arc<LeaderSearch>,
    pub name: DriverName,
    pub description: DriverDescription,
    pub reports: mpsc::UnboundedSender<DriverReport>,
}

impl Supervisor {
    /// Reports each restart, and then exactly one end. The driver is killed when the sender of `kill` is dropped.
    pub(super) async fn run(self, mut kill: oneshot::Receiver<()>) {
        let mut report = DriverReport { name: Some(self.name.clone()), ..Default::default() };
        let state = self.supervise(&mut kill, &mut report).await.unwrap_or_else(|error| {
            (report.message, report.exit_code) = (format!("could not start: {error}"), None);
            DriverState::Error
        });
        report.set_state(state);
        drop(self.reports.send(report));
        let cache = self.host.settings.binary_cache();
        drop(spawn_blocking(move || cache.trim(Allowance::OF_A_WORKER, |_| false)).await);
    }

    async fn supervise(
        &self,
        kill: &mut oneshot::Receiver<()>,
        report: &mut DriverReport,
    ) -> Result<DriverState> {
        if !is_id(&self.name.driver_id, "driver-") {
            return Err("the master sent a malformed driver id".into());
        }
        let directory = self.host.settings.work_dir.join(&self.name.driver_id);
        let kit = tokio::select! {
            kit = self.gather(&directory) => kit?,
            _ = &mut *kill => {
                report.message = "killed before it had started".to_owned();
                return Ok(DriverState::Killed);
            }
        };
        let mut pause = FIRST_PAUSE;
        loop {
            let (started, (mut processes, output)) =
                (Instant::now(), self.start(&directory, kit.path()).await?);
            let killed = tokio::select! {
                biased;
                _ = processes.leader_exit() => false,
                _ = &mut *kill => true,
            };
            if killed {
                processes.terminate();
                drop(timeout(self.host.settings.driver_terminate_timeout, processes.leader_exit()).await);
            }
            let status = processes.kill().await?;
            (report.message, report.exit_code) = (describe(status), exit_code(status));
            if killed {
                report.message = format!("was killed, and {}", report.message);
                return Ok(DriverState::Killed);
            } else if status.success() {
                return Ok(DriverState::Finished);
            }
            report.message = output.with_tail(&report.message);
            if !self.description.supervise {
                return Ok(DriverState::Failed);
            }

            if started.elapsed() > STEADY_RUN {
                pause = FIRST_PAUSE;
            }
            report.restarts += 1;
            report.set_state(DriverState::Running);
            drop(self.reports.send(report.clone()));
            output.remark(&format!("The driver {}, and starts again in {pause:?}", describe(status)));
            if timeout(pause, &mut *kill).await.is_ok() {
                report.message = format!("was killed between runs. The last one {}", report.message);
                return Ok(DriverState::Killed);
            }
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }

    /// A directory with the binary and the side files, by number. They are the driver's own copies, which no trimming
    /// of the cache can take from a later restart.
    async fn gather(&self, directory: &Path) -> Result<TempDir> {
        let unwritable = |error: io::Error| format!("cannot write to {}: {error}", directory.display());
        let kit = fs::create_dir_all(directory)
            .and_then(|()| TempDir::with_prefix_in("kit-", directory))
            .map_err(unwritable)?;
        let (binary, to) = (self.fetch(&self.description.binary_hash).await?, kit.path().join(BINARY));
        spawn_blocking(move || fs::hard_link(&binary, &to).or_else(|_| fs::copy(&binary, &to).map(drop)))
            .await?
            .map_err(unwritable)?;
        for (number, hash) in self.description.files.values().enumerate() {
            tokio::fs::copy(self.fetch(hash).await?, kit.path().join(number.to_string()))
                .await
                .map_err(unwritable)?;
        }
        Ok(kit)
    }

    /// Outlasts a change of master.
    async fn fetch(&self, hash: &str) -> Result<PathBuf> {
        let cache = self.host.settings.binary_cache();
        let (checker, wanted) = (cache.clone(), hash.to_owned());
        if let Some(path) = spawn_blocking(move || checker.verified(&wanted)).await? {
            return Ok(path);
        }
        loop {
            let leader = self.masters.leader_however_late().await;
            let fetched = tokio::select! {
                fetched = cache.fetch(leader.channel.clone(), hash) => fetched,
                () = self.masters.superseded(&leader) => continue,
            };
            match fetched {
                Ok(path) => return Ok(path),
                Err(ReceiveError::Interrupted(_)) => sleep(FETCH_PAUSE).await,
                Err(error) => {
                    let master = leader.address.master_url();
                    return Err(format!(
                        "cannot fetch the upload {hash} from {master}: {error}. Submit again"
                    )
                    .into());
                }
            }
        }
    }

    async fn start(&self, directory: &Path, kit: &Path) -> Result<(ProcessGroup, Output)> {
        let DriverDescription { program, arguments, environment, user, .. } = &self.description;
        let mut command = Command::new(kit.join(BINARY));
        command.arg0(program).args(arguments).env("SPARK_USER", user).envs(environment);
        command.envs([self.settings(kit)?.handover(), (DRIVER_VARIABLE, self.name.driver_id.clone())]);
        // Its arguments, settings and variables may hold secrets, and are left out.
        let header = format!("Driver {}: {program:?} on {}", self.name.driver_id, self.host.worker_id);
        let output = Output::capture(&mut command, directory, &header)
            .map_err(|error| format!("cannot write to {}: {error}", directory.display()))?;
        let processes = ProcessGroup::spawn_tied(command).await.map_err(|error| {
            format!(
                "cannot run the binary on {} ({} {}): {error}. Build it for this host's architecture and C library, and \
                 keep the worker's work directory on a file system that allows execution",
                self.host.settings.address.host,
                std::env::consts::OS,
                std::env::consts::ARCH
            )
        })?;
        Ok((processes, output))
    }

    /// The submitter's, with this host's in place of those that described the submitter's host.
    fn settings(&self, kit: &Path) -> std::result::Result<Conf, ConfError> {
        let (mut conf, ours) = (Conf::from_entries(self.description.settings.clone())?, &self.host.settings);
        for key in [keys::DRIVER_HOST, keys::DRIVER_BIND_ADDRESS, keys::FILES] {
            conf.unset(&key);
        }
        conf.unset(&keys::CREDENTIAL_FILE);
        conf.unset(&keys::AUTHENTICATE);
        if let Some(credential) = ours.network.credential() {
            conf.set(keys::CREDENTIAL_FILE.name(), &credential.path().to_string_lossy())?;
        }
        conf.set(keys::OPEN_CLUSTER.name(), &ours.network.is_open().to_string())?;
        conf.set(keys::MASTER.name(), &ours.master.to_string())?;
        conf.set(keys::LOCAL_IP.name(), &ours.address.host)?;
        let local_dirs: Vec<_> = ours.local_dirs.iter().map(|path| path.to_string_lossy()).collect();
        conf.set(keys::LOCAL_DIRS.name(), &local_dirs.join(","))?;

        let kit = kit.file_name().unwrap_or_default().display();
        let files =
            self.description.files.keys().enumerate().map(|(number, name)| format!("{kit}/{number}#{name}"));
        if let Some(list) = files.reduce(|list, file| format!("{list},{file}")) {
            conf.set(keys::FILES.name(), &list)?;
        }
        Ok(conf)
    }
}

fn exit_code(status: ExitStatus) -> Option<u32> {
    status.code().or(status.signal().map(|signal| 128 + signal))?.try_into().ok()
}
