//! Every operation, with one test body that runs locally, locally with so little memory that everything
//! spills, and on a real cluster of two executors.

#![allow(clippy::panic, clippy::unwrap_used)]

mod actions;
mod basics;
mod chains;
mod conformance;
mod failures;
mod files;
mod keeping;
mod narrow;
mod record_types;
mod scale;
mod shared;
mod wide;

use std::sync::{Arc, LazyLock};

use firesteel::Context;
use firesteel_tests::{Cluster, Turnstile, assert_fails, executor_pids, sorted, tests, wait_for_executors};
use libtest_mimic::{Arguments, Trial};

type Test<F> = (&'static str, F);
/// Runs in every mode, on a context that it shares with other tests.
type Everywhere = Test<fn(&Context) -> firesteel::Result<()>>;
/// Sets up what it needs itself.
type Alone = Test<fn() -> firesteel::Result<()>>;

const EVERYWHERE: &[&[Everywhere]] = &[
    actions::EVERYWHERE,
    basics::EVERYWHERE,
    chains::EVERYWHERE,
    conformance::EVERYWHERE,
    failures::EVERYWHERE,
    files::EVERYWHERE,
    keeping::EVERYWHERE,
    narrow::EVERYWHERE,
    record_types::EVERYWHERE,
    scale::EVERYWHERE,
    shared::EVERYWHERE,
    wide::EVERYWHERE,
];
const ALONE: &[&[Alone]] = &[
    actions::ALONE,
    basics::ALONE,
    chains::ALONE,
    failures::ALONE,
    keeping::ALONE,
    scale::ALONE,
    shared::ALONE,
    wide::ALONE,
];

/// The context is dropped before its cluster.
type Mode = LazyLock<(Context, Option<Cluster>)>;

fn main() -> std::process::ExitCode {
    firesteel::init();
    let modes: [(&str, Mode); 3] = [
        ("local", LazyLock::new(|| (local().build().unwrap(), None))),
        ("spilling", LazyLock::new(|| (spilling().build().unwrap(), None))),
        ("cluster", LazyLock::new(shared_cluster)),
    ];
    let short = |name: &'static str| name.trim_start_matches("operations::");
    let mut trials = Vec::new();
    for (mode_name, mode) in modes {
        let mode = Arc::new(mode);
        for &(name, test) in EVERYWHERE.iter().copied().flatten() {
            let mode = mode.clone();
            trials.push(Trial::test(format!("{mode_name}::{}", short(name)), move || Ok(test(&mode.0)?)));
        }
    }
    for &(name, test) in ALONE.iter().copied().flatten() {
        trials.push(Trial::test(short(name), move || Ok(test()?)));
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}

fn local() -> firesteel::ContextBuilder {
    Context::builder().master("local[2,4]").set("spark.log.level", "ERROR")
}

/// Has a budget of about 10 KiB.
fn spilling() -> firesteel::ContextBuilder {
    local().set("spark.memory.fraction", 0.00001)
}

/// Its executors shuffle as if they were on two hosts.
fn on(cluster: &Cluster) -> firesteel::ContextBuilder {
    local()
        .master(cluster.url())
        .set("spark.shuffle.readHostLocalDisk", false)
        .set("spark.locality.wait", "100ms")
}

fn shared_cluster() -> (Context, Option<Cluster>) {
    let cluster = Cluster::builder().start();
    let sc = on(&cluster).build().unwrap();
    wait_for_executors(&sc, 2);
    (sc, Some(cluster))
}

fn shuffles<T: firesteel::Data>(rdd: &firesteel::Rdd<T>) -> usize {
    rdd.to_debug_string().unwrap().matches("+-").count()
}
