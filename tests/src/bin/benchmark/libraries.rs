//! Graphs beside GraphX, and learning beside MLlib, on two one-core workers each.

use firesteel_tests::Cluster;

use crate::job::{self, ROUNDS, Run};
use crate::peers::Spark;
use crate::report::mebibytes;
use crate::{Inputs, Report, Result};

/// Label, arguments, the least speed-up, and the share by which the answers may differ.
type Job = (&'static str, &'static str, f64, f64);

const GRAPH: [Job; 3] = [
    ("PageRank", "page-rank edges.txt", 10.0, 1e-9),
    ("Components", "components edges.txt", 10.0, 0.0),
    ("Triangles", "triangles edges.txt", 10.0, 0.0),
];
const ML: [Job; 3] = [
    ("Logistic regression", "logistic samples.txt", 2.0, 1e-5),
    ("k-means", "k-means points.txt", 2.0, 0.02),
    ("ALS", "als ratings.txt", 2.0, 0.02),
];
/// The first warms the JVMs up.
const SPARK_ROUNDS: usize = 2;

/// Of the round that was fastest in all: the seconds of loading and of the algorithm, and the answer.
fn fastest(runs: &[Run]) -> Result<[f64; 3]> {
    let round = |line: &str| {
        line.split(' ').map(|number| number.parse().ok()).collect::<Option<Vec<f64>>>()?.try_into().ok()
    };
    let rounds = runs.iter().flat_map(|run| run.answer.printed.lines()).filter_map(round);
    Ok(rounds
        .min_by(|a: &[f64; 3], b| (a[0] + a[1]).total_cmp(&(b[0] + b[1])))
        .ok_or("the job printed no result")?)
}

fn compare(jobs: &[Job], inputs: &Inputs, report: &mut Report) -> Result<()> {
    let (cluster, spark) = (Cluster::builder().memory("4g").start(), Spark::start()?);
    report.table(&[
        "Job",
        "Loading",
        "Algorithm",
        "Spark's loading",
        "Spark's algorithm",
        "Speed-up",
        "Of the algorithm",
        "Our memory",
        "Spark's",
        "Answer",
        "Spark's",
    ]);
    for &(label, arguments, target, tolerance) in jobs {
        let job = format!("library-job {arguments}");
        let runs =
            (0..ROUNDS).map(|_| job::on_firesteel(&cluster, &["--executor-memory", "4g"], inputs, &job));
        let (runs, sparks) = (runs.collect::<Result<Vec<_>>>()?, [spark.run(inputs, &job, SPARK_ROUNDS)?]);
        let (ours, theirs) = (fastest(&runs)?, fastest(&sparks)?);
        let speed_ups = [(theirs[0] + theirs[1]) / (ours[0] + ours[1]), theirs[1] / ours[1]];
        let cells = [
            &[label.to_owned()][..],
            &[ours[0], ours[1], theirs[0], theirs[1]].map(|seconds| format!("{seconds:.2}")),
            &speed_ups.map(|times| format!("{times:.1}x")),
            &[&runs[..], &sparks]
                .map(|runs| mebibytes(runs.iter().map(|run| run.peak_mb).fold(0.0, f64::max))),
            &[ours[2], theirs[2]].map(|answer| {
                if answer < 100.0 && answer.fract() > 0.0 {
                    format!("{answer:.6}")
                } else {
                    format!("{answer:.0}")
                }
            }),
        ];
        report.row(&cells.concat());
        report.at_least(&format!("the speed-up of {label}"), speed_ups[0], target);
        report.at_least(&format!("the speed-up of {label} without loading"), speed_ups[1], target);
        let agrees = (ours[2] - theirs[2]).abs() <= tolerance * theirs[2].abs();
        report.require(if agrees {
            Ok(())
        } else {
            Err(format!("{label} gives {}, and Spark {}", ours[2], theirs[2]).into())
        });
    }
    Ok(())
}

pub(crate) fn graph(inputs: &Inputs, report: &mut Report) -> Result<()> {
    compare(&GRAPH, inputs, report)
}

pub(crate) fn ml(inputs: &Inputs, report: &mut Report) -> Result<()> {
    compare(&ML, inputs, report)
}
