//! A child process together with all that it starts.

use std::io;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus, Stdio};
use std::time::Duration;

use rustix::process::{
    Pid, Signal, getpid, getppid, kill_process, kill_process_group, set_parent_process_death_signal,
};
use tokio::process::{Child, ChildStdin};
use tokio::time::sleep;

/// A binary that has just been written is busy while a child that another thread forked meanwhile has yet to exec.
const BUSY_RETRIES: u32 = 100;
const BUSY_PAUSE: Duration = Duration::from_millis(20);

/// Killed when dropped.
#[derive(Debug)]
pub(crate) struct ProcessGroup {
    leader: Child,
    /// Taken by the one kill, since the number may be reused afterwards.
    id: Option<Pid>,
    /// Never written to. It closes when the worker dies, however it dies, and the leader then exits.
    _lifeline: Option<ChildStdin>,
}

impl ProcessGroup {
    pub(crate) fn spawn(mut command: Command) -> io::Result<Self> {
        command.process_group(0).stdin(Stdio::piped());
        tokio::process::Command::from(command).spawn().map(Self::led_by)
    }

    /// For a program that watches no lifeline: the kernel kills the leader when the calling thread ends, so that must be
    /// one that lasts as long as the worker.
    #[allow(unsafe_code)]
    pub(crate) async fn spawn_tied(mut command: Command) -> io::Result<Self> {
        let worker = getpid();
        let tie = move || {
            set_parent_process_death_signal(Some(Signal::KILL))?;
            if getppid() == Some(worker) { Ok(()) } else { Err(io::ErrorKind::Interrupted.into()) }
        };
        // SAFETY: between fork and exec, `tie` makes two system calls, and neither allocates nor locks.
        unsafe { command.pre_exec(tie) }.process_group(0).stdin(Stdio::null());
        let mut command = tokio::process::Command::from(command);
        for _ in 0..BUSY_RETRIES {
            match command.spawn() {
                Err(error) if error.kind() == io::ErrorKind::ExecutableFileBusy => sleep(BUSY_PAUSE).await,
                spawned => return spawned.map(Self::led_by),
            }
        }
        command.spawn().map(Self::led_by)
    }

    fn led_by(mut leader: Child) -> Self {
        let id = leader.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
        Self { id, _lifeline: leader.stdin.take(), leader }
    }

    /// Asks the leader to end.
    pub(crate) fn terminate(&self) {
        if let Some(id) = self.id {
            let _ = kill_process(id, Signal::TERM);
        }
    }

    pub(crate) async fn leader_exit(&mut self) -> io::Result<ExitStatus> {
        self.leader.wait().await
    }

    /// Kills whatever is left, and returns the leader's status. An executor holds nothing worth a gentler
    /// signal, and its cores have been promised to the next.
    pub(crate) async fn kill(&mut self) -> io::Result<ExitStatus> {
        self.signal();
        self.leader_exit().await
    }

    fn signal(&mut self) {
        if let Some(id) = self.id.take() {
            // Either fails if its target is gone. The second is for a leader that has left its group.
            let _ = kill_process_group(id, Signal::KILL);
            let _ = self.leader.start_kill();
        }
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        self.signal();
    }
}

/// Completes the sentence "the process ...".
pub(crate) fn describe(status: ExitStatus) -> String {
    match status.code() {
        Some(code) => format!("exited with code {code}"),
        None => format!("died of {status}"),
    }
}

pub(crate) fn died_of_sigkill(status: ExitStatus) -> bool {
    status.signal() == Some(Signal::KILL.as_raw())
}
