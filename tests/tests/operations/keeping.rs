use std::fs;

use firesteel::prelude::*;
use firesteel::{Result, TaskContext};
use firesteel_tests::{Cluster, Signal, files_under, send_signal, wait_until};
use serde::{Deserialize, Serialize};

use crate::{
    Alone, Everywhere, Turnstile, assert_fails, local, on, shuffles, spilling, tests, wait_for_executors,
};

pub(crate) const EVERYWHERE: &[Everywhere] = tests![
    levels_with_a_disk_compute_once,
    a_partly_read_partition_is_not_kept,
    a_local_checkpoint_cuts_the_lineage_and_computes_once,
    a_checkpoint_cuts_the_lineage_and_computes_once,
];
pub(crate) const ALONE: &[Alone] = tests![
    levels_in_memory_compute_once_until_unpersisted,
    cached_records_are_not_cloned_to_be_read,
    the_least_recently_used_dataset_is_evicted,
    what_does_not_fit_is_computed_again,
    blocks_go_with_their_last_handle,
    a_damaged_block_is_computed_again,
    blocks_are_read_remotely_and_recomputed_when_lost,
    a_replica_outlives_its_executor,
    checkpoints_outlive_their_executors_and_local_ones_say_that_they_do_not,
    checkpoint_errors_say_what_to_do,
];

const RECORDS: u64 = 20_000;

fn numbers(sc: &Context) -> (Rdd<u64>, Turnstile) {
    let computed = Turnstile::new();
    (computed.on(&sc.range(0..RECORDS).with_partitions(4)), computed)
}

#[track_caller]
fn assert_whole(numbers: &Rdd<u64>) {
    assert!(numbers.collect().unwrap().into_iter().eq(0..RECORDS));
}

fn levels_with_a_disk_compute_once(sc: &Context) -> Result<()> {
    use StorageLevel as Level;
    for level in [
        Level::MEMORY_AND_DISK,
        Level::MEMORY_AND_DISK_SER,
        Level::DISK_ONLY,
        Level::MEMORY_AND_DISK_2,
        Level::MEMORY_AND_DISK_SER_2,
        Level::DISK_ONLY_2,
    ] {
        let (numbers, computed) = numbers(sc);
        let kept = numbers.persist(level);
        assert_whole(&kept);
        assert_whole(&numbers);
        assert_eq!((computed.passed(), numbers.storage_level()), (RECORDS, Some(level)));
        assert!(kept.to_debug_string()?.contains(&format!("[{level:?}]")));
    }
    Ok(())
}

fn levels_in_memory_compute_once_until_unpersisted() -> Result<()> {
    let cluster = Cluster::builder().start();
    for sc in [local().build()?, on(&cluster).build()?] {
        for level in [
            StorageLevel::MEMORY_ONLY,
            StorageLevel::MEMORY_ONLY_SER,
            StorageLevel::MEMORY_ONLY_2,
            StorageLevel::MEMORY_ONLY_SER_2,
        ] {
            let (numbers, computed) = numbers(&sc);
            for round in 1..=2 {
                assert_whole(&numbers.persist(level));
                assert_whole(&numbers);
                assert_eq!(computed.passed(), round * RECORDS, "{level:?}");
                numbers.unpersist();
            }
        }
    }
    Ok(())
}

fn a_partly_read_partition_is_not_kept(sc: &Context) -> Result<()> {
    let kept = sc.range(0..RECORDS).persist(StorageLevel::MEMORY_AND_DISK);
    assert_eq!(kept.first()?, Some(0));
    assert_whole(&kept);
    Ok(())
}

#[derive(Serialize, Deserialize)]
struct Unclonable(u64);

impl Clone for Unclonable {
    fn clone(&self) -> Self {
        panic!("a cached record was cloned")
    }
}

fn cached_records_are_not_cloned_to_be_read() -> Result<()> {
    let cached = local().build()?.range(0..2000u64).map(Unclonable).cache();
    assert_eq!(cached.count()?, 2000);
    assert_eq!(cached.map_ref(|record| record.0).sum()?, 1_999_000);
    assert_eq!(cached.aggregate(0, |sum, record| sum + record.0, |a, b| a + b)?, 1_999_000);
    assert_eq!(
        (cached.filter(|_| false).count()?, cached.repartition(3).count()?, cached.collect()?.len()),
        (0, 2000, 2000)
    );
    cached.for_each(|record| assert!(record.0 < 2000))?;
    cached.for_each_partition(|part| part.for_each_ref(|record| assert!(record.0 < 2000)))
}

fn the_least_recently_used_dataset_is_evicted() -> Result<()> {
    // Room for two of these datasets of 1.3 MB, but not for three.
    let sc = local().master("local").set("spark.memory.fraction", 0.0033).build()?;
    let [a, b, c] = [(); 3].map(|()| {
        let (numbers, computed) = numbers(&sc);
        (numbers.map(|n| vec![n; 5]).cache(), computed)
    });
    for (rdd, _) in [&a, &b, &a, &c, &a, &c, &b] {
        assert_eq!(rdd.count()?, RECORDS);
    }
    assert_eq!((a.1.passed(), c.1.passed()), (RECORDS, RECORDS));
    assert!(b.1.passed() > RECORDS);
    Ok(())
}

fn what_does_not_fit_is_computed_again() -> Result<()> {
    for level in [StorageLevel::MEMORY_ONLY, StorageLevel::MEMORY_ONLY_SER] {
        let (numbers, computed) = numbers(&spilling().build()?);
        assert_whole(&numbers.persist(level));
        assert_whole(&numbers);
        assert_eq!(computed.passed(), 2 * RECORDS);
    }
    Ok(())
}

