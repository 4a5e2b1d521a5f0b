//! Random chains of operations, against plain iterators.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use firesteel::Result;
use firesteel::prelude::*;

use crate::{Alone, Everywhere, local, sorted, spilling, tests};

pub(crate) const EVERYWHERE: &[Everywhere] = tests![random_chains_match_plain_iterators];
pub(crate) const ALONE: &[Alone] = tests![spilling_changes_neither_records_nor_their_order];

type Pair = (u32, u64);

/// `CHAIN_SEEDS=N` tries more.
fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("CHAIN_SEEDS").map_or(40, |count| count.parse().unwrap())
}

/// A dataset, and the records that it should hold in some order.
#[derive(Clone)]
struct Both {
    rdd: Rdd<Pair>,
    model: Vec<Pair>,
}

fn start(sc: &Context, random: &mut Rng) -> Both {
    let (len, keys) = ([0, 3, 300, 2500][random.usize(..4)], [20, 400, 5000][random.usize(..3)]);
    let model: Vec<Pair> = (0..len).map(|_| (random.u32(..keys), random.u64(..50))).collect();
    Both { rdd: sc.parallelize(model.clone()).with_partitions(random.usize(1..6)), model }
}

fn groups(pairs: &[Pair]) -> BTreeMap<u32, Vec<u64>> {
    let mut groups = BTreeMap::<u32, Vec<u64>>::new();
    pairs.iter().for_each(|&(key, value)| groups.entry(key).or_default().push(value));
    groups
}

fn mix(a: Option<u64>, b: Option<u64>) -> u64 {
    (a.unwrap_or(77) * 31 + b.unwrap_or(99)) % 1000
}

fn full_join(left: &[Pair], right: &[Pair]) -> Vec<(u32, Option<u64>, Option<u64>)> {
    let (left, right) = (groups(left), groups(right));
    let side = |groups: &BTreeMap<u32, Vec<u64>>, key| {
        groups.get(key).map_or(vec![None], |values| values.iter().copied().map(Some).collect())
    };
    let mut rows = Vec::new();
    for key in left.keys().chain(right.keys()).collect::<BTreeSet<_>>() {
        let others = side(&right, key);
        rows.extend(side(&left, key).into_iter().flat_map(|a| others.iter().map(move |&b| (*key, a, b))));
    }
    rows
}

