//! SQL and DataFrames: against Spark's recorded answers, against DataFusion in one process, on real files and under faults.

#![allow(clippy::panic, clippy::unwrap_used)]

mod conformance;
mod distribution;
mod examples;
mod files;
mod frames;
mod malformed;
mod shell;
mod statements;
mod tpch;
mod typed;

use firesteel::{Context, ContextBuilder};
use firesteel_sql::{DataFrame, Layout, Session};
use libtest_mimic::{Arguments, Trial};

type Test = (&'static str, fn() -> firesteel::Result<()>);

fn main() -> std::process::ExitCode {
    firesteel::init();
    let tests = [
        tpch::TESTS,
        conformance::TESTS,
        distribution::TESTS,
        examples::TESTS,
        files::TESTS,
        frames::TESTS,
        malformed::TESTS,
        shell::TESTS,
        statements::TESTS,
        typed::TESTS,
    ];
    let trial = |(name, test): Test| Trial::test(name.trim_start_matches("sql::"), move || Ok(test()?));
    libtest_mimic::run(&Arguments::from_args(), tests.concat().into_iter().map(trial).collect()).exit_code()
}

fn builder() -> ContextBuilder {
    Context::builder().master("local[2]").set("spark.log.level", "OFF").set("spark.ui.enabled", "false")
}

fn local() -> Session {
    Session::new(&builder().build().unwrap())
}

fn try_csv(rows: &DataFrame) -> firesteel::Result<String> {
    let mut text = Vec::new();
    rows.print_to(&mut text, Layout::Csv, None)?;
    Ok(String::from_utf8(text).unwrap())
}

/// The header and the rows, with ` | ` between them.
#[track_caller]
fn shown(rows: &DataFrame) -> String {
    try_csv(rows).unwrap().lines().collect::<Vec<_>>().join(" | ")
}

/// The same, with the rows sorted as text.
#[track_caller]
fn in_any_order(rows: &DataFrame) -> String {
    let text = try_csv(rows).unwrap();
    let mut lines: Vec<_> = text.lines().collect();
    lines[1..].sort_unstable();
    lines.join(" | ")
}

#[track_caller]
fn types(rows: &DataFrame) -> String {
    rows.schema().unwrap().iter().map(|(name, kind)| format!("{name} {kind}")).collect::<Vec<_>>().join(", ")
}