fn blocks_go_with_their_last_handle() -> Result<()> {
    let cluster = Cluster::builder().start();
    let sc = on(&cluster).build()?;
    let files = || files_under(&cluster.path("scratch")).len();
    wait_for_executors(&sc, 2);
    let before = files();
    let derived = sc.range(0..RECORDS).with_partitions(4).persist(StorageLevel::DISK_ONLY_2).map(|n| n);
    assert_whole(&derived);
    assert_eq!(files(), before + 8);
    drop(derived);
    wait_until("the blocks are removed", || files() == before);
    Ok(())
}

fn a_damaged_block_is_computed_again() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let sc = local().set("spark.local.dir", dir.path().display()).build()?;
    let kept = sc.range(0..100_000u64).with_partitions(1).persist(StorageLevel::DISK_ONLY);
    let damages: [fn(&mut Vec<u8>); 3] =
        [Vec::clear, |bytes| bytes.truncate(200_000), |bytes| bytes[200_000] ^= 1];
    for damage in damages {
        assert!(kept.collect()?.into_iter().eq(0..100_000));
        let block = files_under(dir.path()).into_iter().find(|path| !path.ends_with("owner")).unwrap();
        let mut bytes = fs::read(&block)?;
        damage(&mut bytes);
        fs::write(block, bytes)?;
    }
    assert!(kept.collect()?.into_iter().eq(0..100_000));
    Ok(())
}

fn two_executors(cluster: &Cluster) -> Result<Context> {
    let sc = on(cluster).build()?;
    wait_for_executors(&sc, 2);
    Ok(sc)
}

fn blocks_are_read_remotely_and_recomputed_when_lost() -> Result<()> {
    let cluster = Cluster::builder().start();
    let (numbers, computed) = numbers(&two_executors(&cluster)?);
    let homes = numbers.map(|n| (n, TaskContext::current().unwrap().executor_id())).cache();
    assert_eq!(homes.values().distinct().count()?, 2);
    assert_whole(&homes.coalesce(1).keys());
    assert_eq!(computed.passed(), RECORDS);

    send_signal(cluster.executor_pids()[0], Signal::KILL);
    assert_whole(&homes.keys());
    assert!((RECORDS + 1..2 * RECORDS).contains(&computed.passed()), "{}", computed.passed());
    Ok(())
}

fn a_replica_outlives_its_executor() -> Result<()> {
    let cluster = Cluster::builder().start();
    let (numbers, computed) = numbers(&two_executors(&cluster)?);
    assert_whole(&numbers.persist(StorageLevel::MEMORY_ONLY_2));
    send_signal(cluster.executor_pids()[0], Signal::KILL);
    assert_whole(&numbers);
    assert_eq!(computed.passed(), RECORDS);
    Ok(())
}

fn assert_cuts_lineage(sc: &Context, mark: fn(&Rdd<(u64, u64)>) -> Rdd<(u64, u64)>) -> Result<()> {
    let computed = sc.accumulator(0u64);
    let placed = sc.range(0..RECORDS).map(|n| (n, n)).partition_by(HashPartitioner::new(4));
    let marked = mark(&placed.filter_with(computed.clone(), |computed, _| {
        computed.add(1);
        true
    }));
    assert!(!marked.is_checkpointed());
    // The job reads one partition; the checkpoint computes the other three.
    assert_eq!(marked.lookup(5u64)?, [5]);
    assert!(marked.is_checkpointed());
    marked.unpersist();

    let joined = marked.join(&marked);
    assert_eq!((joined.count()?, shuffles(&joined), computed.value()), (RECORDS, 0, RECORDS));
    assert_eq!(marked.collect()?, placed.collect()?);
    Ok(())
}

fn a_local_checkpoint_cuts_the_lineage_and_computes_once(sc: &Context) -> Result<()> {
    assert_cuts_lineage(sc, Rdd::local_checkpoint)
}

fn a_checkpoint_cuts_the_lineage_and_computes_once(sc: &Context) -> Result<()> {
    sc.set_checkpoint_dir(env!("CARGO_TARGET_TMPDIR"));
    assert_cuts_lineage(sc, Rdd::checkpoint)?;
    assert_cuts_lineage(sc, |rdd| rdd.cache().checkpoint())
}

fn checkpoints_outlive_their_executors_and_local_ones_say_that_they_do_not() -> Result<()> {
    let cluster = Cluster::builder().start();
    let sc = on(&cluster).set("spark.checkpoint.dir", cluster.path("checkpoints").display()).build()?;
    let (numbers, computed) = numbers(&sc);
    let (reliable, local) = (numbers.checkpoint(), numbers.map(|n| n).local_checkpoint());
    assert_whole(&local);
    cluster.executor_pids().into_iter().for_each(|pid| send_signal(pid, Signal::KILL));
    assert_whole(&reliable);
    assert_eq!(computed.passed(), RECORDS);
    assert_fails(local.count(), &["local checkpoint", file!(), "Use `checkpoint`"]);
    Ok(())
}

fn checkpoint_errors_say_what_to_do() -> Result<()> {
    let (sc, dir) = (local().build()?, tempfile::tempdir()?);
    let numbers = sc.range(0..RECORDS).with_partitions(1);
    assert_fails(numbers.checkpoint().count(), &["set_checkpoint_dir"]);
    sc.set_checkpoint_dir(&dir);
    assert_whole(&numbers.checkpoint());

    let file = files_under(dir.path()).remove(0);
    let bytes = fs::read(&file)?;
    assert!(bytes.starts_with(b"firesteel checkpoint v1\n"));
    fs::write(&file, &bytes[..bytes.len() - 16])?;
    assert_fails(numbers.count(), &["part-00000", "cut short"]);
    drop(numbers);
    assert_eq!(fs::read_dir(&dir)?.count(), 0);
    Ok(())
}
