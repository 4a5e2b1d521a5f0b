use std::collections::HashMap;

use firesteel::prelude::*;
use firesteel::{ErrorKind, Result};

use crate::{Alone, Everywhere, Turnstile, assert_fails, local, shuffles, sorted, tests};

pub(crate) const EVERYWHERE: &[Everywhere] = tests![
    folds_merge_in_order,
    nothing_to_fold,
    take_reads_only_what_it_needs,
    lookup_reads_one_partition,
    a_local_iterator_runs_a_partition_at_a_time,
    ranking,
    taking_samples,
    numbers_are_measured,
    counting,
    visiting,
];
pub(crate) const ALONE: &[Alone] = tests![a_huge_result_is_stopped];

fn folds_merge_in_order(sc: &Context) -> Result<()> {
    let digits: String = (0..300).map(|n| n.to_string()).collect();
    for partitions in [1, 9, 70] {
        let parts = sc.range(0..300).with_partitions(partitions).map(|n| n.to_string());
        assert_eq!(parts.reduce(|a, b| a + &b)?.unwrap(), digits);
        assert_eq!(parts.tree_reduce(|a, b| a + &b)?.unwrap(), digits);
        assert_eq!(parts.fold(String::new(), |a, b| a + &b)?, digits);
        let marked = parts.aggregate(">".to_owned(), |a, b| a + b, |a, b| a + &b)?;
        assert_eq!((marked.replace('>', ""), marked.matches('>').count()), (digits.clone(), partitions + 1));
        assert_eq!(parts.tree_aggregate(">".to_owned(), |a, b| a + b, |a, b| a + &b)?, marked);
    }
    Ok(())
}

fn nothing_to_fold(sc: &Context) -> Result<()> {
    for nothing in [sc.empty::<u32>(), sc.range(0..0).with_partitions(20)] {
        let found = [
            nothing.reduce(|a, _| a)?,
            nothing.tree_reduce(|a, _| a)?,
            nothing.first()?,
            nothing.min()?,
            nothing.max()?,
        ];
        assert_eq!(found, [None; 5]);
        assert_eq!(
            (nothing.fold(0, |a, b| a + b)?, nothing.sum()?, nothing.count_approx_distinct(0.05)?),
            (0, 0, 0)
        );
        assert!(nothing.is_empty()? && nothing.take_sample_with_replacement(3, 0)?.is_empty());
        assert!(nothing.sort_by(|n| *n).zip_with_index().to_local_iter().next().is_none());
        assert_fails(nothing.histogram(3), &["empty"]);
    }
    Ok(())
}

fn take_reads_only_what_it_needs(sc: &Context) -> Result<()> {
    let computed = Turnstile::new();
    let numbers = computed.on(&sc.range(0..u64::MAX).with_partitions(100));
    assert_eq!((numbers.take(0)?, computed.passed()), (vec![], 0));
    assert_eq!((numbers.take(3)?, numbers.first()?, numbers.is_empty()?), (vec![0, 1, 2], Some(0), false));
    assert!(computed.passed() <= 3 * 512);

    let computed = Turnstile::new();
    let sparse = computed.on(&sc.range(0..1000).with_partitions(100)).filter(|n| n % 25 == 24);
    assert_eq!(sparse.take(3)?, [24, 49, 74]);
    assert!(computed.passed() <= 250, "{}", computed.passed());
    assert_eq!(sparse.take(usize::MAX)?.len(), 40);
    Ok(())
}

fn lookup_reads_one_partition(sc: &Context) -> Result<()> {
    let pairs = sc.range(0..100).map(|n| (Text::from((n % 10).to_string()), n));
    let seen = sc.accumulator(0u64);
    let placed = pairs.partition_by(HashPartitioner::new(50)).filter_with(seen.clone(), |seen, _| {
        seen.add(1);
        true
    });
    assert_eq!(placed.lookup("3")?, Vec::from_iter((3..100).step_by(10)));
    assert!(seen.value() < 50 && shuffles(&placed) == 1);
    assert_eq!((pairs.lookup("3")?.len(), pairs.lookup("x")?.len()), (10, 0));
    Ok(())
}

fn a_local_iterator_runs_a_partition_at_a_time(sc: &Context) -> Result<()> {
    let computed = Turnstile::new();
    let mut numbers = computed.on(&sc.range(0..30).with_partitions(3)).filter(|n| *n >= 10).to_local_iter();
    assert_eq!((numbers.next().transpose()?, computed.passed()), (Some(10), 20));
    assert_eq!(numbers.collect::<Result<Vec<_>>>()?, Vec::from_iter(11..30));

    let outcomes: Vec<_> =
        sc.parallelize([1, 0, 1]).with_partitions(3).map(|n| 1 / n).to_local_iter().collect();
    assert!(matches!(outcomes[..], [Ok(1), Err(_)]));
    Ok(())
}

