//! All of TPC-H on two executors, against what Spark answered.

use std::thread;
use std::time::{Duration, Instant};

use firesteel::Result;
use firesteel_sql::Session;
use firesteel_tests::{
    Cluster, Signal, executor_pids, send_signal, tests, tpch, wait_for_executors, workspace_root,
};

use crate::{Test, builder, try_csv};

pub(crate) const TESTS: &[Test] = tests![every_query_gives_sparks_answer_also_if_an_executor_is_killed];

fn every_query_gives_sparks_answer_also_if_an_executor_is_killed() -> Result<()> {
    let (data, cluster) =
        (tpch::prepare(0.02), Cluster::builder().conf("spark.deploy.maxExecutorRetries", "-1").start());
    let sc = builder().master(cluster.url()).set("spark.sql.files.maxPartitionBytes", "1m").build()?;
    let session = Session::new(&sc);
    for table in tpch::TABLES {
        session.read(data.join(format!("{table}.parquet")))?.create_temp_view(table)?;
    }
    let (mut random, mut interrupted) = (fastrand::Rng::with_seed(11), 0);
    for (name, query) in tpch::queries(&data) {
        let sparks =
            std::fs::read_to_string(workspace_root().join(format!("tests/conformance/tpch/{name}.csv")))?;
        let run = || {
            let started = Instant::now();
            let ours = try_csv(&session.sql(&query)?)?;
            assert_eq!(ours, sparks, "query {name}");
            Result::<Duration>::Ok(started.elapsed())
        };
        wait_for_executors(&sc, 2);
        session.set("spark.sql.autoBroadcastJoinThreshold", "32m")?;
        let time = run()?;

        // Half the time with every join shuffled, so that there is more to lose.
        session.set("spark.sql.autoBroadcastJoinThreshold", if random.bool() { "32m" } else { "-1" })?;
        let victim = executor_pids(&sc)[0];
        thread::scope(|scope| {
            let running = scope.spawn(run);
            thread::sleep(time.mul_f64(0.2 + 0.5 * random.f64()));
            interrupted += usize::from(!running.is_finished());
            send_signal(victim, Signal::KILL);
            running.join().unwrap()
        })?;
    }
    assert!(
        interrupted >= 11,
        "only {interrupted} queries were still running when their executor was killed"
    );
    Ok(())
}
