use std::collections::BTreeMap;
use std::fs;

use firesteel::prelude::*;
use firesteel::{Accumulate, Result, Stats, TaskContext};
use firesteel_tests::{Cluster, Signal, files_under, send_signal, wait_until};
use serde::{Deserialize, Serialize};

use crate::{Alone, Everywhere, assert_fails, on, tests, wait_for_executors};

pub(crate) const EVERYWHERE: &[Everywhere] = tests![
    each_executor_has_one_copy_of_a_broadcast,
    handles_travel_in_tuples_and_outlive_their_variables,
    accumulators_of_any_type,
    failed_attempts_add_nothing,
    an_action_that_looks_twice_counts_once,
    handles_work_in_one_direction,
];
pub(crate) const ALONE: &[Alone] =
    tests![executors_share_pieces_and_free_them, a_recomputed_stage_adds_nothing];

fn each_executor_has_one_copy_of_a_broadcast(sc: &Context) -> Result<()> {
    let shared = sc.broadcast("firesteel ".repeat(1 << 20))?;
    let copies = sc
        .range(0..20)
        .with_partitions(20)
        .map_with(shared, |text, _| (std::process::id(), (text.as_ptr() as usize, text.len())));
    for (_, copies) in copies.distinct().group_by_key().collect()? {
        assert!(matches!(copies[..], [(_, len)] if len == 10 << 20));
    }
    Ok(())
}

fn handles_travel_in_tuples_and_outlive_their_variables(sc: &Context) -> Result<()> {
    let misses = sc.accumulator(0u64);
    let names = (sc.broadcast(BTreeMap::from([(1, 'a'), (3, 'c')]))?, sc.broadcast(())?, misses.clone());
    let named = sc.range(0..4).filter_map_with(names, |(names, _, misses), n| {
        misses.add(u64::from(!names.contains_key(&n)));
        names.get(&n).copied()
    });
    assert_eq!((named.collect()?, misses.value()), (vec!['a', 'c'], 2));
    Ok(())
}

/// Its zero depends on its value.
#[derive(Clone, Serialize, Deserialize)]
struct Bins(Vec<u32>);

impl Accumulate for Bins {
    type Input = usize;

    fn zero(&self) -> Self {
        Self(vec![0; self.0.len()])
    }

    fn add(&mut self, bin: usize) {
        self.0[bin] += 1;
    }

    fn merge(&mut self, other: Self) {
        self.0.iter_mut().zip(other.0).for_each(|(count, more)| *count += more);
    }
}

fn accumulators_of_any_type(sc: &Context) -> Result<()> {
    let handles =
        (sc.accumulator(Bins(vec![100, 0, 0])), sc.accumulator(0.5f64), sc.accumulator(Stats::default()));
    handles.0.add(1);
    sc.range(0..9usize).with_partitions(4).for_each_with(handles.clone(), |(bins, sum, stats), n| {
        bins.add(n % 3);
        sum.add(*n as f64);
        stats.add(*n as f64);
    })?;
    assert_eq!(
        (handles.0.value().0, handles.1.value(), handles.2.value().max()),
        (vec![103, 4, 3], 36.5, 8.0)
    );
    Ok(())
}

fn failed_attempts_add_nothing(sc: &Context) -> Result<()> {
    let attempts = sc.accumulator(Vec::new());
    sc.range(0..3).with_partitions(3).try_for_each_with(attempts.clone(), |attempts, _| {
        let attempt = TaskContext::current().unwrap().attempt();
        attempts.add(attempt);
        if attempt == 0 { Err("the first attempt") } else { Ok(()) }
    })?;
    assert_eq!(attempts.value(), [1, 1, 1]);
    Ok(())
}

