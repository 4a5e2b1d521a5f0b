//! `echo-job [ARGS]...`: prints its arguments, and exits with their number.

use std::process::ExitCode;

use firesteel::prelude::*;

fn main() -> firesteel::Result<ExitCode> {
    firesteel::init();
    let _sc = Context::builder().build()?;
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    println!("{arguments:?}");
    Ok(ExitCode::from(arguments.len() as u8))
}
