//! A shell stands in for `firesteel-executor`.

use std::fs;
use std::time::Duration;

use firesteel_rpc::Address;
use firesteel_rpc::proto::RegisterApplication;
use tempfile::TempDir;
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::*;

const APP_ID: &str = "app-20250304050607-0000";
const DEADLINE: Duration = Duration::from_secs(30);

struct Run {
    root: TempDir,
    kill: Option<oneshot::Sender<()>>,
    reports: mpsc::UnboundedReceiver<ExecutorReport>,
    task: JoinHandle<()>,
}

impl Run {
    /// Bash runs the file named by `BASH_ENV`, and then waits for commands on standard input.
    fn start(root: TempDir, app_id: &str, script: &str) -> Self {
        let script_path = root.path().join("script");
        fs::write(&script_path, script).unwrap();
        let settings = Settings {
            master: Address::new("127.0.0.1", 7077).into(),
            address: Address::new("127.0.0.1", 7078),
            web_port: 8081,
            driver_terminate_timeout: DEADLINE,
            cores: 2,
            memory_mb: 2048,
            work_dir: root.path().join("work"),
            local_dirs: vec![root.path().join("local")],
            executor_program: "bash".into(),
            network: Default::default(),
            access: firesteel_web::Access::new(&Default::default(), &Default::default(), ""),
            housekeeping: crate::Housekeeping::new(&Default::default()),
        };
        let environment = [("BASH_ENV", script_path.to_str().unwrap()), (ExecutorLaunch::VARIABLE, "mine")];
        let application = RegisterApplication {
            driver_address: "127.0.0.1:4000".into(),
            binary_hash: "ab".repeat(32),
            executor_environment: environment.map(|(name, value)| (name.into(), value.into())).into(),
            ..Default::default()
        };
        let order = LaunchExecutor {
            app_id: app_id.into(),
            executor_id: 7,
            cores: 2,
            application: Some(application),
        };
        let (kill, killed) = oneshot::channel();
        let (sender, reports) = mpsc::unbounded_channel();
        let host = Host { worker_id: "worker".into(), settings, shuffles: Arc::default() };
        let task = tokio::spawn(supervise(Arc::new(host), order, killed, sender));
        Self { root, kill: Some(kill), reports, task }
    }

    fn of(script: &str) -> Self {
        Self::start(TempDir::new().unwrap(), APP_ID, script)
    }

    /// The states that were reported, and the last message.
    async fn end(&mut self) -> (Vec<ExecutorState>, String) {
        timeout(DEADLINE, &mut self.task).await.unwrap().unwrap();
        let reports: Vec<_> = std::iter::from_fn(|| self.reports.try_recv().ok()).collect();
        (reports.iter().map(ExecutorReport::state).collect(), reports.last().unwrap().message.clone())
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.root.path().join("work").join(APP_ID).join("7").join(name)).unwrap()
    }
}

#[tokio::test]
async fn an_executor_gets_its_launch_its_directory_and_its_files() {
    let mut run = Run::of("echo \"$FIRESTEEL_EXECUTOR\"; echo oops >&2; ls ../../../local >seen; exit 0");
    assert_eq!(run.end().await.0, [ExecutorState::Running, ExecutorState::Exited]);
    assert!(run.read("stdout").contains(r#""executor_id":7"#));
    let stderr = run.read("stderr");
    assert!(stderr.starts_with("Executor command: ") && stderr.ends_with("\n\noops\n"), "{stderr}");
    assert!(!stderr.contains("BASH_ENV"));
    assert!(run.read("seen").contains(APP_ID));
    assert_eq!(fs::read_dir(run.root.path().join("local")).unwrap().count(), 0);
}

#[tokio::test]
async fn a_failure_is_reported_with_the_last_whole_lines() {
    let (states, message) = Run::of("seq 100000 199999 >&2; exit 3").end().await;
    assert_eq!(states, [ExecutorState::Running, ExecutorState::Failed]);
    assert!(message.starts_with("exited with code 3\n") && message.ends_with("199999"), "{message}");
    assert!(message.len() < 5000 && message.lines().skip(2).all(|line| line.len() == 6), "{message}");

    let (states, message) = Run::of("kill -KILL $$").end().await;
    assert_eq!(states[1], ExecutorState::Failed);
    assert!(message.contains("SIGKILL") && !message.contains("Executor command"), "{message}");
}

#[tokio::test]
async fn no_descendant_outlives_a_kill_or_an_exit() {
    for (last_command, expected) in [("", ExecutorState::Killed), ("exit 0", ExecutorState::Exited)] {
        // The descendant holds a named pipe, whose end shows that it is gone.
        let root = TempDir::new().unwrap();
        let path = root.path().join("pipe");
        rustix::fs::mkfifoat(rustix::fs::CWD, &path, rustix::fs::Mode::RWXU).unwrap();
        let mut pipe = pipe::OpenOptions::new().open_receiver(&path).unwrap();
        let script = format!("exec 3>../../../pipe; sleep 600 & printf x >&3; {last_command}");

        let mut run = Run::start(root, APP_ID, &script);
        timeout(DEADLINE, pipe.read_u8()).await.unwrap().unwrap();
        if expected == ExecutorState::Killed {
            run.kill = None;
        }
        assert_eq!(run.end().await.0, [ExecutorState::Running, expected]);
        timeout(DEADLINE, pipe.read_to_end(&mut Vec::new())).await.unwrap().unwrap();
    }
}

#[tokio::test]
async fn a_malformed_id_never_becomes_a_path() {
    for app_id in ["", "..", "binaries", "app-1/../../x", "app-\0"] {
        let mut run = Run::start(TempDir::new().unwrap(), app_id, "exit 0");
        let (states, message) = run.end().await;
        assert_eq!(states, [ExecutorState::Failed]);
        assert!(message.contains("malformed application id"), "{message}");
        assert_eq!(fs::read_dir(run.root.path()).unwrap().count(), 1, "only the script is there");
    }
}
