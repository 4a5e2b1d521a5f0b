//! Who gets the cores.

use std::thread;

use firesteel::prelude::*;
use firesteel::{ErrorKind, Result, Source};
use firesteel_tests::{Cluster, assert_fails, is_running, sorted, tests, wait_for_executors, wait_until};

use crate::{Gate, Test, on, task};

pub(crate) const TESTS: &[Test] = tests![
    fifo_serves_the_earlier_job_first,
    fair_pools_share_by_weight,
    a_task_can_take_several_cores,
    tasks_wait_for_their_host_and_then_its_rack,
    cancelling_a_group_stops_its_tasks_and_no_others,
    a_task_that_ignores_its_cancellation_goes_with_its_executor,
    cancelling_everything_leaves_the_context_usable,
    tasks_sent_ahead_do_not_wait_behind_a_long_one,
    a_slow_task_is_overtaken_by_its_copy,
    an_executor_that_fails_tasks_is_avoided_until_it_is_forgiven,
];

fn gated(sc: &Context, gate: &Gate, tasks: usize) -> Result<u64> {
    sc.range(0..tasks).with_partitions(tasks).map_with(gate.clone(), |gate, _| gate.pass()).count()
}

/// Holds every core with one job, queues two more behind it, and returns how many cores each of those then gets.
fn shares(builder: impl FnOnce(&Cluster) -> firesteel::ContextBuilder) -> Result<[usize; 2]> {
    let cluster = Cluster::builder().workers(1).cores(4).start();
    let sc = builder(&cluster).build()?;
    let [blocker, first, second] = ["blocker", "first", "second"].map(|name| Gate::new(&cluster, name));
    thread::scope(|scope| {
        scope.spawn(|| gated(&sc, &blocker, 4));
        blocker.wait_for(4);
        for (pool, gate) in [("light", &first), ("heavy", &second)] {
            let (sc, (queued, is_queued)) = (&sc, std::sync::mpsc::channel());
            scope.spawn(move || {
                queued.send(std::fs::canonicalize("/proc/thread-self").unwrap().join("stat")).unwrap();
                sc.job_group(pool).with_pool(pool).run(|| gated(sc, gate, 8))
            });
            // Its thread sleeps once the job is in the driver's queue.
            let stat = is_queued.recv().unwrap();
            wait_until("the job is submitted", || std::fs::read_to_string(&stat).unwrap().contains(") S "));
        }
        blocker.open();
        wait_until("the cores are taken", || first.arrivals().len() + second.arrivals().len() == 4);
        let shares = [first.arrivals().len(), second.arrivals().len()];
        first.open();
        second.open();
        Ok(shares)
    })
}

fn fifo_serves_the_earlier_job_first() -> Result<()> {
    assert_eq!(shares(on)?, [4, 0]);
    Ok(())
}

fn fair_pools_share_by_weight() -> Result<()> {
    for (field, expected) in
        [("<weight>3</weight>", [1, 3]), ("<minShare>4</minShare>", [0, 4]), ("", [2, 2])]
    {
        let found = shares(|cluster| {
            let file = cluster
                .write("pools.xml", format!("<allocations><pool name='heavy'>{field}</pool></allocations>"));
            on(cluster)
                .set("spark.scheduler.mode", "FAIR")
                .set("spark.scheduler.allocation.file", file.display())
        });
        assert_eq!(found?, expected, "{field}");
    }
    Ok(())
}

fn a_task_can_take_several_cores() -> Result<()> {
    let cluster = Cluster::builder().workers(1).cores(5).start();
    assert_fails(
        on(&cluster).set("spark.task.cpus", 2).set("spark.executor.cores", 1).build(),
        &["--executor-cores"],
    );
    assert_fails(
        on(&cluster)
            .set("spark.task.cpus", 6)
            .set("spark.scheduler.excludeOnFailure.unschedulableTaskSetTimeout", "100ms")
            .build()?
            .range(0..1)
            .count(),
        &["6 cores", "spark.task.cpus"],
    );

    let (sc, gate) = (on(&cluster).set("spark.task.cpus", 2).build()?, Gate::new(&cluster, "gate"));
    // The first two wait for each other, and no task ends before the gate opens, so a third would be counted.
    let together = sc.range(0..6).with_partitions(6).map_with(gate, |gate, _| {
        if gate.0.with_extension("open").exists() {
            return 0;
        }
        gate.announce();
        let running = gate.wait_for(2).len();
        gate.open();
        running
    });
    assert_eq!(together.collect()?, [2, 2, 0, 0, 0, 0]);
    Ok(())
}

#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Near(String);

impl Source for Near {
    type Partition = u32;
    type Record = String;

    fn partitions(&self) -> Result<Vec<u32>> {
        Ok((0..8).collect())
    }

    fn compute(self, _: u32) -> Result<impl Iterator<Item = Result<String>>> {
        Ok([Ok(task().host().to_owned())].into_iter())
    }

    fn preferred_hosts(&self, _: &u32) -> Vec<String> {
        vec![self.0.clone()]
    }
}

fn tasks_wait_for_their_host_and_then_its_rack() -> Result<()> {
    let mut cluster = Cluster::builder().workers(1).start();
    cluster.add_worker_on("127.0.0.2", 1, "1g");
    let racks = cluster.write("racks", "127.0.0.1 /a\n127.0.0.2 /b\nstorage /b\n");
    let sc = on(&cluster)
        .set("spark.locality.wait", "1h")
        .set("firesteel.topology.file", racks.display())
        .build()?;
    wait_for_executors(&sc, 2);
    for (preferred, expected) in
        [("127.0.0.1", "127.0.0.1"), ("127.0.0.2", "127.0.0.2"), ("storage", "127.0.0.2")]
    {
        assert_eq!(sc.source(Near(preferred.to_owned())).collect()?, [expected; 8]);
    }
    Ok(())
}

