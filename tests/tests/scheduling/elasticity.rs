//! Executors and workers that come and go on purpose.

use std::thread;

use firesteel::Result;
use firesteel_tests::{
    Cluster, Signal, Turnstile, executor_pids, files_under, is_running, send_signal, sorted, tests,
    wait_for_executors, wait_until,
};

use crate::{Gate, Test, data_files, on, task};

pub(crate) const TESTS: &[Test] = tests![
    executors_follow_the_work_and_the_shuffle_service_keeps_their_output,
    without_the_service_an_executor_with_map_output_is_kept,
    served_output_outlives_its_executor_but_not_its_worker,
    a_decommissioned_worker_finishes_its_tasks_and_leaves,
];

fn dynamic(cluster: &Cluster) -> firesteel::ContextBuilder {
    on(cluster)
        .set("spark.dynamicAllocation.enabled", true)
        .set("spark.dynamicAllocation.schedulerBacklogTimeout", "50ms")
        .set("spark.dynamicAllocation.executorIdleTimeout", "300ms")
        .set("spark.executor.cores", 1)
        .set("spark.executor.memory", "256m")
}

fn executors_follow_the_work_and_the_shuffle_service_keeps_their_output() -> Result<()> {
    // Released executors are no failures, so even this cap is never reached.
    let cluster = Cluster::builder().cores(2).conf("spark.deploy.maxExecutorRetries", "1").start();
    let sc = dynamic(&cluster)
        .set("spark.shuffle.service.enabled", true)
        .set("spark.dynamicAllocation.maxExecutors", 3)
        .build()?;
    assert_eq!(cluster.json()["coresused"], 0);

    let (gate, computed) = (Gate::new(&cluster, "gate"), Turnstile::new());
    let dealt = computed.on(&sc.range(0..8).with_partitions(8)).filter_with(gate.clone(), |gate, _| {
        gate.pass();
        true
    });
    let dealt = dealt.repartition(2);
    thread::scope(|scope| {
        scope.spawn(|| assert_eq!(dealt.count().unwrap(), 8));
        gate.wait_for(3);
        assert_eq!(cluster.json()["coresused"], 3);
        gate.open();
    });
    wait_until("the idle executors have gone", || cluster.json()["coresused"] == 0);
    assert_eq!((sorted(dealt.collect()?), computed.passed()), (Vec::from_iter(0..8), 8));

    drop(dealt);
    wait_until("the released shuffle is removed", || data_files(&cluster.path("scratch")).is_empty());
    sc.stop();
    let directories =
        |worker: &firesteel_tests::Worker| std::fs::read_dir(worker.scratch_dir()).unwrap().count();
    wait_until("the application's directories are removed", || {
        cluster.workers().iter().map(directories).sum::<usize>() == 0
    });
    Ok(())
}

fn without_the_service_an_executor_with_map_output_is_kept() -> Result<()> {
    let cluster = Cluster::builder().start();
    let sc = dynamic(&cluster).set("spark.dynamicAllocation.initialExecutors", 2).build()?;
    let writer = sc.range(0..1).with_partitions(1).map(|_| std::process::id()).repartition(1);
    let pid = writer.collect()?;
    wait_until("the other executor has gone", || {
        cluster.executor_pids() == pid && cluster.json()["coresused"] == 1
    });
    assert_eq!(writer.collect()?, pid);
    drop(writer);
    wait_until("the last executor has gone", || cluster.json()["coresused"] == 0);
    Ok(())
}

fn served_output_outlives_its_executor_but_not_its_worker() -> Result<()> {
    let mut cluster = Cluster::builder().start();
    let sc = on(&cluster).set("spark.shuffle.service.enabled", true).build()?;
    wait_for_executors(&sc, 2);
    let computed = Turnstile::new();
    let dealt = computed.on(&sc.range(0..600).with_partitions(6)).repartition(4);
    let expected = dealt.collect()?;

    cluster.executor_pids().into_iter().for_each(|pid| send_signal(pid, Signal::KILL));
    assert_eq!((dealt.collect()?, computed.passed()), (expected.clone(), 600));

    let lost = data_files(cluster.workers()[0].scratch_dir()).len() as u64;
    cluster.kill_worker(0, Signal::TERM);
    assert_eq!(files_under(cluster.workers()[0].scratch_dir()).len(), 0);
    assert_eq!((dealt.collect()?, computed.passed()), (expected, 600 + 100 * lost));
    Ok(())
}

fn a_decommissioned_worker_finishes_its_tasks_and_leaves() -> Result<()> {
    let cluster = Cluster::builder().start();
    let sc = on(&cluster).set("spark.task.maxFailures", 1).build()?;
    wait_for_executors(&sc, 2);
    let (gate, leaving) = (Gate::new(&cluster, "gate"), &cluster.workers()[0]);
    let executor = leaving.executor_pids()[0];
    let ran = sc.range(0..12).with_partitions(12).map_with(gate.clone(), |gate, _| {
        gate.pass();
        (std::process::id(), task().attempt())
    });
    let ran = thread::scope(|scope| {
        let job = scope.spawn(|| ran.collect());
        gate.wait_for(2);
        send_signal(leaving.pid(), Signal::POWER);
        wait_until("the master knows", || cluster.json()["workers"][0]["state"] == "DECOMMISSIONED");
        // Answered only after the driver has heard what the master sent before.
        assert_eq!(sc.empty::<u8>().count()?, 0);
        assert!(is_running(executor) && is_running(leaving.pid()));
        gate.open();
        job.join().unwrap()
    })?;
    assert_eq!(ran.iter().filter(|(pid, _)| *pid == executor).count(), 1);
    assert!(ran.iter().all(|(_, attempt)| *attempt == 0));
    wait_until("the worker has left", || !is_running(leaving.pid()) && !is_running(executor));
    assert_eq!(executor_pids(&sc).len(), 1);
    Ok(())
}
