//! Completions for shells.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::CommandFactory;
pub use clap_complete::Shell;

pub fn print<Arguments: CommandFactory>(shell: Shell) -> ExitCode {
    let (mut command, mut script) = (Arguments::command(), Vec::new());
    let name = command.get_name().to_owned();
    clap_complete::generate(shell, &mut command, name, &mut script);
    io::stdout().write_all(&script).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