fn ranking(sc: &Context) -> Result<()> {
    let numbers = sc.range(0..5000u32).with_partitions(7).map(|n| n * 7919 % 5000);
    assert_eq!((numbers.take_ordered(3)?, numbers.top(3)?), (vec![0, 1, 2], vec![4999, 4998, 4997]));
    assert_eq!((numbers.min()?, numbers.max()?), (Some(0), Some(4999)));
    assert_eq!((numbers.top(0)?.len(), numbers.take_ordered(usize::MAX)?), (0, Vec::from_iter(0..5000)));

    let ties = sc.range(0..100).with_partitions(4);
    assert_eq!(ties.top_by_key(3, |n| n % 10)?, [9, 19, 29]);
    assert_eq!(ties.take_ordered_by_key(3, |n| n % 10)?, [0, 10, 20]);
    Ok(())
}

fn taking_samples(sc: &Context) -> Result<()> {
    let numbers = sc.range(0..10_000u32).with_partitions(4);
    let sample = numbers.take_sample(1000, 1)?;
    assert!(sample == numbers.take_sample(1000, 1)? && !sample.is_sorted());
    let mut distinct = sorted(sample);
    distinct.dedup();
    assert!(distinct.len() == 1000 && (4500..5500).contains(&distinct[500]));
    assert_eq!(sorted(sc.range(0..5).take_sample(9, 1)?), [0, 1, 2, 3, 4]);

    let draws = sc.range(0..4usize).take_sample_with_replacement(4000, 1)?;
    assert!((0..4).all(|n| (880..1120).contains(&draws.iter().filter(|&&draw| draw == n).count())));
    Ok(())
}

fn numbers_are_measured(sc: &Context) -> Result<()> {
    // Far from zero, where a sum of squares would lose everything.
    let stats = sc.range(0..1000u64).with_partitions(7).map(|n| 1_000_000_000_000 + n % 2).stats()?;
    assert!(
        (stats.mean() - 1_000_000_000_000.5).abs() < 1e-2 && (stats.stdev() - 0.5).abs() < 1e-2,
        "{stats:?}"
    );
    assert_eq!((stats.count(), stats.max() - stats.min()), (1000, 1.0));

    let numbers = sc.range(0..101).with_partitions(3);
    assert_eq!((numbers.sum()?, numbers.histogram(4)?.counts), (5050, vec![25, 25, 25, 26]));
    assert_eq!(numbers.histogram_between([-5.0, 1.0, 1.0, 3.0])?.counts, [1, 0, 3]);
    assert_fails(numbers.histogram(0), &["buckets"]);
    assert_fails(numbers.histogram_between([1.0, 0.0]), &["ascending"]);
    Ok(())
}

fn counting(sc: &Context) -> Result<()> {
    let pairs = sc.range(0..10).map(|n| (n % 3, n));
    assert_eq!(pairs.count_by_key()?, HashMap::from([(0, 4), (1, 3), (2, 3)]));
    assert_eq!(pairs.keys().count_by_value()?, pairs.count_by_key()?);
    assert_eq!(pairs.collect_as_map()?, HashMap::from([(0, 9), (1, 7), (2, 8)]));
    for distinct in [1, 10, 1000, 40_000] {
        let estimate = sc.range(0..2 * distinct).map(|n| n / 2).count_approx_distinct(0.01)?;
        assert!(estimate.abs_diff(distinct) <= distinct * 3 / 100, "{estimate} for {distinct}");
    }
    assert_fails(pairs.count_approx_distinct(0.0), &["relative error"]);
    Ok(())
}

fn visiting(sc: &Context) -> Result<()> {
    let (numbers, seen) = (sc.range(0..5).with_partitions(2), sc.accumulator(Vec::new()));
    numbers.for_each_with(seen.clone(), |seen, n| seen.add(*n))?;
    numbers.for_each_partition_with(seen.clone(), |seen, part| seen.add(100 + part.sum::<i32>()))?;
    assert_eq!(sorted(seen.value()), [0, 1, 2, 3, 4, 101, 109]);
    assert_fails(numbers.for_each(|n| assert_ne!(*n, 3, "visited")), &["visited"]);
    assert_fails(numbers.for_each_partition(|part| assert_ne!(part.count(), 3, "visited")), &["visited"]);
    Ok(())
}

fn a_huge_result_is_stopped() -> Result<()> {
    let sc = local().set("spark.driver.maxResultSize", "100k").build()?;
    // Too large together, and a single partition that would never end.
    let together = assert_fails(
        sc.range(0..100_000).with_partitions(50).collect(),
        &["spark.driver.maxResultSize", "Save them"],
    );
    assert_eq!(together.kind(), ErrorKind::Usage);
    assert_fails(sc.range(0..u64::MAX).collect(), &["spark.driver.maxResultSize"]);
    assert_eq!(sc.range(0..100_000).with_partitions(50).to_local_iter().count(), 100_000);
    Ok(())
}