fn an_action_that_looks_twice_counts_once(sc: &Context) -> Result<()> {
    let actions: [fn(&Rdd<u32>) -> Result<()>; 4] = [
        |numbers| numbers.sort_by(|n| *n).count().map(drop),
        |numbers| numbers.zip_with_index().count().map(drop),
        |numbers| numbers.histogram(2).map(drop),
        |numbers| numbers.take_sample_with_replacement(2, 0).map(drop),
    ];
    let stages: [fn(Rdd<u32>) -> Rdd<u32>; 3] = [
        |numbers| numbers,
        |numbers| numbers.persist(StorageLevel::MEMORY_AND_DISK),
        |numbers| numbers.repartition(3),
    ];
    for (action, between) in actions.into_iter().flat_map(|action| stages.map(|between| (action, between))) {
        let [before, after] = [(); 2].map(|()| sc.accumulator(0u64));
        let counted = |numbers: Rdd<u32>, seen: &firesteel::Accumulator<u64>| {
            numbers.filter_with(seen.clone(), |seen, _| {
                seen.add(1);
                true
            })
        };
        action(&counted(between(counted(sc.range(0..30).with_partitions(3), &before)), &after))?;
        assert_eq!((before.value(), after.value()), (30, 30));
    }
    Ok(())
}

fn handles_work_in_one_direction(sc: &Context) -> Result<()> {
    let one = sc.parallelize([1]);
    assert_fails(
        one.map_with(sc.accumulator(0u64), |total, _| total.value()).count(),
        &["only the driver can read"],
    );
    assert_fails(
        one.map_with(sc.broadcast(1)?, |shared, _| shared.clone()).collect(),
        &["not back to the driver"],
    );
    Ok(())
}

fn hash(text: &str) -> u64 {
    std::hash::BuildHasher::hash_one(
        &std::hash::BuildHasherDefault::<std::hash::DefaultHasher>::default(),
        text,
    )
}

fn executors_share_pieces_and_free_them() -> Result<()> {
    let mut cluster = Cluster::builder().workers(1).start();
    // Executors log as the application says; this process keeps the level of its first context.
    drop(crate::local().build()?);
    // With no memory for them, the pieces are files.
    let sc = on(&cluster).set("spark.memory.fraction", 0.00001).set("spark.log.level", "DEBUG").build()?;
    cluster.add_worker(1, "1g");
    wait_for_executors(&sc, 2);
    let pieces = |worker: usize| -> Vec<_> {
        let files = files_under(cluster.workers()[worker].scratch_dir()).into_iter();
        files.filter(|path| path.metadata().is_ok_and(|file| file.len() > 1000)).collect()
    };
    let mut random = fastrand::Rng::with_seed(6);
    let text: String = (0..9 << 20).map(|_| random.alphanumeric()).collect();
    let shared = sc.broadcast(text.clone())?;
    let hashes =
        |tasks| sc.range(0..tasks).with_partitions(tasks).map_with(shared.clone(), |text, _| hash(text));
    hashes(1).count()?;
    let (first, second) = if pieces(0).is_empty() { (1, 0) } else { (0, 1) };
    assert_eq!((pieces(first).len(), pieces(second).len()), (3, 0));

    // Of the first executor's pieces, one is damaged, and one is replaced by a valid copy of another.
    let mut files = pieces(first);
    files.sort_by_key(|path| path.metadata().unwrap().len());
    fs::write(&files[0], fs::read(&files[0])?.iter().map(|byte| !byte).collect::<Vec<_>>())?;
    fs::copy(&files[1], &files[2])?;
    wait_until("the other executor has loaded it", || {
        assert_eq!(hashes(8).collect().unwrap(), [hash(&text); 8]);
        pieces(second).len() == 3
    });
    let logs =
        files_under(cluster.workers()[second].work_dir()).into_iter().filter(|path| path.ends_with("stderr"));
    let log: String = logs.map(|path| fs::read_to_string(path).unwrap()).collect();
    assert_eq!(log.matches("fetched a piece from another executor").count(), 1, "{log}");

    drop(shared);
    wait_until("the pieces are removed", || pieces(0).is_empty() && pieces(1).is_empty());
    Ok(())
}

fn a_recomputed_stage_adds_nothing() -> Result<()> {
    let cluster = Cluster::builder().start();
    let sc = on(&cluster).build()?;
    let seen = sc.accumulator(0u64);
    let dealt =
        sc.range(0..100).with_partitions(6).map_with(seen.clone(), |seen, _| seen.add(1)).repartition(2);
    assert_eq!(dealt.count()?, 100);
    cluster.executor_pids().into_iter().for_each(|pid| send_signal(pid, Signal::KILL));
    assert_eq!((dealt.count()?, seen.value()), (100, 100));
    Ok(())
}
