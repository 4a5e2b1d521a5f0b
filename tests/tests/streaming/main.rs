//! Streams: in this process, on real clusters, and as jobs that are killed.

#![allow(clippy::panic, clippy::unwrap_used)]

mod crashes;
mod kafka;
mod model;
mod operations;
mod page;
mod sources;
mod upgrades;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use firesteel::{Context, ContextBuilder, Data};
use firesteel_streaming::{DStream, StreamingContext};
use firesteel_tests::sorted;
use libtest_mimic::{Arguments, Trial};

type Test = (&'static str, fn() -> firesteel::Result<()>);

const SECOND: Duration = Duration::from_secs(1);

fn main() -> std::process::ExitCode {
    firesteel::init();
    let tests = [
        crashes::TESTS,
        kafka::TESTS,
        model::TESTS,
        operations::TESTS,
        page::TESTS,
        sources::TESTS,
        upgrades::TESTS,
    ];
    let trial = |(name, test): Test| Trial::test(name.trim_start_matches("streaming::"), move || Ok(test()?));
    libtest_mimic::run(&Arguments::from_args(), tests.concat().into_iter().map(trial).collect()).exit_code()
}

fn builder() -> ContextBuilder {
    Context::builder().master("local[2]").set("spark.log.level", "OFF").set("spark.ui.enabled", "false")
}

fn local() -> Context {
    builder().build().unwrap()
}

fn checkpointed(sc: &Context, dir: impl AsRef<Path>) -> StreamingContext {
    StreamingContext::new(sc, SECOND).with_checkpoint(dir)
}

/// Ends the stream in its next batch, after the outputs before this one, as a crash there would.
fn fail_once<T: Data>(stream: &DStream<T>) {
    stream.for_each_rdd(|_, _| Err(firesteel::Error::other("the power is off")));
}

/// What a stream has had in each batch, by id.
#[derive(Clone)]
struct Seen<T>(Arc<Mutex<BTreeMap<u64, Vec<T>>>>);

impl<T: Data + PartialOrd> Seen<T> {
    fn of(stream: &DStream<T>) -> Self {
        let seen = Self(Arc::default());
        let batches = seen.0.clone();
        stream.for_each_rdd(move |rdd, batch| {
            rdd.collect().map(|all| drop(batches.lock().unwrap().insert(batch.id(), all)))
        });
        seen
    }

    /// Since the last call, each sorted.
    fn batches(&self) -> Vec<(u64, Vec<T>)> {
        std::mem::take(&mut *self.0.lock().unwrap()).into_iter().map(|(id, all)| (id, sorted(all))).collect()
    }

    /// Since the last call, in order.
    fn records(&self) -> Vec<T> {
        std::mem::take(&mut *self.0.lock().unwrap()).into_values().flatten().collect()
    }
}
