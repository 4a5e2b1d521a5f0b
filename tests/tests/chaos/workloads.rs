//! The jobs that are put at risk.

use std::collections::HashMap;
use std::path::Path;

use firesteel::Result;
use firesteel::prelude::*;
use firesteel_tests::{files_under, sorted};

/// Compared exactly, order and all.
pub(crate) type Answer = Vec<(u64, u64)>;

#[derive(Clone, Copy)]
pub(crate) struct Workload {
    pub(crate) name: &'static str,
    /// May save to the path.
    pub(crate) run: fn(&Context, &Path) -> Result<Answer>,
}

/// Their number has no factor in common with that of the faults, so every pair comes up.
pub(crate) const WORKLOADS: [Workload; 5] = [
    Workload { name: "sort", run: sort },
    Workload { name: "join", run: join },
    Workload { name: "iteration", run: iterate },
    Workload { name: "repartition and save", run: repartition_and_save },
    Workload { name: "hash map order", run: hash_map_order },
];

fn scramble(n: u64) -> u64 {
    n.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29) >> 8
}

/// Pairs with `keys` different keys.
fn pairs(sc: &Context, count: u64, keys: u64) -> Rdd<(u64, u64)> {
    sc.range(0..count).with_partitions(12).map_with(keys, |keys, n| (scramble(n) % keys, n))
}

fn sort(sc: &Context, _: &Path) -> Result<Answer> {
    pairs(sc, 100_000, 5000).sort_by_key().with_partitions(9).collect()
}

fn join(sc: &Context, _: &Path) -> Result<Answer> {
    let matches = sc.accumulator(0u64);
    let joined = pairs(sc, 40_000, 30_000).join(&pairs(sc, 30_000, 40_000)).map_with(
        matches.clone(),
        |matches, (key, (a, b))| {
            matches.add(1);
            (key % 1000, a ^ b)
        },
    );
    let mut sums = joined.reduce_by_key(|a, b| a + b).with_partitions(7).collect()?;
    sums.push((matches.value(), 0));
    Ok(sums)
}

fn iterate(sc: &Context, _: &Path) -> Result<Answer> {
    const PAGES: u64 = 2000;
    let links =
        pairs(sc, 8000, PAGES).map_values(|n| n % PAGES).partition_by(HashPartitioner::new(6)).cache();
    let mut ranks = links.map_values(|_| 1).reduce_by_key(|a, b| a + b);
    for round in 0..6 {
        let damping = sc.broadcast(round + 2)?;
        let shares =
            links.join(&ranks).map_with(damping, |damping, (_, (to, rank))| (to, rank / **damping + 1));
        ranks = shares.reduce_by_key(|a, b| a + b).with_partitions(6).persist(StorageLevel::MEMORY_AND_DISK);
        ranks.count()?;
    }
    ranks.collect()
}

fn repartition_and_save(sc: &Context, output: &Path) -> Result<Answer> {
    let dealt =
        pairs(sc, 60_000, 50_000).reduce_by_key(|a, b| a + b).repartition(10).sample(0.9, 7).zip_with_index();
    let saved = dealt
        .map(|((key, sum), index)| (key, sum + index))
        .repartition(8)
        .map(|(a, b)| format!("{a} {b}"))
        .save_as_text_file(output);
    assert_eq!(output.exists(), saved.is_ok(), "a failed job has left output, or a finished one none");
    saved?;
    let text: String =
        files_under(output).iter().map(|path| std::fs::read_to_string(path).unwrap()).collect();
    std::fs::remove_dir_all(output)?;
    Ok(text
        .lines()
        .map(|line| line.split_once(' ').unwrap())
        .map(|(a, b)| (a.parse().unwrap(), b.parse().unwrap()))
        .collect())
}

/// Its order differs at every attempt, so only its records can be compared.
fn hash_map_order(sc: &Context, _: &Path) -> Result<Answer> {
    let unordered = pairs(sc, 120_000, u64::MAX).map_partitions(|part| part.collect::<HashMap<_, _>>());
    Ok(sorted(unordered.repartition(10).repartition(9).collect()?))
}
