//! A temporary directory, and processes that end with it.

use std::ffi::OsStr;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::{env, fs, thread};

use crate::process::read_lossy;
use crate::{Outcome, Process, binaries, workspace_root};

/// Cleans up at the end of its standard input, which comes when the sandbox is dropped and also when the test
/// process is killed. Daemons that a start script detached have left the group, but have pid files.
const JANITOR: &str = r#"
    group=$1 sbin=$2 root=$3
    read -r _
    kill -s KILL -- "-$group"
    if [ -d "$SPARK_PID_DIR" ]; then "$sbin/stop-worker.sh"; "$sbin/stop-master.sh"; fi
    rm -rf "$root" || { sleep 1; rm -rf "$root"; }
"#;

const LOG_TAIL_LINES: usize = 60;

/// A stand-in for a Firesteel installation, cut off from the user's own settings.
///
/// It holds `conf/`, `logs/`, `pids/` and `scratch/`. Whatever runs in it listens on loopback.
pub struct Sandbox {
    root: PathBuf,
    /// Does nothing but keep the process group of the sandbox in being.
    group_leader: Child,
    janitor: Child,
    spawned: AtomicU32,
}

impl Sandbox {
    #[expect(clippy::new_without_default, reason = "it starts processes")]
    pub fn new() -> Self {
        // The space makes every test one of paths with spaces.
        let root = tempfile::Builder::new().prefix("firesteel test ").tempdir().unwrap().keep();
        for dir in ["conf", "logs", "scratch"] {
            fs::create_dir(root.join(dir)).unwrap();
        }
        let detached = |command: &mut Command| {
            command.process_group(0).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
        };
        let group_leader = detached(isolated("sleep", &root).arg(i32::MAX.to_string()));
        let janitor = detached(
            isolated("sh", &root)
                .args(["-c", JANITOR, "janitor", &group_leader.id().to_string()])
                .args([&workspace_root().join("sbin"), &root])
                .env("FIRESTEEL_STOP_TIMEOUT", "1")
                .stdin(Stdio::piped()),
        );
        Self { root, group_leader, janitor, spawned: AtomicU32::new(0) }
    }

    /// A path inside the sandbox, which is also the working directory of its commands.
    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.root.join(relative)
    }

    /// Writes a file, and any directories above it.
    pub fn write(&self, relative: impl AsRef<Path>, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(relative);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }

    /// A command that sees only the sandbox's settings, and ends with it.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = isolated(program, &self.root);
        command.process_group(self.group_leader.id().try_into().unwrap());
        command
    }

    /// A command for a script in `sbin/`, whose daemons take free ports.
    pub fn script(&self, name: &str) -> Command {
        let mut command = self.command(workspace_root().join("sbin").join(name));
        let ports = ["SPARK_MASTER_PORT", "SPARK_MASTER_WEBUI_PORT", "SPARK_WORKER_WEBUI_PORT"];
        command.env("FIRESTEEL_BIN_DIR", binaries::directory()).envs(ports.map(|port| (port, "0")));
        command
    }

    /// Starts a command, with its output in `logs/`.
    pub fn spawn(&self, command: &mut Command) -> Process {
        let number = self.spawned.fetch_add(1, Ordering::Relaxed);
        let program = Path::new(command.get_program()).file_name().unwrap().display();
        let name = format!("{number:02}-{program}");
        Process::spawn(command, name, &self.path("logs"))
    }

    /// Runs a command to its end.
    #[track_caller]
    pub fn run(&self, command: &mut Command) -> Outcome {
        self.spawn(command).wait()
    }

    fn print_logs(&self) {
        let is_log = |path: &PathBuf| path.starts_with(self.path("logs")) || path.ends_with("stderr");
        for path in files_under(&self.root).into_iter().filter(is_log) {
            let log = read_lossy(&path);
            let lines: Vec<_> = log.lines().collect();
            if !lines.is_empty() {
                let tail = lines[lines.len().saturating_sub(LOG_TAIL_LINES)..].join("\n");
                eprintln!("---- {}\n{tail}", path.strip_prefix(&self.root).unwrap_or(&path).display());
            }
        }
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        if thread::panicking() {
            self.print_logs();
        }
        // Waiting closes the janitor's input.
        let _ = self.janitor.wait();
        let _ = self.group_leader.kill();
        let _ = self.group_leader.wait();
    }
}

fn isolated(program: impl AsRef<OsStr>, root: &Path) -> Command {
    let mut command = Command::new(program);
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("SPARK_") || text.starts_with("FIRESTEEL_") || text == "MASTER" {
            command.env_remove(name);
        }
    }
    command
        .current_dir(root)
        .stdin(Stdio::null())
        .env("SPARK_HOME", root)
        .env("SPARK_PID_DIR", root.join("pids"))
        .env("SPARK_LOCAL_DIRS", root.join("scratch"))
        .env("SPARK_LOCAL_IP", "127.0.0.1");
    command
}

/// Every file at any depth, in order. Those that vanish meanwhile are left out.
pub fn files_under(dir: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(dir).into_iter().flatten().flatten() {
        match entry.file_type() {
            Ok(kind) if kind.is_dir() => files.extend(files_under(&entry.path())),
            Ok(_) => files.push(entry.path()),
            Err(_) => {}
        }
    }
    files.sort();
    files
}
