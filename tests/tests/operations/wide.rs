use std::cmp::Reverse;
use std::path::PathBuf;

use firesteel::prelude::*;
use firesteel::{Data, Partitioner, RangePartitioner, Result};
use serde::{Deserialize, Serialize};

use crate::{Alone, Everywhere, assert_fails, local, shuffles, sorted, spilling, tests};

pub(crate) const EVERYWHERE: &[Everywhere] = tests![
    combining_and_grouping,
    joins_with_duplicates_on_both_sides,
    keys_with_equal_hashes_stay_apart,
    a_hot_key_on_either_side,
    spreading_and_broadcast_joins_give_what_a_join_does,
    a_cached_dataset_that_is_joined_with_itself_is_computed_once,
    co_partitioned_datasets_shuffle_nothing,
    set_operations,
    sorting_is_stable_and_balanced,
    sorting_by_floats_and_composite_keys,
    a_secondary_sort,
    options_reach_the_shuffle_inside_an_operation,
    a_partitioner_out_of_range_is_an_error,
];
pub(crate) const ALONE: &[Alone] = tests![
    every_operator_that_gathers_spills_and_only_when_it_must,
    a_sort_of_large_text_samples_a_part_of_it
];

fn combining_and_grouping(sc: &Context) -> Result<()> {
    let letters =
        sc.parallelize("abcdef".chars().enumerate().map(|(n, c)| (n % 2, c.to_string()))).with_partitions(2);
    let both = |even: &str, odd: &str| [(0, even.to_owned()), (1, odd.to_owned())];
    assert_eq!(sorted(letters.fold_by_key(">".to_owned(), |a, b| a + &b).collect()?), both(">ac>e", ">b>df"));
    let aggregated = letters.aggregate_by_key(String::new(), |a, b| a + &b, |a, b| a + "|" + &b);
    assert_eq!(sorted(aggregated.collect()?), both("ac|e", "b|df"));
    let combined = letters.combine_by_key(|a| a.to_uppercase(), |a, b| a + &b, |a, b| a + &b);
    assert_eq!(sorted(combined.collect()?), both("AcE", "BDf"));
    assert_eq!(sorted(letters.group_by_key().map_values(|all| all.concat()).collect()?), both("ace", "bdf"));

    let groups = sorted(sc.range(0..9000).with_partitions(5).group_by(|n| n % 3).collect()?);
    assert_eq!(groups, [0, 1, 2].map(|key| (key, (key..9000).step_by(3).collect::<Vec<_>>())));
    assert_eq!(sc.range(0..9).group_by_with(4, |modulus, n| n % modulus).count()?, 4);
    Ok(())
}

fn spreading_and_broadcast_joins_give_what_a_join_does(sc: &Context) -> Result<()> {
    // Key 0 is hot on the left, 1 on the right, and 2 on both.
    let left = sc
        .range(0..4000u32)
        .map(|n| ([0, 0, 0, n, 3 + n % 9][n as usize % 5], n))
        .union(&sc.range(0..300).map(|n| (1 + n.min(1), n)));
    let right = sc
        .range(0..3000u32)
        .map(|n| (if n % 3 == 0 { n } else { 1 }, n))
        .union(&sc.range(0..40).map(|n| (2, n)));
    let expected = sorted(left.join(&right).collect()?);
    for partitions in [1, 3, 16] {
        assert_eq!(sorted(left.skew_join(&right).with_partitions(partitions).collect()?), expected);
    }
    let sizes = left
        .skew_join(&right.reduce_by_key(u32::max))
        .with_partitions(8)
        .map_partitions(|part| [part.count()])
        .collect()?;
    assert!(sizes.iter().max() < Some(&(2 * sizes.iter().sum::<usize>() / 8)), "{sizes:?}");

    let placed = left.partition_by(HashPartitioner::new(3));
    let joined = placed.broadcast_join(&right);
    assert_eq!(sorted(joined.collect()?), expected);
    assert_eq!(shuffles(&joined.group_by_key()), shuffles(&placed));
    let nothing = sc.parallelize(Vec::<(u32, u32)>::new());
    assert_eq!([left.broadcast_join(&nothing).count()?, nothing.skew_join(&nothing).count()?], [0, 0]);
    Ok(())
}

