//! What a task costs: in stages of any size, to record, and to show.

use std::time::{Duration, Instant};

use firesteel::Context;
use firesteel_tests::{Cluster, binary, get, wait_for_executors};

use crate::job::ROUNDS;
use crate::report::millis;
use crate::{Inputs, Report, Result};

/// Of the cost of a task, from the smallest stage to the largest.
const MOST_RISE: f64 = 1.25;
const MOST_RECORDING_PERCENT: f64 = 3.0;
const MOST_PAGE_SECONDS: f64 = 0.5;
/// With and without recording, in turn.
const PAIRS: usize = 61;

pub(crate) fn run(_: &Inputs, report: &mut Report) -> Result<()> {
    let cluster = Cluster::builder().start();
    large_stages(&cluster, report)?;
    report.table(&["`tiny-tasks`", "Not recorded", "Recorded", "Median difference"]);
    for arguments in [["1", "10000"], ["500", "2"], ["1", "2"]] {
        let time = |is_recorded: bool| -> Result<Duration> {
            let mut submit = cluster.submit();
            for key in ["spark.ui.enabled", "spark.eventLog.enabled"] {
                submit.args(["--conf", &format!("{key}={is_recorded}")]);
            }
            cluster.wait_until("the executors have gone", || cluster.executor_pids().is_empty());
            let started = Instant::now();
            let has_succeeded = submit.arg(binary("tiny-tasks")).args(arguments).output()?.status.success();
            if has_succeeded { Ok(started.elapsed()) } else { Err("tiny-tasks failed".into()) }
        };
        let pairs = (0..PAIRS).map(|_| Ok([time(false)?, time(true)?])).collect::<Result<Vec<_>>>()?;
        let median = |of: &dyn Fn(&[Duration; 2]) -> f64| {
            let mut values: Vec<_> = pairs.iter().map(of).collect();
            *values.select_nth_unstable_by(PAIRS / 2, f64::total_cmp).1
        };
        let [without, with] =
            [0, 1].map(|n| millis(Duration::from_secs_f64(median(&|pair| pair[n].as_secs_f64()))));
        let percent = 100.0 * (median(&|[without, with]| with.as_secs_f64() / without.as_secs_f64()) - 1.0);
        report.row(&[format!("`{}`", arguments.join(" ")), without, with, format!("{percent:+.1}%")]);
        report.at_most(
            &format!("recording's share of tiny-tasks {arguments:?} in percent"),
            percent,
            MOST_RECORDING_PERCENT,
        );
    }
    Ok(())
}

fn large_stages(cluster: &Cluster, report: &mut Report) -> Result<()> {
    let sc = Context::builder().master(cluster.url()).build()?;
    wait_for_executors(&sc, 2);
    report.table(&["Tasks in the stage", "For each"]);
    let mut costs = Vec::new();
    for tasks in [1_000, 10_000, 100_000] {
        let round = |_| {
            let started = Instant::now();
            sc.range(0..tasks).with_partitions(tasks).count().map(|_| started.elapsed())
        };
        let best = (0..ROUNDS)
            .map(round)
            .collect::<firesteel::Result<Vec<_>>>()?
            .into_iter()
            .min()
            .unwrap_or_default();
        costs.push(1e6 * best.as_secs_f64() / tasks as f64);
        report.row(&[tasks.to_string(), format!("{:.1} µs", costs[costs.len() - 1])]);
    }
    report.at_most("the rise in the cost of a task", costs[2] / costs[0], MOST_RISE);

    sc.stop();
    let app = format!("{}/api/v1/applications/{}", cluster.web_url(), sc.app_id());
    let listed = Instant::now();
    let last = get(&format!("{app}/stages")).json()[0]["stageId"].clone();
    let (loading, opened) = (listed.elapsed(), Instant::now());
    get(&format!("{}/app/{}/stages/stage/?id={last}", cluster.web_url(), sc.app_id()))
        .expect(200, &["of 100,000"]);
    let drawing = opened.elapsed();
    println!(
        "\nThe master reads that history in {}, and draws the last stage's page in {}.",
        millis(loading),
        millis(drawing)
    );
    report.at_most(
        "the seconds to open a large stage's page",
        (loading + drawing).as_secs_f64(),
        MOST_PAGE_SECONDS,
    );
    Ok(())
}
