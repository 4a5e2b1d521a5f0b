use firesteel::Result;
use firesteel::prelude::*;
use firesteel_tests::Cluster;

use crate::{Alone, Everywhere, on, tests, wait_for_executors};

pub(crate) const EVERYWHERE: &[Everywhere] =
    tests![ten_thousand_maps, ten_thousand_unions, a_thousand_shuffles];
pub(crate) const ALONE: &[Alone] =
    tests![two_thousand_by_two_thousand_partitions_share_a_few_connections, fetches_come_in_waves];

/// On a small stack, so that any recursion in the driver overflows it.
fn plan_run_print_and_drop(
    sc: &Context,
    rounds: usize,
    grow: fn(Rdd<(u8, u64)>) -> Rdd<(u8, u64)>,
    expected: u64,
) -> Result<()> {
    let sc = sc.clone();
    let body = move || {
        let rdd = (0..rounds).fold(sc.parallelize([(0, 0)]).with_partitions(1), |rdd, _| grow(rdd));
        assert_eq!(rdd.values().sum()?, expected);
        assert!(rdd.to_debug_string()?.lines().count() > rounds);
        Ok(())
    };
    std::thread::Builder::new().stack_size(256 << 10).spawn(body)?.join().unwrap()
}

fn ten_thousand_maps(sc: &Context) -> Result<()> {
    plan_run_print_and_drop(sc, 10_000, |rdd| rdd.map(|(key, n)| (key, n + 1)), 10_000)?;
    plan_run_print_and_drop(
        sc,
        10_000,
        |rdd| rdd.map_partitions(|part| part.map(|(key, n)| (key, n + 1))),
        10_000,
    )
}

fn ten_thousand_unions(sc: &Context) -> Result<()> {
    plan_run_print_and_drop(
        sc,
        10_000,
        |rdd| rdd.union(&rdd.context().parallelize([(0, 1)]).with_partitions(1)),
        10_000,
    )
}

fn a_thousand_shuffles(sc: &Context) -> Result<()> {
    plan_run_print_and_drop(
        sc,
        1000,
        |rdd| rdd.map(|(key, n)| (key, n + 1)).reduce_by_key(|a, b| a + b),
        1000,
    )
}

fn sockets(pid: u32) -> usize {
    let targets = std::fs::read_dir(format!("/proc/{pid}/fd"))
        .unwrap()
        .filter_map(|fd| std::fs::read_link(fd.ok()?.path()).ok());
    targets.filter(|target| target.to_string_lossy().starts_with("socket:")).count()
}

fn two_thousand_by_two_thousand_partitions_share_a_few_connections() -> Result<()> {
    let cluster = Cluster::builder().workers(3).start();
    let sc = on(&cluster).build()?;
    wait_for_executors(&sc, 3);
    let dealt = sc.range(0..100_000u64).with_partitions(2000).repartition(2000);
    let (sum, most_sockets) = dealt
        .map_partitions(|part| [(part.sum::<u64>(), sockets(std::process::id()))])
        .fold((0, 0), |a, b| (a.0 + b.0, a.1.max(b.1)))?;
    assert_eq!(sum, 99_999 * 50_000);
    assert!(most_sockets < 16, "{most_sockets} sockets");
    Ok(())
}

/// With room for one stream at a time, and blocks larger than its window, on both sides of a join.
fn fetches_come_in_waves() -> Result<()> {
    let cluster = Cluster::builder().workers(3).start();
    let sc = on(&cluster)
        .set("spark.reducer.maxSizeInFlight", "1m")
        .set("spark.shuffle.compress", false)
        .build()?;
    wait_for_executors(&sc, 3);
    let large = sc.range(0..120u32).with_partitions(6).map(|n| (n, n.to_string().repeat(50_000)));
    let joined =
        large.join(&large).with_partitions(1).map(|(n, (a, b))| (n, a == b && a.starts_with(&n.to_string())));
    assert!(joined.collect()?.into_iter().eq((0..120).map(|n| (n, true))));
    Ok(())
}
