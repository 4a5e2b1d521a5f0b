//! Child processes, and what `/proc` says about their descendants.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};

use rustix::process::{Pid, Signal, kill_process};

use crate::wait_for;

/// A running child whose output goes to files. Dropping it kills it.
pub struct Process {
    name: String,
    child: Child,
    stdout: PathBuf,
    stderr: PathBuf,
}

/// How a process ended, and what it printed.
#[derive(Debug)]
pub struct Outcome {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Process {
    pub(crate) fn spawn(command: &mut Command, name: String, log_dir: &Path) -> Self {
        let [stdout, stderr] = ["stdout", "stderr"].map(|stream| log_dir.join(format!("{name}.{stream}")));
        command.stdout(File::create(&stdout).unwrap()).stderr(File::create(&stderr).unwrap());
        let child = command.spawn().unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
        Self { name, child, stdout, stderr }
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        send_signal(self.pid(), signal);
    }

    /// Its standard output so far.
    pub fn stdout(&self) -> String {
        read_lossy(&self.stdout)
    }

    /// Its standard error so far.
    pub fn stderr(&self) -> String {
        read_lossy(&self.stderr)
    }

    /// Waits for a whole line of standard output that starts with `prefix`, and returns the rest of it.
    #[track_caller]
    pub fn wait_for_line(&self, prefix: &str) -> String {
        wait_for(&format!("{} prints `{prefix}`", self.name), || {
            let was_running = is_running(self.pid());
            let stdout = self.stdout();
            let rest =
                stdout.split_inclusive('\n').find_map(|line| line.strip_prefix(prefix)?.strip_suffix('\n'));
            assert!(rest.is_some() || was_running, "{} ended without printing `{prefix}`", self.name);
            rest.map(str::to_owned)
        })
    }

    /// Waits for it to end.
    #[track_caller]
    pub fn wait(&mut self) -> Outcome {
        let status = wait_for(&format!("{} ends", self.name), || self.child.try_wait().unwrap());
        Outcome { status, stdout: self.stdout(), stderr: self.stderr() }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            // Executors lead their own process groups, out of the sandbox's reach.
            let children = children_of(self.pid());
            let _ = self.child.kill();
            for child in children.into_iter().filter_map(to_pid) {
                let _ = kill_process(child, Signal::KILL);
            }
            let _ = self.child.wait();
        }
    }
}

impl Outcome {
    /// Asserts that the process succeeded.
    #[track_caller]
    pub fn succeeded(self) -> Self {
        assert!(self.status.success(), "expected success, got {}:\n{}", self.status, self.stderr);
        self
    }

    /// Asserts that the process exited with an error, and that its standard error holds all of `phrases`.
    #[track_caller]
    pub fn failed_saying(self, phrases: &[&str]) -> Self {
        assert!(self.status.code().is_some_and(|code| code != 0), "expected an error, got {}", self.status);
        for phrase in phrases {
            assert!(self.stderr.contains(phrase), "expected `{phrase}` in:\n{}", self.stderr);
        }
        self
    }
}

#[track_caller]
pub fn send_signal(pid: u32, signal: Signal) {
    kill_process(to_pid(pid).unwrap(), signal).unwrap_or_else(|error| panic!("cannot signal {pid}: {error}"));
}

/// Whether the process exists and has not exited. A zombie has.
pub fn is_running(pid: u32) -> bool {
    parent_of(pid).is_some()
}

/// The running children of a process.
pub fn children_of(parent: u32) -> Vec<u32> {
    let pids =
        fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    pids.filter(|&pid| parent_of(pid) == Some(parent)).collect()
}

fn parent_of(pid: u32) -> Option<u32> {
    let stat = read_lossy(format!("/proc/{pid}/stat").as_ref());
    let mut fields = stat.rsplit_once(") ")?.1.split(' ');
    fields.next().filter(|state| !["Z", "X"].contains(state))?;
    fields.next()?.parse().ok()
}

fn to_pid(pid: u32) -> Option<Pid> {
    Pid::from_raw(pid.try_into().ok()?)
}

pub(crate) fn read_lossy(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}