fn endless(sc: &Context, started: &Gate) -> Result<u64> {
    let numbers = sc.range(0..1).with_partitions(1).flat_map_with(started.clone(), |started, _| {
        started.announce();
        0..u64::MAX
    });
    numbers.count()
}

fn cancelling_a_group_stops_its_tasks_and_no_others() -> Result<()> {
    let cluster = Cluster::builder().workers(1).cores(2).start();
    let sc = on(&cluster).build()?;
    let [started, other] = ["started", "other"].map(|name| Gate::new(&cluster, name));
    thread::scope(|scope| {
        let group = sc.job_group("doomed").with_description("counting for ever");
        let (sc, started) = (&sc, &started);
        let doomed = scope.spawn(move || {
            group.run(|| [sc.job_group("inner").run(|| endless(sc, started)), sc.range(0..1).count()])
        });
        let spared = scope.spawn(|| sc.job_group("spared").run(|| gated(sc, &other, 1)));
        let executor = started.wait_for(1)[0];
        other.wait_for(1);

        sc.cancel_job_group("doomed");
        for outcome in doomed.join().unwrap() {
            assert_eq!(
                assert_fails(outcome, &["counting for ever", "\"doomed\" was cancelled"]).kind(),
                ErrorKind::Cancelled
            );
        }
        // It needs the core of the cancelled task, in the same process.
        assert_eq!(
            sc.job_group("doomed").run(|| sc.range(0..1).map(|_| std::process::id()).collect())?,
            [executor]
        );
        other.open();
        assert_eq!(spared.join().unwrap()?, 1);
        Ok(())
    })
}

fn a_task_that_ignores_its_cancellation_goes_with_its_executor() -> Result<()> {
    let cluster = Cluster::builder().workers(1).start();
    let (sc, gate) =
        (on(&cluster).set("spark.task.reaper.killTimeout", "200ms").build()?, Gate::new(&cluster, "gate"));
    thread::scope(|scope| {
        let stuck = scope.spawn(|| gated(&sc, &gate, 1));
        let executor = gate.wait_for(1)[0];
        sc.cancel_all_jobs();
        assert_fails(stuck.join().unwrap(), &["cancelled"]);
        assert_eq!((sc.range(0..3).count()?, is_running(executor)), (3, false));
        Ok(())
    })
}

fn cancelling_everything_leaves_the_context_usable() -> Result<()> {
    let cluster = Cluster::builder().workers(0).start();
    let (sc, started) = (on(&cluster).master("local[2]").build()?, Gate::new(&cluster, "started"));
    thread::scope(|scope| {
        let jobs = [(); 2].map(|()| scope.spawn(|| endless(&sc, &started)));
        started.wait_for(2);
        sc.cancel_all_jobs();
        for job in jobs {
            assert_fails(job.join().unwrap(), &["all jobs were cancelled"]);
        }
    });
    assert_eq!(sc.range(0..3).count()?, 3);
    Ok(())
}

fn tasks_sent_ahead_do_not_wait_behind_a_long_one() -> Result<()> {
    let cluster = Cluster::builder().start();
    // A task that is handed back has not failed.
    let sc = on(&cluster).set("spark.task.maxFailures", 1).build()?;
    wait_for_executors(&sc, 2);
    let gate = Gate::new(&cluster, "gate");
    let numbers = sc.range(0..1000).with_partitions(1000).map_with(gate.clone(), |gate, n| {
        gate.announce();
        if n == 600 {
            gate.wait_for(1000);
        }
        n
    });
    assert!(numbers.collect()?.into_iter().eq(0..1000));
    assert_eq!(gate.arrivals().len(), 1000, "each ran once");
    Ok(())
}

fn a_slow_task_is_overtaken_by_its_copy() -> Result<()> {
    let cluster = Cluster::builder().start();
    let sc = on(&cluster).set("spark.speculation", true).build()?;
    wait_for_executors(&sc, 2);
    let (seen, gate) = (sc.accumulator(0u64), Gate::new(&cluster, "gate"));
    let numbers =
        sc.range(0..8).with_partitions(8).map_with((gate.clone(), seen.clone()), |(gate, seen), n| {
            seen.add(1);
            if n == 3 && task().attempt() == 0 {
                gate.pass();
            }
            n
        });
    numbers.save_as_text_file(cluster.path("out"))?;
    gate.open();
    assert_eq!(sc.text_file(cluster.path("out")).collect()?, ["0", "1", "2", "3", "4", "5", "6", "7"]);
    assert_eq!((seen.value(), std::fs::read_dir(cluster.path("out"))?.count()), (8, 9));
    Ok(())
}

fn an_executor_that_fails_tasks_is_avoided_until_it_is_forgiven() -> Result<()> {
    for (timeout, executors_afterwards) in [("1h", 1), ("100ms", 2)] {
        let mut cluster = Cluster::builder().workers(1).start();
        cluster.add_worker_on("127.0.0.2", 1, "1g");
        let sc = on(&cluster)
            .set("spark.excludeOnFailure.enabled", true)
            .set("spark.excludeOnFailure.timeout", timeout)
            .build()?;
        wait_for_executors(&sc, 2);
        let gate = Gate::new(&cluster, "failed");
        let hosts = sc.range(0..20).with_partitions(20).try_map_with(gate, |failed, _| {
            if task().host() == "127.0.0.2" {
                failed.announce();
                return Err("a bad disk");
            }
            Ok(failed.wait_for(2).len())
        });
        // Two failures exclude it from the stage, and from the application once the stage has succeeded.
        assert_eq!(sorted(hosts.collect()?), [2; 20]);
        wait_for_executors(&sc, executors_afterwards);
    }
    Ok(())
}
