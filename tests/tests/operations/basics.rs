use std::collections::BTreeMap;

use firesteel::prelude::*;
use firesteel::{ErrorKind, Result};
use firesteel_tests::{Cluster, files_under, wait_until};

use crate::{Alone, Everywhere, Turnstile, assert_fails, local, on, sorted, tests};

pub(crate) const EVERYWHERE: &[Everywhere] = tests![
    narrow_operations_keep_order,
    values_reach_closures,
    empty_partitions_and_empty_data_work,
    reduce_by_key_matches_a_plain_map,
    keys_come_in_order_of_first_appearance,
    a_finished_stage_is_reused,
    keys_already_in_place_are_not_shuffled_again,
    repartition_deals_evenly,
    large_records_plans_and_results_are_chunked,
    the_lineage_is_printed_as_spark_does,
    threads_share_a_context,
    zero_partitions_are_refused,
];
pub(crate) const ALONE: &[Alone] =
    tests![shuffle_files_go_with_their_dataset, a_stopped_or_foreign_context_is_an_error];

fn narrow_operations_keep_order(sc: &Context) -> Result<()> {
    let numbers = sc.parallelize(0..3000u32).with_partitions(7);
    let found = numbers.filter(|n| n % 3 != 0).flat_map(|n| (0..n % 700).step_by(50)).map(|n| n.to_string());
    let expected: Vec<_> = (0..3000u32)
        .filter(|n| n % 3 != 0)
        .flat_map(|n| (0..n % 700).step_by(50))
        .map(|n| n.to_string())
        .collect();
    assert_eq!(found.collect()?, expected);
    assert_eq!(found.count()?, expected.len() as u64);
    assert!(
        sc.parallelize([5000, 0, 512, 1])
            .flat_map(|n| 0..n)
            .collect()?
            .into_iter()
            .eq([5000, 512, 1].into_iter().flat_map(|n| 0..n))
    );
    Ok(())
}

fn values_reach_closures(sc: &Context) -> Result<()> {
    let found = sc
        .parallelize(1..=6)
        .filter_with(3, |limit, n| n > limit)
        .flat_map_with(2, |copies, n| vec![n; *copies])
        .map_with("key".to_owned(), |key, n| (key.clone(), n))
        .reduce_by_key_with(7, |modulus, a, b| (a + b) % modulus)
        .map_partitions_with(vec!["zero".to_owned(), "one".to_owned(), "two".to_owned()], |names, pairs| {
            pairs.map(move |(key, n)| format!("{key} {}", names[n]))
        });
    assert_eq!(found.collect()?, ["key two"]);
    Ok(())
}

fn empty_partitions_and_empty_data_work(sc: &Context) -> Result<()> {
    let sizes = sc.parallelize([1, 2]).with_partitions(5).map_partitions(|part| [part.count()]);
    assert_eq!(sizes.collect()?, [0, 0, 1, 0, 1]);
    assert_eq!(sc.parallelize(Vec::<(u8, u8)>::new()).reduce_by_key(|a, b| a + b).collect()?, []);
    assert_eq!(sc.parallelize(vec![(); 100_000]).repartition(2).collect()?.len(), 100_000);
    Ok(())
}

fn reduce_by_key_matches_a_plain_map(sc: &Context) -> Result<()> {
    let mut random = fastrand::Rng::with_seed(3);
    let pairs: Vec<_> = (0..30_000)
        .map(|_| (Text::from(random.u32(..5000).to_string()), random.alphabetic().to_string()))
        .collect();
    let mut expected = BTreeMap::<Text, String>::new();
    pairs.iter().for_each(|(key, letter)| expected.entry(key.clone()).or_default().push_str(letter));

    // Appending is not commutative, so this also shows that values are merged in order.
    let joined = sc.parallelize(pairs).with_partitions(5).reduce_by_key(|a, b| a + &b).with_partitions(3);
    assert_eq!(joined.num_partitions()?, 3);
    assert_eq!(sorted(joined.collect()?), Vec::from_iter(expected));
    Ok(())
}

fn keys_come_in_order_of_first_appearance(sc: &Context) -> Result<()> {
    let keys = || (0..30_000u64).map(|n| n * 7919 % 30_011);
    let counts = sc
        .parallelize(keys().chain(keys().rev()))
        .with_partitions(3)
        .map(|key| (key, 1))
        .reduce_by_key(|a, b| a + b);
    assert!(counts.with_partitions(1).collect()?.into_iter().eq(keys().map(|key| (key, 2))));
    Ok(())
}

fn a_finished_stage_is_reused(sc: &Context) -> Result<()> {
    let computed = Turnstile::new();
    let sums = computed.on(&sc.parallelize(0..10u32)).map(|n| (n % 2, n)).reduce_by_key(|a, b| a + b);
    assert_eq!(sorted(sums.collect()?), [(0, 20), (1, 25)]);
    assert_eq!(sums.map(|(_, sum)| sum).repartition(3).count()?, 2);
    assert_eq!(computed.passed(), 10);
    Ok(())
}

