//! Completions for shells.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Arg, CommandFactory, ValueHint};
pub use clap_complete::Shell;

pub fn print<Arguments: CommandFactory>(shell: Shell) -> ExitCode {
    let (mut command, mut script) = (Arguments::command().mut_args(with_hint), Vec::new());
    let name = command.get_name().to_owned();
    clap_complete::generate(shell, &mut command, name, &mut script);
    io::stdout().write_all(&script).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

/// Without a hint, a shell offers files for every value.
fn with_hint(argument: Arg) -> Arg {
    match argument.get_value_names().and_then(<[_]>::first).map(|name| name.as_str()) {
        _ if !argument.get_action().takes_values() => argument,
        Some("FILE" | "DIR" | "BINARY" | "PATH[#NAME],...") | None => argument,
        Some("MODE") => argument.value_parser(["client", "cluster"]),
        Some(_) => argument.value_hint(ValueHint::Other),
    }
}
