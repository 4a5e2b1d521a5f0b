//! The graph and machine-learning crates: against Spark's recorded answers, against plain models, and under faults.

#![allow(clippy::panic, clippy::unwrap_used)]

mod examples;
mod graph_model;
mod graphx;
mod learning;
mod mllib;

use firesteel::{Context, ContextBuilder};
use libtest_mimic::{Arguments, Trial};

type Test = (&'static str, fn() -> firesteel::Result<()>);
type Table = Vec<Vec<f64>>;

fn main() -> std::process::ExitCode {
    firesteel::init();
    let tests = [examples::TESTS, graph_model::TESTS, graphx::TESTS, learning::TESTS, mllib::TESTS].concat();
    let trial = |(name, test): Test| Trial::test(name.trim_start_matches("libraries::"), move || Ok(test()?));
    libtest_mimic::run(&Arguments::from_args(), tests.into_iter().map(trial).collect()).exit_code()
}

fn builder() -> ContextBuilder {
    Context::builder().master("local[2]").set("spark.log.level", "OFF").set("spark.ui.enabled", "false")
}

fn local() -> Context {
    builder().build().unwrap()
}

/// What `tests/conformance/Libraries.scala` has written under that name.
fn recorded(name: &str) -> Table {
    let lines = include_str!("../../conformance/libraries.txt").lines();
    let table = lines.filter_map(|line| line.split_once('\t')).find(|(own, _)| *own == name);
    serde_json::from_str(table.unwrap_or_else(|| panic!("nothing is recorded as {name}")).1).unwrap()
}

/// Each number may differ by `tolerance` times its size, or times 1 if it is smaller.
#[track_caller]
fn assert_near(what: &str, found: &[Vec<f64>], expected: &[Vec<f64>], tolerance: f64) {
    assert_eq!(found.len(), expected.len(), "the rows of {what}");
    for (found, expected) in found.iter().zip(expected) {
        let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * b.abs().max(1.0);
        assert!(
            found.len() == expected.len() && found.iter().zip(expected).all(is_near),
            "{what}: {found:?} is not {expected:?}"
        );
    }
}
