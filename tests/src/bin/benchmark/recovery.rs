//! How long the work of a killed process stands still.

use std::error::Error;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use firesteel::{Context, TaskContext};
use firesteel_tests::{Cluster, Signal, send_signal, wait_for_executors};

/// From the SIGKILL of a running task's executor, or of its worker, to the start of the task's next attempt.
pub(crate) fn after_killing(the_worker: bool) -> Result<Duration, Box<dyn Error>> {
    let cluster = Cluster::builder().start();
    let sc = Context::builder().master(cluster.url()).set("spark.log.level", "ERROR").build()?;
    wait_for_executors(&sc, 2);
    let task = sc.parallelize([the_worker]).with_partitions(1);
    let gaps = task.try_map_with(
        cluster.path("killed-at"),
        |note: &PathBuf, the_worker| -> Result<Duration, Box<dyn Error>> {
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
        },
    );
    Ok(gaps.first()?.ok_or("the task gave nothing")?)
}
