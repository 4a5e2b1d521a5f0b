//! Runs a job's binary with the settings of the command line and the properties file.

use std::process::ExitCode;

use clap::Parser;
use firesteel_cli::submit::{self, Arguments};

fn main() -> ExitCode {
    firesteel_cli::installation::enter();
    submit::run(&Arguments::parse()).unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::FAILURE
    })
}