fn keys_already_in_place_are_not_shuffled_again(sc: &Context) -> Result<()> {
    let sums = sc.parallelize(0..100).map(|n| (n % 10, 1)).reduce_by_key(|a, b| a + b);
    let shuffles = |rdd: Rdd<(i32, i32)>| {
        assert_eq!(sorted(rdd.collect().unwrap()), Vec::from_iter((0..10).map(|key| (key, 10))));
        crate::shuffles(&rdd)
    };
    assert_eq!(shuffles(sums.filter(|_| true).reduce_by_key(|a, b| a + b)), 1);
    assert_eq!(shuffles(sums.map(|pair| pair).reduce_by_key(|a, b| a + b)), 2);
    assert_eq!(shuffles(sums.reduce_by_key(|a, b| a + b).with_partitions(7)), 2);
    Ok(())
}

fn repartition_deals_evenly(sc: &Context) -> Result<()> {
    let dealt = sc.parallelize(0..7000).with_partitions(2).map(|n| n).with_partitions(7);
    assert_eq!(dealt.map_partitions(|part| [part.count()]).collect()?, [1000; 7]);
    assert_eq!(sorted(dealt.collect()?), Vec::from_iter(0..7000));
    Ok(())
}

/// Each is larger than a gRPC message may be.
fn large_records_plans_and_results_are_chunked(sc: &Context) -> Result<()> {
    let mut random = fastrand::Rng::with_seed(4);
    let noise: String = (0..1 << 20).map(|_| random.alphanumeric()).collect();
    let large = noise.repeat(5);
    let doubled = sc
        .parallelize(vec![large.clone(); 2])
        .map_with(large.clone(), |value, record| record + value)
        .repartition(2);
    assert!(doubled.collect()? == vec![large.repeat(2); 2]);
    Ok(())
}

fn the_lineage_is_printed_as_spark_does(sc: &Context) -> Result<()> {
    let line = line!() + 1;
    let pairs = sc.parallelize(0..4).with_partitions(2).map(|n| (n, 1));
    let keys = pairs.reduce_by_key(|a, b| a + b).with_partitions(16).map(|(key, _)| key);
    let without_id =
        |text: &str| format!("{}{}", text.split_once("Rdd[").unwrap().0, text.split_once("] ").unwrap().1);
    let at = |offset| format!("at {}:{}", file!(), line + offset);
    assert_eq!(
        keys.to_debug_string()?.lines().map(without_id).collect::<Vec<_>>(),
        [
            format!("(16) map {}", at(1)),
            format!(" |   reduce_by_key {}", at(1)),
            format!(" +-(2) map {}", at(0)),
            format!("    |  parallelize {}", at(0)),
        ]
    );
    Ok(())
}

fn threads_share_a_context(sc: &Context) -> Result<()> {
    let sums = sc.parallelize(0..1000u32).map(|n| (n % 8, 1)).reduce_by_key(|a, b| a + b);
    std::thread::scope(|scope| {
        for key in 0..8 {
            let sums = &sums;
            scope.spawn(move || {
                assert_eq!(sums.filter_with(key, |key, pair| pair.0 == *key).collect().unwrap(), [(key, 125)])
            });
        }
    });
    Ok(())
}

fn zero_partitions_are_refused(sc: &Context) -> Result<()> {
    let pairs = sc.parallelize([(1, 1)]);
    for rdd in
        [pairs.with_partitions(0), pairs.repartition(0), pairs.reduce_by_key(|a, _| a).with_partitions(0)]
    {
        assert_eq!(assert_fails(rdd.count(), &[file!(), "at least 1"]).kind(), ErrorKind::Usage);
    }
    assert_fails(pairs.with_partitions(usize::MAX).count(), &["limit"]);
    Ok(())
}

fn shuffle_files_go_with_their_dataset() -> Result<()> {
    let cluster = Cluster::builder().start();
    let sc = on(&cluster).build()?;
    let files = |extension: &str| {
        files_under(&cluster.path("scratch"))
            .iter()
            .filter(|path| path.extension().is_some_and(|found| found == extension))
            .count()
    };
    let dealt = sc.parallelize(0..100).with_partitions(4).repartition(3);
    assert_eq!(dealt.count()?, 100);
    assert_eq!((files("data"), files("index")), (4, 4));
    drop(dealt);
    wait_until("the shuffle files are removed", || files("data") + files("index") == 0);
    Ok(())
}

fn a_stopped_or_foreign_context_is_an_error() -> Result<()> {
    let sc = local().build()?;
    let numbers = sc.parallelize(0..3);
    assert_fails(local().build()?.range(0..3).union(&numbers).count(), &["two contexts"]);
    sc.stop();
    assert_eq!(assert_fails(numbers.count(), &["stopped"]).kind(), ErrorKind::Cancelled);
    Ok(())
}
