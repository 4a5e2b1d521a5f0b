//! How long the work of a killed process stands still.

use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime};

use firesteel::{Context, TaskContext};
use firesteel_tests::{
    Cluster, ClusterBuilder, GatedJob, Sandbox, Signal, ZooKeeper, send_signal, wait_for_executors,
};

use crate::job::ROUNDS;
use crate::report::millis;
use crate::{Inputs, Report, Result};

const SESSION_SECONDS: f64 = 4.0;

pub(crate) fn run(_: &Inputs, report: &mut Report) -> Result<()> {
    let sandbox = Sandbox::new();
    let zookeeper = ZooKeeper::start(&sandbox);
    let mode = |name| Cluster::builder().conf("spark.deploy.recoveryMode", name);
    let with_standby = || {
        let masters = mode("ZOOKEEPER").masters(2).conf("spark.deploy.zookeeper.url", &zookeeper.url());
        let masters = masters.conf("spark.deploy.zookeeper.dir", &format!("/round-{}", fastrand::u32(..)));
        masters.conf("firesteel.zookeeper.sessionTimeout", &format!("{SESSION_SECONDS}s"))
    };
    let cases: [(&str, &dyn Fn() -> Result<Duration>, f64); 5] = [
        ("An executor, until its task runs again", &|| after_killing(false), 1.0),
        ("A worker, until its task runs again", &|| after_killing(true), 1.0),
        ("A master with no records, from its restart", &|| Ok(succession(mode("NONE"))), 2.0),
        (
            "A master with a directory, from its restart",
            &|| Ok(succession(mode("FILESYSTEM").conf("spark.deploy.recoveryDirectory", "state"))),
            2.0,
        ),
        (
            "A master with a standby, and sessions of 4 s",
            &|| Ok(succession(with_standby())),
            SESSION_SECONDS + 2.0,
        ),
    ];
    report.table(&["Killed", "Worst of three"]);
    for (label, case, most_seconds) in cases {
        let worst =
            (0..ROUNDS).map(|_| case()).collect::<Result<Vec<_>>>()?.into_iter().max().unwrap_or_default();
        report.row(&[label.to_owned(), millis(worst)]);
        report.at_most(&format!("in seconds, the wait for: {label}"), worst.as_secs_f64(), most_seconds);
    }
    Ok(())
}

/// Until the next master is alive, and has every worker and the running application with its executors.
fn succession(builder: ClusterBuilder) -> Duration {
    let mut cluster = builder.start();
    let job = GatedJob::submit(&cluster, &mut cluster.submit());
    job.wait_at_gate();
    cluster.kill_master(0, Signal::KILL);
    let (mut started, next) = (Instant::now(), cluster.masters().len() - 1);
    if next == 0 {
        // Long enough for everyone to be trying at their slowest.
        std::thread::sleep(Duration::from_secs(2));
        started = Instant::now();
        cluster.restart_master(0);
    }
    cluster.wait_until("the next master has it all", || {
        let state = cluster.masters()[next].json();
        state["status"] == "ALIVE" && state["aliveworkers"] == 2 && state["activeapps"][0]["cores"] == 2
    });
    let took = started.elapsed();
    job.finish();
    took
}

/// From the SIGKILL of a running task's executor, or of its worker, to the start of the task's next attempt.
fn after_killing(the_worker: bool) -> Result<Duration> {
    let cluster = Cluster::builder().start();
    let sc = Context::builder().master(cluster.url()).set("spark.log.level", "ERROR").build()?;
    wait_for_executors(&sc, 2);
    let task = sc.parallelize([the_worker]).with_partitions(1);
    let gaps =
        task.try_map_with(cluster.path("killed-at"), |note: &PathBuf, the_worker| -> Result<Duration> {
            if TaskContext::current().is_some_and(|task| task.attempt() > 0) {
                return Ok(serde_json::from_slice::<SystemTime>(&std::fs::read(note)?)?.elapsed()?);
            }
            std::fs::write(note, serde_json::to_vec(&SystemTime::now())?)?;
            send_signal(
                if the_worker { std::os::unix::process::parent_id() } else { std::process::id() },
                Signal::KILL,
            );
            loop {
                std::thread::park();
            }
        });
    Ok(gaps.first()?.ok_or("the task gave nothing")?)
}
