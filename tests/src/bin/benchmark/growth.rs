//! Ten times the input, on executors of 1 GiB.

use firesteel_tests::Cluster;

use crate::job::{self, MEMORY_TOLERANCE, ROUNDS};
use crate::report::{mebibytes, seconds};
use crate::{Inputs, Report, Result};

const MOST_GROWTH: f64 = 13.0;

pub(crate) fn run(inputs: &Inputs, report: &mut Report) -> Result<()> {
    let (cluster, tenfold) = (Cluster::builder().start(), Inputs { scale: 10.0 * inputs.scale });
    report.table(&["Job", "Seconds", "With ten times the input", "Growth", "Peak resident"]);
    for (job, input) in
        [("word-count words.txt OUT", "words.txt"), ("sort-lines records.txt OUT", "records.txt")]
    {
        let small = job::best_of(ROUNDS, || job::on_firesteel(&cluster, &[], inputs, job))?;
        let large = job::on_firesteel(&cluster, &[], &tenfold, job)?;
        std::fs::remove_file(tenfold.file(input)?)?;
        let (name, growth) = (job::name(job), large.time.as_secs_f64() / small.time.as_secs_f64());
        report.row(&[
            format!("`{name}`"),
            seconds(small.time),
            seconds(large.time),
            format!("{growth:.1}x"),
            mebibytes(large.peak_mb),
        ]);
        report.at_most(&format!("the growth of {name}"), growth, MOST_GROWTH);
        report.at_most(&format!("the peak of {name} in MiB"), large.peak_mb, 1024.0 * MEMORY_TOLERANCE);
    }
    Ok(())
}
