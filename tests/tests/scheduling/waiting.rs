//! An application that can get no working executor says so, and does not wait in silence.

use firesteel::{ErrorKind, Result};
use firesteel_tests::{Cluster, Signal, assert_fails, send_signal, tests, wait_for_executors};

use crate::{AT_START, Test, on};

pub(crate) const TESTS: &[Test] = tests![
    a_deadline_fails_a_job_that_fits_nowhere_until_it_does,
    a_binary_that_crashes_at_start_shows_its_output,
    a_binary_that_hangs_at_start_is_given_up,
    losing_the_master_and_then_every_executor_fails_the_job,
];

fn a_deadline_fails_a_job_that_fits_nowhere_until_it_does() -> Result<()> {
    let mut cluster = Cluster::builder().workers(1).start();
    let sc = on(&cluster)
        .set("spark.executor.memory", "3g")
        .set("firesteel.executor.waitTimeout", "300ms")
        .build()?;
    let error = assert_fails(
        sc.range(0..3).count(),
        &["waitTimeout", "needs 1 core and 3 GiB", "1 core and 1 GiB", "--executor-memory"],
    );
    assert_eq!(error.kind(), ErrorKind::Cluster);
    cluster.add_worker(1, "3g");
    cluster.wait_until("the job runs", || sc.range(0..3).count().is_ok());
    Ok(())
}

fn a_binary_that_crashes_at_start_shows_its_output() -> Result<()> {
    let cluster = Cluster::builder().conf("spark.deploy.maxExecutorRetries", "3").start();
    let sc = on(&cluster)
        .set(format!("spark.executorEnv.{AT_START}"), "crash")
        .set("spark.executorEnv.RUST_BACKTRACE", 0)
        .build()?;
    assert_fails(sc.range(0..3).count(), &["keep failing", "the configuration file is missing"]);
    assert_eq!(cluster.json()["completedapps"][0]["state"], "FAILED");
    Ok(())
}

fn a_binary_that_hangs_at_start_is_given_up() -> Result<()> {
    let cluster = Cluster::builder().workers(1).conf("spark.deploy.maxExecutorRetries", "1").start();
    let sc =
        on(&cluster).set(format!("spark.executorEnv.{AT_START}"), "hang").set("spark.network.timeout", "2s");
    assert_fails(
        sc.set("spark.executor.heartbeatInterval", "200ms").build()?.range(0..3).count(),
        &["keep failing", "did not register"],
    );
    Ok(())
}

fn losing_the_master_and_then_every_executor_fails_the_job() -> Result<()> {
    let cluster = Cluster::builder().workers(1).start();
    let sc = on(&cluster).set("spark.network.timeout", "5s").set("spark.executor.heartbeatInterval", "200ms");
    let sc = sc.build()?;
    wait_for_executors(&sc, 1);
    cluster.master().signal(Signal::KILL);
    assert_eq!(sc.range(0..3).count()?, 3);
    send_signal(cluster.executor_pids()[0], Signal::KILL);
    assert_fails(sc.range(0..3).count(), &["no executor is left", "master"]);
    Ok(())
}
