//! Runs a job's binary with the settings of the command line and the properties file.

use std::process::ExitCode;

use clap::Parser;
use firesteel_cli::submit::{self, Arguments};

fn main() -> ExitCode {
    let Err(error) = submit::run(&Arguments::parse());
    eprintln!("error: {error}");
    ExitCode::FAILURE
}
