//! The test's side of `puppet-driver`, in cluster mode.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

use crate::{Cluster, binary, wait_for};

pub struct Puppet {
    pub directory: PathBuf,
}

impl Puppet {
    pub fn new(cluster: &Cluster) -> Self {
        Self { directory: tempfile::TempDir::with_prefix_in("puppet-", cluster.path("")).unwrap().keep() }
    }

    /// Submits it with one small executor, and returns the driver's id as well.
    #[track_caller]
    pub fn submit(cluster: &Cluster, options: &[&str]) -> (Self, String) {
        let puppet = Self::new(cluster);
        let id = cluster.run(&mut puppet.command(cluster, options)).succeeded().stdout.trim().to_owned();
        (puppet, id)
    }

    pub fn command(&self, cluster: &Cluster, options: &[&str]) -> Command {
        let mut command = cluster.submit();
        command.args(["--deploy-mode", "cluster", "--total-executor-cores", "1"]);
        command.args(["--driver-memory", "64m", "--executor-memory", "64m"]).args(options);
        command.arg(binary("puppet-driver")).arg(&self.directory);
        command
    }

    /// What each run has said of itself.
    pub fn runs(&self) -> Vec<Value> {
        let runs = fs::read_to_string(self.directory.join("runs")).unwrap_or_default();
        runs.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }

    /// Waits until run `number`, counted from 1, has done its job, and returns its process id.
    #[track_caller]
    pub fn wait_for_run(&self, number: usize) -> u32 {
        wait_for(&format!("run {number} of the driver"), || self.runs().get(number - 1)?["pid"].as_u64())
            as u32
    }

    pub fn exit(&self, code: u8) {
        fs::write(self.directory.join("exit"), code.to_string()).unwrap();
    }
}
