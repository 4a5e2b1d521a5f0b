//! TPC-H, beside Spark SQL, Sail, and DataFusion in one process.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use firesteel_tests::{Cluster, Sandbox, Signal, binary, is_running, send_signal, tpch, workspace_root};

use crate::job::{self, MEMORY_TOLERANCE, ROUNDS};
use crate::peers::Spark;
use crate::report::mebibytes;
use crate::{Inputs, Report, Result};

const QUERIES: usize = 22;
/// The first warms the JVMs up.
const PEER_ROUNDS: usize = 2;

struct Timed {
    /// Each query's best.
    seconds: [f64; QUERIES],
    peak_mb: f64,
    answers: PathBuf,
}

fn seconds_in(printed: &str) -> impl Iterator<Item = (usize, f64)> {
    printed.lines().filter_map(|line| {
        line.split_once(' ').and_then(|(query, seconds)| query.parse().ok().zip(seconds.parse().ok()))
    })
}

fn answers_in(sandbox: &Sandbox, name: &str) -> Result<PathBuf> {
    fs::create_dir(sandbox.path(name))?;
    Ok(sandbox.path(name))
}

/// `command` lacks only `DATA OUT ROUNDS`. Executors are the children of `workers`.
fn time(
    sandbox: &Sandbox,
    name: &str,
    command: &mut Command,
    workers: &[u32],
    data: &Path,
    rounds: usize,
) -> Result<Timed> {
    let answers = answers_in(sandbox, name)?;
    let run = job::run(
        sandbox,
        command.args([data, &answers]).arg(rounds.to_string()),
        workers,
        &Inputs { scale: 1.0 },
        name,
    )?;
    let mut seconds = [f64::INFINITY; QUERIES];
    seconds_in(&run.answer.printed)
        .for_each(|(query, taken)| seconds[query - 1] = seconds[query - 1].min(taken));
    Ok(Timed { seconds, peak_mb: run.peak_mb, answers })
}

fn submit(cluster: &Cluster) -> Command {
    let mut submit = cluster.submit();
    submit.args(["--executor-memory", "1g"]).arg(binary("tpch-job")).arg("firesteel");
    submit
}

/// Kills an executor halfway through each query. Gives the seconds of all, and how many were still running by then.
fn with_kills(cluster: &Cluster, data: &Path, answers: &Path, usual: &[f64; QUERIES]) -> (f64, usize) {
    let (mut driver, mut interrupted) = (cluster.spawn(submit(cluster).args([data, answers]).arg("1")), 0);
    let done = || seconds_in(&driver.stdout()).count();
    for (query, seconds) in usual.iter().enumerate() {
        while (done() < query || cluster.executor_pids().len() < 2) && is_running(driver.pid()) {
            std::thread::sleep(Duration::from_millis(2));
        }
        std::thread::sleep(Duration::from_secs_f64(seconds / 2.0));
        if let Some(&victim) = cluster.executor_pids().get(query % 2).filter(|_| done() == query) {
            send_signal(victim, Signal::KILL);
            interrupted += 1;
        }
    }
    (seconds_in(&driver.wait().succeeded().stdout).map(|(_, seconds)| seconds).sum(), interrupted)
}

/// `of` makes an answer what is compared.
fn agree<T: PartialEq>(who: &str, answers: &Path, sparks: &Path, of: fn(String) -> T) -> Result<()> {
    for name in (1..=QUERIES).map(|query| format!("{query:02}.csv")) {
        if of(fs::read_to_string(answers.join(&name))?) != of(fs::read_to_string(sparks.join(&name))?) {
            return Err(format!("{who} and Spark differ in {name}").into());
        }
    }
    Ok(())
}

pub(crate) fn run(inputs: &Inputs, report: &mut Report) -> Result<()> {
    let (data, script) =
        (tpch::prepare(3.0 * inputs.scale), workspace_root().join("tests/peers/spark_sql.py"));
    let cluster = Cluster::builder().conf("spark.deploy.maxExecutorRetries", "-1").start();
    let workers: Vec<u32> = cluster.workers().iter().map(|worker| worker.pid()).collect();
    let ours = time(&cluster, "firesteel", &mut submit(&cluster), &workers, &data, ROUNDS)?;
    let after_kills = answers_in(&cluster, "killed")?;
    let (killed_seconds, interrupted) = with_kills(&cluster, &data, &after_kills, &ours.seconds);
    let alone = time(
        &cluster,
        "datafusion",
        cluster.command(binary("tpch-job")).arg("datafusion"),
        &[],
        &data,
        ROUNDS,
    )?;
    let mut sail = cluster.command(tpch::installed("sail").join("python"));
    let sail = time(&cluster, "sail", sail.arg(&script).arg("sail"), &[], &data, PEER_ROUNDS)?;
    let spark = Spark::start()?;
    let mut submit = spark.submit();
    submit.args(["--conf", "spark.sql.shuffle.partitions=8"]).arg(&script).arg("tpch");
    let spark = time(&cluster, "spark", &mut submit, &spark.pids()[1..], &data, PEER_ROUNDS)?;

    let all = [&ours, &spark, &alone, &sail];
    report.table(&["Query", "Firesteel", "Spark SQL", "DataFusion", "Sail"]);
    let row = |label: String, seconds: [f64; 4]| {
        report.row(&[&[label][..], &seconds.map(|seconds| format!("{seconds:.2}"))].concat())
    };
    (0..QUERIES).for_each(|query| row((query + 1).to_string(), all.map(|system| system.seconds[query])));
    let totals = all.map(|system| system.seconds.iter().sum::<f64>());
    row("All".to_owned(), totals);
    println!(
        "\nThe largest executor had {}, and Spark's {}.",
        mebibytes(ours.peak_mb),
        mebibytes(spark.peak_mb)
    );
    println!("With an executor killed during {interrupted} of the queries, they took {killed_seconds:.1} s.");

    report.at_least("the speed-up over Spark SQL", totals[1] / totals[0], 2.5);
    report.at_most("the time of TPC-H against DataFusion's", totals[0] / totals[2], 1.5);
    report.at_most("an executor's share of its memory in TPC-H", ours.peak_mb / 1024.0, MEMORY_TOLERANCE);
    report.require(agree("Firesteel", &ours.answers, &spark.answers, |text| text));
    report.require(agree("Firesteel, with executors killed,", &after_kills, &spark.answers, |text| text));
    // Their decimals have other numbers of places.
    for (who, peer) in [("DataFusion", &alone), ("Sail", &sail)] {
        report.require(agree(who, &peer.answers, &spark.answers, |text| text.lines().skip(1).count()));
    }
    Ok(())
}
