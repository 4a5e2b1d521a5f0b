//! A child process together with all that it starts.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process_group};
use tokio::process::{Child, ChildStdin};

/// Killed when dropped.
#[derive(Debug)]
pub(super) struct ProcessGroup {
    leader: Child,
    /// Taken by the one kill, since the number may be reused afterwards.
    id: Option<Pid>,
    /// Never written to. It closes when the worker dies, however it dies, and the leader then exits.
    _lifeline: Option<ChildStdin>,
}

impl ProcessGroup {
    pub(super) fn spawn(mut command: Command) -> io::Result<Self> {
        command.process_group(0).stdin(Stdio::piped());
        let mut leader = tokio::process::Command::from(command).spawn()?;
        let id = leader.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
        Ok(Self { id, _lifeline: leader.stdin.take(), leader })
    }

    pub(super) async fn leader_exit(&mut self) -> io::Result<ExitStatus> {
        self.leader.wait().await
    }

    /// Kills whatever is left, and returns the leader's status. An executor holds nothing worth a gentler
    /// signal, and its cores have been promised to the next.
    pub(super) async fn kill(&mut self) -> io::Result<ExitStatus> {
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
