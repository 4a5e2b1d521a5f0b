//! One fault at a time, and exactly what it costs.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{fs, thread};

use firesteel::Result;
use firesteel::prelude::*;
use firesteel_tests::{
    Cluster, Signal, Turnstile, assert_fails, is_running, send_signal, sorted, tests, wait_for_executors,
    wait_until,
};

use crate::{Gate, Test, data_files, on, task};

pub(crate) const TESTS: &[Test] = tests![
    only_the_damaged_map_outputs_are_computed_again,
    a_swallowed_fetch_failure_still_reruns_the_map_stage,
    a_lost_executor_changes_no_order_dependent_answer,
    an_unrepeatable_order_makes_the_job_start_over,
    a_job_that_keeps_starting_over_says_why,
    a_frozen_executor_is_given_up_and_does_no_harm_when_it_returns,
    a_frozen_worker_is_given_up_and_joins_again,
    heartbeats_flow_while_every_core_is_busy,
];

fn two_executors(cluster: &Cluster) -> Result<Context> {
    let sc = on(cluster).build()?;
    wait_for_executors(&sc, 2);
    Ok(sc)
}

fn only_the_damaged_map_outputs_are_computed_again() -> Result<()> {
    let cluster = Cluster::builder().start();
    let (sc, computed) = (two_executors(&cluster)?, Turnstile::new());
    // Far more damaged outputs than a stage has attempts, each damaged in another reducer's block.
    let damages: [fn(&std::path::Path, usize); 3] = [
        |path, _| fs::remove_file(path).unwrap(),
        |path, _| fs::write(path, "").unwrap(),
        |path, n| {
            let mut bytes = fs::read(path).unwrap();
            let at = bytes.len() * n / 10;
            bytes[at] ^= 1;
            fs::write(path, bytes).unwrap();
        },
    ];
    for damage in damages {
        let dealt = computed.on(&sc.range(0..2000).with_partitions(20)).repartition(10);
        let (expected, before) = (dealt.collect()?, computed.passed());
        data_files(&cluster.path("scratch")).iter().step_by(2).zip(0..).for_each(|(path, n)| damage(path, n));
        assert_eq!((dealt.collect()?, computed.passed() - before), (expected, 1000));
        drop(dealt);
        wait_until("the shuffle is removed", || data_files(&cluster.path("scratch")).is_empty());
    }
    Ok(())
}

fn a_swallowed_fetch_failure_still_reruns_the_map_stage() -> Result<()> {
    let cluster = Cluster::builder().start();
    let sc = on(&cluster).set("spark.task.maxFailures", 1).build()?;
    let dealt = sc.range(0..100).with_partitions(4).repartition(1);
    let swallowing =
        dealt.map_partitions(|part| [catch_unwind(AssertUnwindSafe(|| part.count())).unwrap_or(0)]);
    let wrapping = dealt.try_map_partitions(|part| {
        catch_unwind(AssertUnwindSafe(|| [part.count()])).map_err(|_| "something else")
    });
    for counts in [&swallowing, &wrapping, &swallowing] {
        assert_eq!(counts.collect()?, [100]);
        fs::remove_file(&data_files(&cluster.path("scratch"))[0])?;
    }
    Ok(())
}

/// Collects `rdd`, killing one executor when half of its partitions are done.
fn collect_with_a_loss(cluster: &Cluster, rdd: &Rdd<u64>) -> Result<Vec<u64>> {
    let gate = Gate::new(cluster, &format!("gate-{}", fastrand::u64(..)));
    let halting = rdd.map_partitions_with(gate.clone(), |gate, part| {
        if part.partition_index() >= 4 {
            gate.pass();
        }
        part
    });
    thread::scope(|scope| {
        let job = scope.spawn(|| halting.collect());
        send_signal(gate.wait_for(2)[0], Signal::KILL);
        gate.open();
        job.join().unwrap()
    })
}

fn a_lost_executor_changes_no_order_dependent_answer() -> Result<()> {
    let cluster = Cluster::builder().start();
    let sc = on(&cluster).set("spark.stage.maxConsecutiveAttempts", 3).build()?;
    let shuffled = || sc.range(0..20_000u64).with_partitions(6).distinct();
    let jobs: [&dyn Fn() -> Rdd<u64>; 3] =
        [&|| shuffled().repartition(8), &|| shuffled().sample(0.5, 1).repartition(8), &|| {
            shuffled().zip_with_index().map(|(n, index)| n << 32 | index).repartition(8)
        }];
    for job in jobs {
        wait_for_executors(&sc, 2);
        assert!(collect_with_a_loss(&cluster, &job())? == job().collect()?);
    }
    Ok(())
}

fn in_hash_map_order(sc: &Context) -> Rdd<u64> {
    sc.range(0..20_000u64)
        .with_partitions(6)
        .map_partitions(|part| part.map(|n| (n, ())).collect::<HashMap<_, _>>().into_keys())
}

