//! What the example jobs share: reading their arguments.

use std::fmt::Display;
use std::process::exit;
use std::str::FromStr;

/// The command line's arguments, one for each of `names`. Prints the usage and exits if there are more or fewer.
pub fn arguments<const N: usize>(names: [&str; N]) -> [String; N] {
    let mut args = std::env::args_os().map(|arg| arg.to_string_lossy().into_owned());
    let program = args.next().unwrap_or_default();
    let args: Vec<String> = args.collect();
    let wants_help = args.iter().any(|arg| arg == "--help");
    args.try_into().ok().filter(|_| !wants_help).unwrap_or_else(|| {
        eprintln!("usage: {program} {}", names.join(" "));
        exit(2)
    })
}

/// Parses the argument called `name`, or exits.
pub fn number<T: FromStr<Err: Display>>(name: &str, text: &str) -> T {
    text.parse().unwrap_or_else(|error| {
        eprintln!("{name} must be a number, not `{text}`: {error}");
        exit(2)
    })
}
