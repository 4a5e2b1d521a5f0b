//! Times the benchmark jobs on a master and two workers of one core, and checks the targets for memory and
//! recovery.
//!
//! `cargo run --release -p firesteel-tests --bin benchmark -- [SCALE]`

mod inputs;
mod recovery;

use std::error::Error;
use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use firesteel_tests::{Cluster, binary, is_running, workspace_root};

/// The words of each command line. A `.txt` is an input, and `OUT` a new directory.
const JOBS: [&str; 9] = [
    "word-count words.txt OUT",
    "sort-lines records.txt OUT",
    "people-stats people.txt",
    "region-revenue users.txt orders.txt",
    "page-rank edges.txt 10",
    "k-means points.txt 16 10",
    "tiny-tasks 1 10000",
    "tiny-tasks 500 2",
    "tiny-tasks 1 2",
];
const ROUNDS: usize = 3;
const ROOMY_MB: u64 = 4096;
const CRAMPED_MB: u64 = 128;
/// How far an executor's resident memory may pass `--executor-memory`.
const MEMORY_TOLERANCE: f64 = 1.25;
const RECOVERY_TARGET: Duration = Duration::from_secs(1);
const SAMPLING_INTERVAL: Duration = Duration::from_millis(2);

struct Measurement {
    time: Duration,
    /// Of the largest executor.
    peak_mb: f64,
}

fn main() -> Result<(), Box<dyn Error>> {
    firesteel::init();
    let scale: f64 = std::env::args()
        .nth(1)
        .map_or(Ok(1.0), |scale| scale.parse())
        .map_err(|_| "usage: benchmark [SCALE]")?;
    let inputs = workspace_root().join(format!("target/benchmark-inputs-{scale}"));
    inputs::generate(&inputs, scale)?;
    let cluster = Cluster::builder().memory(&format!("{ROOMY_MB}m")).start();

    println!("| Job | Executor memory | Seconds | Peak resident |\n| --- | ---: | ---: | ---: |");
    let report = |job: &str, memory_mb: u64| -> Result<f64, Box<dyn Error>> {
        let rounds =
            (0..ROUNDS).map(|_| measure(&cluster, &inputs, job, memory_mb)).collect::<Result<Vec<_>, _>>()?;
        let best = rounds.iter().map(|round| round.time).min().unwrap_or_default();
        let peak_mb = rounds.iter().map(|round| round.peak_mb).fold(0.0, f64::max);
        println!("| `{job}` | {memory_mb} MiB | {:.2} | {peak_mb:.0} MiB |", best.as_secs_f64());
        Ok(peak_mb)
    };
    for job in JOBS {
        report(job, ROOMY_MB)?;
    }
    let peak_mb = report(JOBS[1], CRAMPED_MB)?;
    if peak_mb > CRAMPED_MB as f64 * MEMORY_TOLERANCE {
        return Err(format!("missed: an executor of {CRAMPED_MB} MiB grew to {peak_mb:.0} MiB").into());
    }

    println!("\n| Killed | Until its task runs again |\n| --- | ---: |");
    for (victim, is_worker) in [("An executor", false), ("A worker", true)] {
        let gaps = (0..ROUNDS).map(|_| recovery::after_killing(is_worker)).collect::<Result<Vec<_>, _>>()?;
        let worst = gaps.into_iter().max().unwrap_or_default();
        println!("| {victim} | {} ms |", worst.as_millis());
        if worst > RECOVERY_TARGET {
            return Err(format!("missed: work stood still for more than {RECOVERY_TARGET:?}").into());
        }
    }
    Ok(())
}

/// From the start of `firesteel-submit` to its exit.
fn measure(
    cluster: &Cluster,
    inputs: &Path,
    job: &str,
    memory_mb: u64,
) -> Result<Measurement, Box<dyn Error>> {
    let (name, arguments) = job.split_once(' ').unwrap_or((job, ""));
    let mut submit = cluster.submit();
    submit.args(["--executor-memory", &format!("{memory_mb}m")]).arg(binary(name));
    submit.args(
        arguments.split(' ').map(|word| if word.ends_with(".txt") { inputs.join(word) } else { word.into() }),
    );

    let started = Instant::now();
    let mut driver = cluster.spawn(&mut submit);
    let (mut executors, mut peak_kb) = (Vec::new(), 0);
    while is_running(driver.pid()) {
        if executors.len() < cluster.workers().len() {
            executors = cluster.executor_pids();
        }
        peak_kb = executors.iter().filter_map(|&pid| peak_resident_kb(pid)).fold(peak_kb, u64::max);
        std::thread::sleep(SAMPLING_INTERVAL.max(started.elapsed() / 200));
    }
    let time = started.elapsed();
    driver.wait().succeeded();
    cluster.wait_until("the executors have gone", || cluster.executor_pids().is_empty());
    if job.ends_with("OUT") {
        fs::remove_dir_all(cluster.path("OUT"))?;
    }
    Ok(Measurement { time, peak_mb: peak_kb as f64 / 1024.0 })
}

/// The kernel's own high-water mark, so that no peak between two samples is missed.
fn peak_resident_kb(pid: u32) -> Option<u64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim().strip_suffix(" kB")?.parse().ok()
}