fn a_cached_dataset_that_is_joined_with_itself_is_computed_once(sc: &Context) -> Result<()> {
    let (turnstile, numbers) = (firesteel_tests::Turnstile::new(), sc.range(0..2000).with_partitions(2));
    let kept = turnstile.on(&numbers).persist(StorageLevel::MEMORY_AND_DISK);
    assert_eq!((kept.zip(&kept.map(|n| n + 1)).count()?, turnstile.passed()), (2000, 2000));
    Ok(())
}

fn a_sort_of_large_text_samples_a_part_of_it() -> Result<()> {
    let (sc, dir) = (local().set("spark.files.maxPartitionBytes", "256k").build()?, tempfile::tempdir()?);
    // Sorted input is the hardest case for a sample of stretches.
    std::fs::write(dir.path().join("lines"), (0..100_000).map(|n| format!("{n:09}\n")).collect::<String>())?;
    for (modulus, most_passes) in [(1, 1.1), (1000, 2.1)] {
        let turnstile = firesteel_tests::Turnstile::new();
        let numbers =
            turnstile.on(&sc.text_file(dir.path().join("lines"))).try_map(|line| line.parse::<u32>());
        let parts = numbers
            .filter_with(modulus, |modulus, n| n % modulus == 0)
            .sort_by(|n| *n)
            .with_partitions(4)
            .glom()
            .collect()?;
        assert!(parts.concat().into_iter().eq((0..100_000).step_by(modulus as usize)));
        assert!(parts.iter().all(|part| (20_000..30_000).contains(&(part.len() as u32 * modulus))));
        assert!(turnstile.passed() as f64 <= 100_000.0 * most_passes, "{}", turnstile.passed());
    }
    Ok(())
}

fn joins_with_duplicates_on_both_sides(sc: &Context) -> Result<()> {
    let letters = [(1, 'a'), (1, 'b'), (2, 'c'), (2, 'c')];
    // Either side can be the shorter, which is the one that is held.
    for padding in [0, 20] {
        let left = sc.parallelize(letters);
        let right = sc.parallelize([(1, 7), (1, 8)].into_iter().chain(vec![(3, 9); 1 + padding]));
        let full = sorted(left.full_outer_join(&right).collect()?);
        let matches = [('a', 7), ('a', 8), ('b', 7), ('b', 8)].map(|(v, w)| (1, (Some(v), Some(w))));
        assert_eq!(
            full,
            [&matches[..], &[(2, (Some('c'), None)); 2], &vec![(3, (None, Some(9))); 1 + padding]].concat()
        );

        let some = full.iter().copied();
        assert_eq!(
            sorted(left.join(&right).collect()?),
            Vec::from_iter(some.clone().filter_map(|(k, (v, w))| Some((k, v.zip(w)?))))
        );
        assert_eq!(
            sorted(left.left_outer_join(&right).collect()?),
            Vec::from_iter(some.clone().filter_map(|(k, (v, w))| Some((k, (v?, w)))))
        );
        assert_eq!(
            sorted(left.right_outer_join(&right).collect()?),
            Vec::from_iter(some.filter_map(|(k, (v, w))| Some((k, (v, w?)))))
        );
        assert_eq!(left.subtract_by_key(&right).collect()?, [(2, 'c'); 2]);
        assert_eq!(left.cogroup(&right).lookup(1)?, [(vec!['a', 'b'], vec![7, 8])]);
    }
    Ok(())
}

/// Has the same hash as every seventh other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Serialize, Deserialize)]
struct Colliding(u32);

impl std::hash::Hash for Colliding {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        state.write_u32(self.0 % 7);
    }
}

fn keys_with_equal_hashes_stay_apart(sc: &Context) -> Result<()> {
    let pairs = |keys: std::ops::Range<u32>| sc.range(keys).with_partitions(4).map(|n| (Colliding(n), n));
    let sums = pairs(0..700).union(&pairs(0..700)).reduce_by_key(|a, b| a + b).with_partitions(1);
    assert!(sums.collect()?.into_iter().eq((0..700).map(|n| (Colliding(n), 2 * n))));
    let joined = pairs(0..700).full_outer_join(&pairs(300..1000)).with_partitions(1).values();
    assert!(
        joined
            .collect()?
            .into_iter()
            .eq((0..1000).map(|n| ((n < 700).then_some(n), (n >= 300).then_some(n))))
    );
    Ok(())
}

