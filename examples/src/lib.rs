//! What the example jobs share: reading arguments and fields, and printing numbers.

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
        eprintln!("Quote a pattern such as 'logs/*.log', so that the shell leaves it as one argument.");
        exit(2)
    })
}

/// Parses the argument called `name`, or exits.
pub fn number<T: FromStr<Err: Display>>(name: &str, text: &str) -> T {
    text.parse().unwrap_or_else(|error| {
        eprintln!("{name} cannot be `{text}`: {error}");
        exit(2)
    })
}

/// [`str::parse`], with an error that shows the field.
#[inline]
pub fn parse<T: FromStr<Err: Display>>(field: &str) -> firesteel::Result<T> {
    field.parse().map_err(|error| firesteel::Error::other(format!("cannot read {field:?}: {error}")))
}

/// The fields of a line of MovieLens, which has `::` between them.
pub fn movie_fields<const N: usize>(line: &str) -> firesteel::Result<[&str; N]> {
    let fields: Vec<&str> = line.split("::").collect();
    let explain = |_| firesteel::Error::other(format!("expected {N} fields separated by `::` in {line:?}"));
    fields.try_into().map_err(explain)
}

/// Formats as Java's `%.3f` does, which rounds what prints as a half away from zero. `{:.3}` may not.
///
/// ```
/// # use firesteel_examples::three_places;
/// assert_eq!([0.0625, -1.0005, 0.06249].map(three_places), ["0.063", "-1.001", "0.062"]);
/// ```
pub fn three_places(x: f64) -> String {
    let is_half = x.to_string().split_once('.').is_some_and(|(_, d)| d.len() == 4 && d.ends_with('5'));
    format!("{:.3}", if is_half { x.abs().next_up().copysign(x) } else { x })
}
