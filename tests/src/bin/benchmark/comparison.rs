//! The example jobs, on a master and two workers of one core and 4 GiB.

use std::time::Duration;

use firesteel_tests::{Cluster, workspace_root};

use crate::job::{self, MEMORY_TOLERANCE, ROUNDS, Run, agree};
use crate::peers::{Program, Spark};
use crate::report::{mebibytes, seconds};
use crate::{Inputs, Report, Result, chart};

/// Label, command line, and the least speed-up over Spark. The first six work on data.
const JOBS: [(&str, &str, f64); 9] = [
    ("Word count", "word-count words.txt OUT", 8.0),
    ("Sort", "sort-lines records.txt OUT", 5.0),
    ("People", "people-stats people.txt", 6.0),
    ("Join", "region-revenue users.txt orders.txt", 6.0),
    ("Page rank", "page-rank edges.txt 10", 15.0),
    ("k-means", "k-means points.txt 16 10", 3.0),
    ("10,000 tiny tasks", "tiny-tasks 1 10000", 20.0),
    ("500 small jobs", "tiny-tasks 500 2", 15.0),
    ("Submit to exit", "tiny-tasks 1 2", 50.0),
];
const DATA_JOBS: usize = 6;
const MOST_OVER_FLOOR: f64 = 2.5;
const LEAST_IDLE_MEMORY_RATIO: f64 = 12.0;
const CRAMPED_MB: f64 = 128.0;

struct Ours {
    plain: Run,
    /// With TLS, and no reading of a neighbour's files.
    as_between_hosts: Run,
}

/// Also gives what the larger of the master and a worker holds when idle.
fn run_ours(inputs: &Inputs, mut each: impl FnMut(usize, Ours) -> Result<()>) -> Result<f64> {
    let (plain, secure) =
        (Cluster::builder().memory("4g").start(), Cluster::builder().memory("4g").secure().start());
    let idle_mb = largest_resident(&[plain.master().pid(), plain.workers()[0].pid()]);
    for (n, (label, job, _)) in JOBS.into_iter().enumerate() {
        let run = |cluster: &Cluster, shortcuts: bool| {
            let flags = [
                "--executor-memory",
                "4g",
                "--conf",
                &format!("spark.shuffle.readHostLocalDisk={shortcuts}"),
            ];
            job::best_of(ROUNDS, || job::on_firesteel(cluster, &flags, inputs, job))
        };
        let ours = Ours { plain: run(&plain, true)?, as_between_hosts: run(&secure, false)? };
        agree(&format!("{label} with and without TLS"), &ours.plain.answer, &ours.as_between_hosts.answer)?;
        each(n, ours)?;
    }
    Ok(idle_mb)
}

fn largest_resident(pids: &[u32]) -> f64 {
    pids.iter().filter_map(|&pid| job::memory_mb(pid, "VmRSS")).fold(0.0, f64::max)
}

fn peak(run: &Run) -> String {
    if run.peak_mb > 0.0 { mebibytes(run.peak_mb) } else { String::new() }
}

pub(crate) fn alone(inputs: &Inputs, report: &mut Report) -> Result<()> {
    report.table(&["Job", "Seconds", "With TLS", "Peak resident"]);
    run_ours(inputs, |n, Ours { plain, as_between_hosts }| {
        report.row(&[
            JOBS[n].0.to_owned(),
            seconds(plain.time),
            seconds(as_between_hosts.time),
            peak(&plain),
        ]);
        Ok(())
    })?;
    cramped(inputs, report)
}

pub(crate) fn with_peers(inputs: &Inputs, report: &mut Report) -> Result<()> {
    let (floor, renoir) = (Program::build("floor", "floor")?, Program::build("renoir", "renoir-word-count")?);
    let spark = Spark::start()?;
    let sparks_idle_mb =
        spark.pids().into_iter().filter_map(|pid| job::memory_mb(pid, "VmRSS")).fold(f64::MAX, f64::min);
    let ratio = |slow: Duration, fast: Duration| slow.as_secs_f64() / fast.as_secs_f64();

    report.table(&[
        "Job",
        "Firesteel",
        "With TLS",
        "Spark",
        "Floor",
        "Speed-up",
        "Target",
        "Our memory",
        "Spark's",
    ]);
    let (mut bars, mut over_floor, mut renoirs) = (Vec::new(), Vec::new(), String::new());
    let idle_mb = run_ours(inputs, |n, Ours { plain, as_between_hosts }| {
        let (label, job, target) = JOBS[n];
        let sparks =
            if n + 1 == JOBS.len() { spark.run_cold(inputs, job)? } else { spark.run_warm(inputs, job)? };
        let floors = (n < DATA_JOBS).then(|| floor.run(inputs, job)).transpose()?;
        for theirs in floors.iter().chain([&sparks]) {
            report.require(agree(&format!("the answers to {label}"), &plain.answer, &theirs.answer));
        }
        if n == 0 {
            let theirs = renoir.run(inputs, job)?;
            report.require(agree("Renoir and Firesteel", &plain.answer, &theirs.answer));
            renoirs =
                format!("{} s, {:.1} times as long", seconds(theirs.time), ratio(theirs.time, plain.time));
        }
        let speed_up = ratio(sparks.time, plain.time);
        let times = [Some(&plain), Some(&as_between_hosts), Some(&sparks), floors.as_ref()];
        let times = times.map(|run| run.map(|run| seconds(run.time)).unwrap_or_default());
        let rest = [format!("{speed_up:.1}x"), format!("{target}x"), peak(&plain), peak(&sparks)];
        report.row(&[&[label.to_owned()], &times[..], &rest].concat());
        report.at_least(&format!("the speed-up of {label}"), speed_up, target);
        over_floor.extend(floors.map(|floors| ratio(plain.time, floors.time)));
        bars.push(chart::Bar { label, ours: plain.time, sparks: sparks.time });
        Ok(())
    })?;
    drop(spark);

    let mean = |ratios: &[f64]| ratios.iter().product::<f64>().powf(1.0 / ratios.len() as f64);
    let speed_ups: Vec<_> = bars[..DATA_JOBS].iter().map(|bar| ratio(bar.sparks, bar.ours)).collect();
    println!(
        "\n- Geometric mean of the first six: {:.1}x Spark's speed, and {:.2}x the floor's time.",
        mean(&speed_ups),
        mean(&over_floor)
    );
    println!("- Renoir counts the words in {renoirs}.");
    println!(
        "- An idle daemon holds at most {idle_mb:.1} MiB, and one of Spark's at least {sparks_idle_mb:.0} MiB."
    );
    report.at_most("the time over the floor's", mean(&over_floor), MOST_OVER_FLOOR);
    report.at_least("Spark's idle memory over ours", sparks_idle_mb / idle_mb, LEAST_IDLE_MEMORY_RATIO);
    std::fs::write(workspace_root().join("target/speed.svg"), chart::draw(&bars))?;
    cramped(inputs, report)
}

fn cramped(inputs: &Inputs, report: &mut Report) -> Result<()> {
    let (cluster, memory) = (Cluster::builder().start(), format!("{CRAMPED_MB}m"));
    let run = job::on_firesteel(&cluster, &["--executor-memory", &memory], inputs, JOBS[1].1)?;
    println!(
        "- On executors of {CRAMPED_MB} MiB the sort takes {} s, with a peak of {}.",
        seconds(run.time),
        peak(&run)
    );
    report.at_most("the cramped sort's peak in MiB", run.peak_mb, CRAMPED_MB * MEMORY_TOLERANCE);
    Ok(())
}