fn a_hot_key_on_either_side(sc: &Context) -> Result<()> {
    let hot = sc.range(0..6000u64).with_partitions(6).map(|n| (0, n));
    for others in [3, 9000] {
        let cold = sc.range(0..others).with_partitions(3).map(|n| (n / 2, 1));
        let products = hot.join(&cold).with_partitions(1).map(|(_, (n, one))| n * one);
        assert_eq!((products.count()?, products.sum()?), (12_000, 5999 * 6000));
    }
    Ok(())
}

#[derive(Clone, Serialize, Deserialize)]
struct Modulo(u32);

impl Partitioner<u32> for Modulo {
    fn partitions(&self) -> usize {
        3
    }

    fn partition(&self, key: &u32) -> usize {
        (key % self.0) as usize
    }
}

impl Partitioner<(u32, Reverse<u32>)> for Modulo {
    fn partitions(&self) -> usize {
        3
    }

    fn partition(&self, (first, _): &(u32, Reverse<u32>)) -> usize {
        self.partition(first)
    }
}

fn co_partitioned_datasets_shuffle_nothing(sc: &Context) -> Result<()> {
    fn check(sc: &Context, partitioner: impl Partitioner<u32>) -> Result<()> {
        let pairs = || sc.range(0..30u32).map(|n| (n, n));
        let left = pairs().partition_by(partitioner.clone()).map_values(|n| n + 1).sample(1.0, 0);
        let right =
            pairs().reduce_by_key(|a, _| a).with_partitioner(partitioner.clone()).flat_map_values(Some);
        let joined = left
            .union(&left)
            .join(&right)
            .partition_by(partitioner)
            .group_by_key()
            .cogroup(&left.filter(|_| true));
        assert_eq!((shuffles(&joined), joined.num_partitions()?, joined.count()?), (2, 3, 30));
        assert_eq!(joined.lookup(7u32)?, [(vec![vec![(8, 7), (8, 7)]], vec![8])]);
        assert_eq!(shuffles(&left.join(&pairs())), 2);
        Ok(())
    }
    check(sc, HashPartitioner::new(3))?;
    check(sc, RangePartitioner::new([9, 19]))?;
    check(sc, Modulo(3))?;

    let placed = |modulus| sc.range(0..30u32).map(|n| (n, n)).partition_by(Modulo(modulus));
    let unequal = placed(3).join(&placed(2));
    assert_eq!((shuffles(&unequal), unequal.count()?), (3, 30));
    Ok(())
}

fn set_operations(sc: &Context) -> Result<()> {
    let (left, right) = (sc.range(0..6000).map(|n| n / 2), sc.range(2000..5000).flat_map(|n| [n, n]));
    assert_eq!(sorted(left.distinct().collect()?), Vec::from_iter(0..3000));
    assert_eq!(sorted(left.intersection(&right).collect()?), Vec::from_iter(2000..3000));
    assert!(sorted(left.subtract(&right).collect()?).into_iter().eq((0..4000).map(|n| n / 2)));
    Ok(())
}

fn sorting_is_stable_and_balanced(sc: &Context) -> Result<()> {
    let mut random = fastrand::Rng::with_seed(5);
    let mut pairs: Vec<(u32, u32)> =
        (0..40_000).map(|n| (random.u32(..50).pow(2) + random.u32(..9), n)).collect();
    let by_key = sc.parallelize(pairs.clone()).with_partitions(40).sort_by_key().with_partitions(4);
    pairs.sort_by_key(|(key, _)| *key);
    assert!(by_key.collect()? == pairs);
    let sizes = by_key.map_partitions(|part| [part.count()]).collect()?;
    assert!(sizes.len() == 4 && sizes.iter().all(|size| (8500..11_500).contains(size)), "{sizes:?}");
    assert_eq!(sc.parallelize([(1, 'b'), (1, 'a')]).sort_by_key().with_partitions(5).glom().count()?, 5);
    Ok(())
}

