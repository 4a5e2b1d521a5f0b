//! The test's side of `gated-job`.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use crate::{Outcome, Process, Sandbox, binary, wait_until};

/// A job that stands still after its shuffle until the test lets it finish.
pub struct GatedJob {
    pub driver: Process,
    gate: PathBuf,
}

impl GatedJob {
    /// Adds `gated-job` to a `firesteel-submit` command, and starts that.
    pub fn submit(sandbox: &Sandbox, submit: &mut Command) -> Self {
        Self::start(sandbox, submit.arg(binary("gated-job")))
    }

    /// Starts a command that ends in `gated-job` or a copy of it.
    pub fn start(sandbox: &Sandbox, command: &mut Command) -> Self {
        let gate = tempfile::Builder::new().prefix("gate-").tempdir_in(sandbox.path("")).unwrap().keep();
        Self { driver: sandbox.spawn(command.arg(&gate)), gate }
    }

    /// Waits until the shuffle files are written and a task stands at the gate.
    #[track_caller]
    pub fn wait_at_gate(&self) {
        wait_until("a task reaches the gate", || {
            assert!(crate::is_running(self.driver.pid()), "the job ended before its gate");
            self.gate.join("reached").exists()
        });
    }

    /// Opens the gate, and asserts that the job ends with the right answer.
    #[track_caller]
    pub fn finish(mut self) -> Outcome {
        fs::write(self.gate.join("open"), "").unwrap();
        let outcome = self.driver.wait().succeeded();
        assert_eq!(outcome.stdout, "sum 4950\n");
        outcome
    }
}