fn an_unrepeatable_order_makes_the_job_start_over() -> Result<()> {
    let cluster = Cluster::builder().start();
    let sc = on(&cluster).set("spark.checkpoint.dir", cluster.path("checkpoints").display()).build()?;
    let seen = sc.accumulator(0u64);
    let counted = |rdd: Rdd<u64>| {
        rdd.filter_with(seen.clone(), |seen, _| {
            seen.add(1);
            true
        })
    };
    let jobs: [&dyn Fn() -> Rdd<u64>; 4] = [
        &|| counted(in_hash_map_order(&sc)).repartition(8),
        &|| {
            counted(in_hash_map_order(&sc).repartition(5).repartition(8)).persist(StorageLevel::MEMORY_ONLY_2)
        },
        &|| counted(in_hash_map_order(&sc).repartition(8)).checkpoint(),
        &|| {
            counted(
                in_hash_map_order(&sc)
                    .zip_with_index()
                    .map(|(n, index)| (index, n))
                    .sort_by_key()
                    .with_partitions(1)
                    .values()
                    .repartition(8),
            )
        },
    ];
    for (job, round) in jobs.into_iter().zip(1..) {
        wait_for_executors(&sc, 2);
        assert!(sorted(collect_with_a_loss(&cluster, &job())?).into_iter().eq(0..20_000), "job {round}");
        assert_eq!(seen.value(), round * 20_000);
    }
    Ok(())
}

fn a_job_that_keeps_starting_over_says_why() -> Result<()> {
    let cluster = Cluster::builder().start();
    let sc = two_executors(&cluster)?;
    let line = line!() + 1;
    let dealt = in_hash_map_order(&sc).repartition(8);
    let sabotaged = dealt.map_partitions_with(cluster.path("scratch"), |scratch, part| {
        let last = part.partition_index() == 2;
        let count = part.count();
        if last && task().attempt() == 0 {
            data_files(&scratch).into_iter().for_each(|path| drop(fs::remove_file(path)));
        }
        [count]
    });
    assert_fails(
        sabotaged.collect(),
        &["started over too often", &format!("repartition at {}:{line}", file!()), "HashMap"],
    );
    Ok(())
}

fn impatient(cluster: &Cluster) -> firesteel::ContextBuilder {
    on(cluster).set("spark.network.timeout", "3s").set("spark.executor.heartbeatInterval", "200ms")
}

/// Freezes what `victims` names for an executor in the middle of a task, and saves the job's output.
fn freeze_and_save(
    cluster: &Cluster,
    sc: &Context,
    victims: impl FnOnce(u32) -> Vec<u32>,
) -> Result<Vec<u32>> {
    wait_for_executors(sc, 2);
    let gate = Gate::new(cluster, "gate");
    let numbers = sc.range(0..100).repartition(4).filter_with(gate.clone(), |gate, _| {
        gate.pass();
        true
    });
    let frozen = thread::scope(|scope| {
        let job = scope.spawn(|| numbers.save_as_text_file(cluster.path("out")));
        let frozen = victims(gate.wait_for(2)[0]);
        frozen.iter().for_each(|&pid| send_signal(pid, Signal::STOP));
        gate.open();
        job.join().unwrap().map(|()| frozen)
    })?;
    frozen.iter().filter(|&&pid| is_running(pid)).for_each(|&pid| send_signal(pid, Signal::CONT));
    wait_until("the old executor has gone", || !is_running(frozen[0]));
    wait_for_executors(sc, 2);
    assert_eq!(
        sorted(sc.text_file(cluster.path("out")).try_map(|line| line.parse::<u32>()).collect()?),
        Vec::from_iter(0..100)
    );
    Ok(frozen)
}

fn a_frozen_executor_is_given_up_and_does_no_harm_when_it_returns() -> Result<()> {
    let cluster = Cluster::builder().start();
    freeze_and_save(&cluster, &impatient(&cluster).build()?, |executor| vec![executor]).map(drop)
}

fn a_frozen_worker_is_given_up_and_joins_again() -> Result<()> {
    let cluster = Cluster::builder().conf("spark.worker.timeout", "2s").start();
    let frozen = freeze_and_save(&cluster, &impatient(&cluster).build()?, |executor| {
        vec![
            executor,
            cluster.workers().iter().find(|worker| worker.executor_pids().contains(&executor)).unwrap().pid(),
        ]
    })?;
    assert!(is_running(frozen[1]) && cluster.json()["aliveworkers"] == 2);
    Ok(())
}

fn heartbeats_flow_while_every_core_is_busy() -> Result<()> {
    let cluster = Cluster::builder().workers(1).start();
    let sc = impatient(&cluster).set("spark.task.maxFailures", 1).build()?;
    let busy = sc.range(0..1).with_partitions(1).map(|_| {
        let started = std::time::Instant::now();
        while started.elapsed().as_secs() < 5 {}
        task().executor_id()
    });
    assert_eq!(busy.collect()?, [0]);
    Ok(())
}
