//! Started by a worker: fetches an application's binary and becomes it.

use std::process::ExitCode;

use clap::Parser;

/// Started by a worker, never by hand: fetches an application's binary, verifies it, and becomes it.
#[derive(Parser)]
#[command(name = "firesteel-executor", version)]
struct Args {}

fn main() -> ExitCode {
    Args::parse();
    let Err(error) = firesteel_executor::launcher::launch();
    eprintln!("error: {error}");
    ExitCode::FAILURE
}