fn sorting_by_floats_and_composite_keys(sc: &Context) -> Result<()> {
    let floats = sc.parallelize([2.5, f64::NAN, f64::NEG_INFINITY, -1.0, f64::INFINITY]).with_partitions(3);
    assert_eq!(format!("{:?}", floats.sort_by(|x| *x).collect()?), "[-inf, -1.0, 2.5, inf, NaN]");
    assert_eq!(format!("{:?}", floats.sort_by(|x| Reverse(*x)).collect()?), "[inf, 2.5, -1.0, -inf, NaN]");
    let words = sc.parallelize(["bb", "c", "aa", "a"].map(Text::from));
    assert_eq!(words.sort_by(|word| (Reverse(word.len()), word.clone())).collect()?, ["aa", "bb", "a", "c"]);
    assert_eq!(sc.range(0..4).sort_by_with(3i32, |centre, n| centre.abs_diff(*n)).collect()?, [3, 2, 1, 0]);
    Ok(())
}

fn a_secondary_sort(sc: &Context) -> Result<()> {
    let pairs = sc.range(0..8u32).map(|n| ((n % 4, Reverse(n)), n));
    let by_group = pairs.repartition_and_sort_within_partitions(Modulo(3));
    assert_eq!(by_group.values().glom().collect()?, [vec![4, 0, 7, 3], vec![5, 1], vec![6, 2]]);
    assert_eq!(shuffles(&by_group), 1);
    Ok(())
}

fn options_reach_the_shuffle_inside_an_operation(sc: &Context) -> Result<()> {
    let pairs = sc.range(0..10u32).map(|n| (n, n));
    for (rdd, sides) in [
        (pairs.distinct(), 1),
        (pairs.sort_by(|pair| pair.1), 1),
        (pairs.intersection(&pairs), 2),
        (pairs.subtract(&sc.empty()), 2),
    ] {
        let five = rdd.with_partitions(5);
        assert_eq!((five.num_partitions()?, five.count()?, shuffles(&five)), (5, 10, sides));
        // Their own shuffle is by another key than the pair's.
        assert_eq!(sorted(rdd.with_partitioner(Modulo(3)).keys().glom().collect()?.remove(1)), [1, 4, 7]);
    }
    Ok(())
}

fn a_partitioner_out_of_range_is_an_error(sc: &Context) -> Result<()> {
    let pairs = sc.parallelize([(4u32, ())]);
    assert_fails(pairs.partition_by(Modulo(5)).count(), &["chose partition 4, but has only 3"]);
    assert_fails(pairs.partition_by(HashPartitioner::new(0)).count(), &["at least 1"]);
    Ok(())
}

fn every_operator_that_gathers_spills_and_only_when_it_must() -> Result<()> {
    /// Spill files have no names, but stay open while their operator's first record goes by.
    fn has_spilled<T: Data>(rdd: Rdd<T>, scratch: PathBuf) -> bool {
        let seen = rdd.map_partitions_with(scratch, |scratch, mut records| {
            records.next();
            let mut open = std::fs::read_dir("/proc/self/fd")
                .unwrap()
                .filter_map(|fd| std::fs::read_link(fd.ok()?.path()).ok());
            [open.any(|path| path.starts_with(&scratch) && path.to_string_lossy().ends_with("(deleted)"))]
        });
        seen.first().unwrap().unwrap()
    }
    for (builder, expected) in [(local(), false), (spilling(), true)] {
        let dir = tempfile::tempdir()?;
        let sc = builder.set("spark.local.dir", dir.path().display()).build()?;
        let pairs = sc.range(0..20_000).with_partitions(4).map(|n| (n, n));
        let scratch = || dir.path().to_owned();
        let spilled = [
            has_spilled(pairs.reduce_by_key(|a, b| a + b), scratch()),
            has_spilled(pairs.group_by_key(), scratch()),
            has_spilled(pairs.cogroup(&pairs), scratch()),
            has_spilled(pairs.join(&pairs), scratch()),
            has_spilled(pairs.sort_by_key(), scratch()),
            has_spilled(pairs.distinct(), scratch()),
            has_spilled(pairs.cartesian(&pairs), scratch()),
        ];
        assert_eq!(spilled, [expected; 7]);
    }
    Ok(())
}
