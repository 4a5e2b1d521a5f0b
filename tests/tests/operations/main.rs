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
use firesteel_tests::Cluster;
use libtest_mimic::{Arguments, Trial};

type Test<F> = (&'static str, F);
/// Runs in every mode, on a context that it shares with other tests.
type Everywhere = Test<fn(&Context) -> firesteel::Result<()>>;
/// Sets up what it needs itself.
type Alone = Test<fn() -> firesteel::Result<()>>;

#[macro_export]
macro_rules! tests {
    ($($test:ident),* $(,)?) => {
        &[$((concat!(module_path!(), "::", stringify!($test)), $test)),*]
    };
}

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

fn on(cluster: &Cluster) -> firesteel::ContextBuilder {
    local().master(cluster.url()).set("spark.locality.wait", "100ms")
}

fn shared_cluster() -> (Context, Option<Cluster>) {
    let cluster = Cluster::builder().start();
    let sc = on(&cluster).build().unwrap();
    wait_for_executors(&sc, 2);
    (sc, Some(cluster))
}

/// Until tasks have run in `count` processes.
fn wait_for_executors(sc: &Context, count: usize) {
    firesteel_tests::wait_until("every executor takes tasks", || executor_pids(sc).len() == count);
}

fn executor_pids(sc: &Context) -> Vec<u32> {
    let mut pids =
        sorted(sc.parallelize(0..16).with_partitions(16).map(|_| std::process::id()).collect().unwrap());
    pids.dedup();
    pids
}

fn sorted<T: PartialOrd>(mut items: Vec<T>) -> Vec<T> {
    items.sort_by(|a, b| a.partial_cmp(b).unwrap());
    items
}

#[track_caller]
fn assert_fails<T>(result: firesteel::Result<T>, phrases: &[&str]) -> firesteel::Error {
    let Err(error) = result else { panic!("expected an error with {phrases:?}") };
    for phrase in phrases {
        assert!(error.to_string().contains(phrase), "expected `{phrase}` in:\n{error}");
    }
    error
}

fn shuffles<T: firesteel::Data>(rdd: &firesteel::Rdd<T>) -> usize {
    rdd.to_debug_string().unwrap().matches("+-").count()
}

/// Counts the records that pass a point, in any process and in any attempt.
struct Turnstile(tempfile::NamedTempFile);

impl Turnstile {
    fn new() -> Self {
        Self(tempfile::NamedTempFile::new().unwrap())
    }

    fn on<T: firesteel::Data>(&self, rdd: &firesteel::Rdd<T>) -> firesteel::Rdd<T> {
        rdd.try_map_init_with(
            self.0.path().to_owned(),
            |path| std::fs::File::options().append(true).open(path),
            |file, record| std::io::Write::write_all(file, b".").map(|()| record),
        )
    }

    fn passed(&self) -> u64 {
        self.0.as_file().metadata().unwrap().len()
    }
}