fn step(Both { rdd, model }: &Both, other: &Both, random: &mut Rng) -> Both {
    let (count, pairs) = (random.usize(1..6), model.iter().copied());
    let set = |pairs: &[Pair]| pairs.iter().copied().collect::<BTreeSet<_>>();
    let sums =
        || groups(model).into_iter().map(|(key, values)| (key, values.iter().sum::<u64>() % 1000)).collect();
    let joined = |keep: fn(bool, bool) -> bool| -> Vec<Pair> {
        let rows =
            full_join(model, &other.model).into_iter().filter(|(_, a, b)| keep(a.is_some(), b.is_some()));
        rows.map(|(key, a, b)| (key, mix(a, b))).collect()
    };
    let (rdd, model) = match random.u32(..23) {
        0 => (
            rdd.map(|(key, value)| (key / 3, value + 1)),
            pairs.map(|(key, value)| (key / 3, value + 1)).collect(),
        ),
        1 => (rdd.filter(|(_, value)| value % 3 > 0), pairs.filter(|(_, value)| value % 3 > 0).collect()),
        2 => (
            rdd.flat_map_values(|value| 0..value % 3),
            pairs.flat_map(|(key, value)| (0..value % 3).map(move |n| (key, n))).collect(),
        ),
        3 => (rdd.union(&other.rdd), [&model[..], &other.model[..]].concat()),
        4 => (rdd.repartition(count), model.clone()),
        5 => (rdd.coalesce(count), model.clone()),
        6 => (rdd.partition_by(HashPartitioner::new(count)), model.clone()),
        7 => (rdd.distinct().with_partitions(count), set(model).into_iter().collect()),
        8 => (rdd.reduce_by_key(|a, b| a + b).map_values(|sum| sum % 1000), sums()),
        9 => (
            rdd.group_by_key().with_partitions(count).map_values(|values| values.iter().sum::<u64>() % 1000),
            sums(),
        ),
        10 => (rdd.join(&other.rdd).map_values(|(a, b)| mix(Some(a), Some(b))), joined(|a, b| a && b)),
        11 => (rdd.left_outer_join(&other.rdd).map_values(|(a, b)| mix(Some(a), b)), joined(|a, _| a)),
        12 => (rdd.right_outer_join(&other.rdd).map_values(|(a, b)| mix(a, Some(b))), joined(|_, b| b)),
        13 => (
            rdd.full_outer_join(&other.rdd).with_partitions(count).map_values(|(a, b)| mix(a, b)),
            joined(|_, _| true),
        ),
        14 => {
            let taken = groups(&other.model);
            (rdd.subtract_by_key(&other.rdd), pairs.filter(|(key, _)| !taken.contains_key(key)).collect())
        }
        15 => {
            let taken = set(&other.model);
            (rdd.subtract(&other.rdd), pairs.filter(|pair| !taken.contains(pair)).collect())
        }
        16 => (rdd.intersection(&other.rdd), set(model).intersection(&set(&other.model)).copied().collect()),
        17 => {
            let sizes =
                rdd.cogroup(&other.rdd).map_values(|(a, b)| mix(Some(a.len() as u64), Some(b.len() as u64)));
            let (left, right) = (groups(model), groups(&other.model));
            let size =
                |groups: &BTreeMap<u32, Vec<u64>>, key| Some(groups.get(key).map_or(0, Vec::len) as u64);
            let keys: BTreeSet<_> = left.keys().chain(right.keys()).collect();
            (sizes, keys.into_iter().map(|key| (*key, mix(size(&left, key), size(&right, key)))).collect())
        }
        18 => {
            let places = rdd
                .sort_by(|pair| *pair)
                .with_partitions(count)
                .zip_with_index()
                .map(|((key, _), place)| (key, place));
            (
                places,
                sorted(model.clone()).into_iter().zip(0..).map(|((key, _), place)| (key, place)).collect(),
            )
        }
        19 => (rdd.sort_by_key(), model.clone()),
        20 => {
            let levels = [
                StorageLevel::MEMORY_ONLY,
                StorageLevel::MEMORY_AND_DISK,
                StorageLevel::MEMORY_ONLY_SER,
                StorageLevel::DISK_ONLY_2,
            ];
            let kept = rdd.persist(levels[random.usize(..levels.len())]);
            kept.count().unwrap();
            (kept, model.clone())
        }
        21 => (
            rdd.zip(&rdd.values()).map(|((key, a), b)| (key, (a + b) % 1000)),
            pairs.map(|(key, value)| (key, 2 * value % 1000)).collect(),
        ),
        _ => (rdd.context().union(&rdd.random_split([1.0, 2.0], 7)), model.clone()),
    };
    Both { rdd, model }
}

fn chain(sc: &Context, seed: u64) -> Both {
    let mut random = Rng::with_seed(seed);
    let mut made = vec![start(sc, &mut random), start(sc, &mut random)];
    while made.len() < 7 {
        let next = step(&made[made.len() - 1], &made[random.usize(..made.len())], &mut random);
        if next.model.len() < 6000 {
            made.push(next);
        }
    }
    made.pop().unwrap()
}

fn random_chains_match_plain_iterators(sc: &Context) -> Result<()> {
    for seed in seeds() {
        let Both { rdd, model } = chain(sc, seed);
        assert!(sorted(rdd.collect()?) == sorted(model), "seed {seed}:\n{}", rdd.to_debug_string()?);
    }
    Ok(())
}

fn spilling_changes_neither_records_nor_their_order() -> Result<()> {
    let (roomy, cramped) = (local().build()?, spilling().build()?);
    for seed in seeds().map(|seed| seed + 1_000_000) {
        let (expected, found) = (chain(&roomy, seed).rdd, chain(&cramped, seed).rdd);
        assert!(
            found.glom().collect()? == expected.glom().collect()?,
            "seed {seed}:\n{}",
            found.to_debug_string()?
        );
    }
    Ok(())
}
