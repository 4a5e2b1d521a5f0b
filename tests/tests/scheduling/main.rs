//! Scheduling and recovery, each test on a real cluster of its own.

#![allow(clippy::panic, clippy::unwrap_used)]

mod elasticity;
mod recovery;
mod sharing;
mod waiting;

use std::path::{Path, PathBuf};

use firesteel::{Context, ContextBuilder, TaskContext};
use firesteel_tests::{Cluster, files_under, wait_until};
use libtest_mimic::{Arguments, Trial};

type Test = (&'static str, fn() -> firesteel::Result<()>);

/// Set in an executor's environment, it makes this binary fail as a job's might.
const AT_START: &str = "SCHEDULING_TEST_AT_START";

fn main() -> std::process::ExitCode {
    match std::env::var(AT_START).as_deref() {
        Ok("crash") => panic!("the configuration file is missing"),
        Ok("hang") => loop {
            std::thread::park();
        },
        _ => firesteel::init(),
    }
    let tests = [elasticity::TESTS, recovery::TESTS, sharing::TESTS, waiting::TESTS].concat();
    let trial =
        |(name, test): Test| Trial::test(name.trim_start_matches("scheduling::"), move || Ok(test()?));
    libtest_mimic::run(&Arguments::from_args(), tests.into_iter().map(trial).collect()).exit_code()
}

fn on(cluster: &Cluster) -> ContextBuilder {
    Context::builder().master(cluster.url()).set("spark.log.level", "ERROR")
}

fn task() -> TaskContext {
    TaskContext::current().unwrap()
}

fn data_files(dir: &Path) -> Vec<PathBuf> {
    files_under(dir)
        .into_iter()
        .filter(|path| path.extension().is_some_and(|extension| extension == "data"))
        .collect()
}

/// A place where tasks of any process announce themselves and wait.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Gate(PathBuf);

impl Gate {
    fn new(cluster: &Cluster, name: &str) -> Self {
        std::fs::create_dir(cluster.path(name)).unwrap();
        Self(cluster.path(name))
    }

    fn announce(&self) {
        std::fs::write(self.0.join(format!("{}-{}", std::process::id(), task().task_id())), "").unwrap();
    }

    /// Deaf to cancellation, as a closure that is stuck would be.
    fn pass(&self) {
        self.announce();
        wait_until("the gate opens", || self.0.with_extension("open").exists());
    }

    fn open(&self) {
        std::fs::write(self.0.with_extension("open"), "").unwrap();
    }

    /// The process of each task that has come.
    fn arrivals(&self) -> Vec<u32> {
        let pid = |path: PathBuf| {
            path.file_name().unwrap().to_str().unwrap().split('-').next().unwrap().parse().unwrap()
        };
        files_under(&self.0).into_iter().map(pid).collect()
    }

    fn wait_for(&self, count: usize) -> Vec<u32> {
        wait_until("tasks reach the gate", || self.arrivals().len() >= count);
        self.arrivals()
    }
}
