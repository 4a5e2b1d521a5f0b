//! Streams with a batch every 50 ms and a checkpoint, on two one-core executors.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use firesteel_tests::{Cluster, binary, files_under, get_json, is_running};

use crate::job::memory_mb;
use crate::report::mebibytes;
use crate::{Inputs, Report, Result};

const BATCH_MS: f64 = 50.0;
const RATE: u64 = 1_000_000;
/// How much the last tenth of a long run may have over the second.
const FLAT: f64 = 1.25;

/// A tenth of a run.
struct Stretch {
    /// Both sorted, in milliseconds.
    times: Vec<f64>,
    delays: Vec<f64>,
    /// Of the driver and both executors, at its end.
    memory_mb: f64,
    /// The most that the checkpoint and the shuffle files held in the second after its end.
    disk_mb: [f64; 2],
}

fn quantile(sorted: &[f64], share: f64) -> f64 {
    sorted[((sorted.len() - 1) as f64 * share) as usize]
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn load(kind: &str, rate: u64, keys: u64, batches: u64) -> Result<Vec<Stretch>> {
    let cluster = Cluster::builder().start();
    let mut submit = cluster.submit();
    submit.args(["--conf", "spark.ui.port=0"]).arg(binary("stream-load")).arg(kind);
    rustix::fs::sync();
    let driver =
        cluster.spawn(submit.args([rate, keys, batches].map(|number| number.to_string())).arg("checkpoint"));
    let (api, mut seen, mut samples) = (driver.wait_for_line("pages "), BTreeMap::new(), Vec::new());
    let disk_mb = || {
        let dirs = cluster.workers().iter().map(|worker| worker.scratch_dir().to_owned());
        let size = |dir: std::path::PathBuf| {
            files_under(&dir).iter().filter_map(|file| file.metadata().ok()).map(|it| it.len()).sum::<u64>()
        };
        [size(cluster.path("checkpoint")), dirs.map(size).sum()]
            .map(|bytes| bytes as f64 / f64::from(1 << 20))
    };
    let mut asked = Instant::now();
    while samples.len() < 10 || !seen.contains_key(&(batches - 1)) {
        std::thread::sleep(Duration::from_millis(500));
        if !is_running(driver.pid()) {
            return Err(format!("the stream has failed: {}", driver.stderr()).into());
        }
        let is_due = driver.stdout().contains(&format!("done {}\n", samples.len() + 1));
        if is_due {
            let processes = cluster.executor_pids().into_iter().chain([driver.pid()]);
            let memory = processes.filter_map(|pid| memory_mb(pid, "VmRSS")).sum::<f64>();
            let most = (0..10).fold([0.0; 2], |most, _| {
                std::thread::sleep(Duration::from_millis(97));
                let now = disk_mb();
                [0, 1].map(|n| now[n].max(most[n]))
            });
            samples.push((memory, most));
        }
        // The pages keep the last 1,000 batches.
        if samples.len() >= 10 || asked.elapsed() > Duration::from_secs(20) {
            for batch in get_json(&format!("{api}/streaming/batches")).as_array().into_iter().flatten() {
                let times = ["processingTime", "schedulingDelay"]
                    .map(|field| batch[field].as_f64().unwrap_or(f64::NAN));
                seen.insert(batch["batchId"].as_u64().ok_or("a batch has no id")?, times);
            }
            asked = Instant::now();
        }
    }
    let stretch = |(tenth, (memory_mb, disk_mb)): (u64, _)| {
        let [times, delays] = [0, 1].map(|n| {
            let mut values: Vec<_> =
                seen.range(tenth * batches / 10..(tenth + 1) * batches / 10).map(|(_, it)| it[n]).collect();
            values.sort_by(f64::total_cmp);
            values
        });
        Stretch { times, delays, memory_mb, disk_mb }
    };
    Ok((0..10).zip(samples).map(stretch).collect())
}

pub(crate) fn run(inputs: &Inputs, report: &mut Report) -> Result<()> {
    let scaled = |batches: f64| ((batches * inputs.scale) as u64).max(300) / 10 * 10;
    report.table(&[
        "Operation",
        "Records a second",
        "Keys",
        "Mean batch",
        "99th percentile",
        "Median delay at the end",
    ]);
    let mut state_times = Vec::new();
    for (name, kind, rate, keys) in [
        ("`reduce_by_key_and_window`, 10 s every 1 s", "window", RATE, 1000),
        ("The same", "window", 4 * RATE, 1000),
        ("With an inverse, 10 s every 50 ms", "inverse", RATE, 10_000),
        ("`reduce_by_event_time`, 1 s", "event-time", RATE, 10_000),
        ("`map_with_state`", "state", RATE / 10, 100_000),
        ("The same", "state", RATE / 10, 10_000_000),
    ] {
        let stretches = load(kind, rate, keys, scaled(600.0))?;
        let mut times: Vec<_> = stretches.iter().flat_map(|stretch| stretch.times.clone()).collect();
        times.sort_by(f64::total_cmp);
        let delay = quantile(&stretches[9].delays, 0.5);
        let figures = [mean(&times), quantile(&times, 0.99), delay].map(|ms| format!("{ms:.0} ms"));
        report.row(&[[name.to_owned(), rate.to_string(), keys.to_string()], figures].concat());
        if rate <= RATE {
            report.at_most(&format!("the delay of {kind} on {keys} keys, in ms,"), delay, BATCH_MS);
        }
        state_times.extend((kind == "state").then(|| quantile(&times, 0.5)));
    }
    report.at_most(
        "the growth of a batch's time with 100 times the state",
        state_times[1] / state_times[0],
        2.0,
    );

    let batches = scaled(10_000.0);
    let stretches = load("inverse", RATE, 1000, batches)?;
    report.table(&[
        "Batches",
        "Mean batch",
        "Median delay",
        "Longest delay",
        "Resident",
        "Checkpoint",
        "Shuffle files",
    ]);
    for (tenth, stretch) in (1..).zip(&stretches) {
        let times = [mean(&stretch.times), quantile(&stretch.delays, 0.5), quantile(&stretch.delays, 1.0)]
            .map(|ms| format!("{ms:.0} ms"));
        let disk = stretch.disk_mb.map(|mb| format!("{mb:.1} MiB"));
        report.row(
            &[&[format!("To {}", tenth * batches / 10)][..], &times, &[mebibytes(stretch.memory_mb)], &disk]
                .concat(),
        );
    }
    let (early, late) = (&stretches[1], &stretches[9]);
    report.at_most("the growth of the batch time", mean(&late.times) / mean(&early.times), FLAT);
    report.at_most("the growth of memory", late.memory_mb / early.memory_mb, FLAT);
    report.at_most(
        "the growth of the disk in use",
        late.disk_mb.iter().sum::<f64>() / early.disk_mb.iter().sum::<f64>(),
        FLAT,
    );
    report.at_most("the delay at the end of the long run, in ms,", quantile(&late.delays, 0.5), BATCH_MS);
    Ok(())
}
