//! Firesteel away from its checkout.
#![cfg(test)]

mod own_job;
mod surroundings;
mod units;

use std::ffi::OsStr;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use firesteel_tests::{Sandbox, binary, workspace_root};

/// A command that nothing tells where Firesteel is.
fn unguided(sandbox: &Sandbox, program: impl AsRef<OsStr>) -> Command {
    let mut command = sandbox.command(program);
    command.env_remove("SPARK_HOME").env_remove("CARGO_TARGET_DIR");
    command
}

/// Makes `home` an installation with `names` in its directory `bin`, and returns that directory.
fn install(sandbox: &Sandbox, home: &str, bin: &str, names: &[&str]) -> PathBuf {
    let bin = sandbox.path(home).join(bin);
    fs::create_dir_all(&bin).unwrap();
    sandbox.run(sandbox.command("cp").arg("-R").arg(workspace_root().join("sbin")).arg(home)).succeeded();
    // By another process: a file that this one has open for writing cannot be run while any of its threads forks.
    sandbox.run(sandbox.command("cp").args(names.iter().map(|name| binary(name))).arg(&bin)).succeeded();
    bin
}
