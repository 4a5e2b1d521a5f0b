//! Tables, and the targets that were missed.

use std::process::ExitCode;
use std::time::Duration;

#[derive(Default)]
pub(crate) struct Report {
    misses: Vec<String>,
}

impl Report {
    /// The first column is text, and the others are numbers.
    pub(crate) fn table(&self, heads: &[&str]) {
        println!("\n| {} |\n| --- |{}", heads.join(" | "), " ---: |".repeat(heads.len() - 1));
    }

    pub(crate) fn row(&self, cells: &[String]) {
        println!("| {} |", cells.join(" | "));
    }

    pub(crate) fn at_least(&mut self, what: &str, found: f64, target: f64) {
        self.misses.extend((found < target).then(|| format!("{what} is {found:.2}, under {target:.2}")));
    }

    pub(crate) fn at_most(&mut self, what: &str, found: f64, target: f64) {
        self.misses.extend((found > target).then(|| format!("{what} is {found:.2}, over {target:.2}")));
    }

    /// A failure that need not end a long run.
    pub(crate) fn require(&mut self, outcome: crate::Result<()>) {
        self.misses.extend(outcome.err().map(|error| error.to_string()));
    }

    pub(crate) fn verdict(self) -> ExitCode {
        self.misses.iter().for_each(|miss| println!("\nMISSED: {miss}"));
        if self.misses.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
    }
}

pub(crate) fn seconds(time: Duration) -> String {
    format!("{:.*}", if time.as_millis() < 100 { 3 } else { 2 }, time.as_secs_f64())
}

pub(crate) fn millis(time: Duration) -> String {
    format!("{:.0} ms", 1e3 * time.as_secs_f64())
}

pub(crate) fn mebibytes(mb: f64) -> String {
    format!("{mb:.0} MiB")
}
