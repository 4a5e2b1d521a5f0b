//! A whole cluster in one thread, on a simulated clock.
//!
//! The master and each application's scheduler are the real state machines. Workers, executors, the drivers'
//! shells and the network are models. A seed decides the cluster, the settings, the jobs and the faults.
//!
//! `SIMULATION_SEEDS=0..100000` chooses the seeds. A range of one seed prints every step.

#![cfg(test)]

mod audit;
mod driver;
mod executor;
mod faults;
mod grants;
mod network;
mod scenario;
mod succession;
mod task;
mod verdict;
mod worker;
mod world;

use std::ops::Range;
use std::panic;

use crate::network::Tally;
use crate::world::World;

const DEFAULT_SEEDS: Range<u64> = 0..3000;

/// A run that never met one of these would prove little.
const SITUATIONS: &[&str] = &[
    "job succeeded",
    "job cancelled",
    "job failed: task",
    "job failed: stage",
    "job failed: excluded",
    "job failed: too few cores",
    "job had to succeed despite losses",
    "fetch failed",
    "output read after its executor's end",
    "task copied",
    "executor excluded",
    "host excluded",
    "target changed",
    "idle executor released",
    "drained executor released",
    "executor timed out",
    "worker timed out",
    "worker reconnected",
    "worker left when drained",
    "worker lost with its files",
    "application removed",
    "master started blind",
    "master started from records",
    "application resumed",
    "application resumed with nothing else amiss",
];

#[test]
fn no_order_of_faults_breaks_an_invariant() {
    let seeds = seeds();
    let trace = seeds.end - seeds.start == 1;
    let mut tally = Tally::new();
    for seed in seeds.clone() {
        let Ok(run) = panic::catch_unwind(|| World::new(seed, trace).run()) else {
            panic!(
                "seed {seed} failed. Replay it, with every step printed:\n    \
                 SIMULATION_SEEDS={seed}..{} cargo test -p firesteel-simulation",
                seed + 1
            );
        };
        for (situation, count) in run {
            *tally.entry(situation).or_default() += count;
        }
    }
    println!("{tally:#?}");
    if seeds == DEFAULT_SEEDS {
        let missed: Vec<_> = SITUATIONS.iter().filter(|situation| !tally.contains_key(*situation)).collect();
        assert!(missed.is_empty(), "no seed led to {missed:?}");
    }
}

#[test]
fn a_seed_always_gives_the_same_run() {
    for seed in 0..20 {
        assert_eq!(World::new(seed, false).run(), World::new(seed, false).run(), "seed {seed}");
    }
}

fn seeds() -> Range<u64> {
    let Ok(seeds) = std::env::var("SIMULATION_SEEDS") else { return DEFAULT_SEEDS };
    let range = seeds.split_once("..").and_then(|(start, end)| Some(start.parse().ok()?..end.parse().ok()?));
    range.filter(|range| !range.is_empty()).expect("SIMULATION_SEEDS is a range, such as 0..100000")
}
