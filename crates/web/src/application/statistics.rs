//! What can be measured of a task, and its spread over a stage.

use firesteel_history::{Attempt, Metrics, Status, Task};

use crate::format::{bytes, count, duration};

pub(super) struct Measure {
    /// In the query that sorts by it.
    pub key: &'static str,
    pub label: &'static str,
    pub of: fn(&Metrics) -> u64,
    pub show: fn(u64) -> String,
    /// It has a column in the table of tasks.
    pub is_column: bool,
}

const fn measure(
    key: &'static str,
    label: &'static str,
    of: fn(&Metrics) -> u64,
    show: fn(u64) -> String,
    is_column: bool,
) -> Measure {
    Measure { key, label, of, show, is_column }
}

pub(super) const MEASURES: [Measure; 12] = [
    measure("run", "Run time", |it| it.run_us, duration, false),
    measure("input", "Input", |it| it.input_bytes, bytes, true),
    measure("input-records", "Input records", |it| it.input_records, count, true),
    measure("read", "Shuffle read", |it| it.shuffle_read_bytes, bytes, true),
    measure("read-records", "Records read", |it| it.shuffle_read_records, count, true),
    measure("wait", "Waiting for shuffle data", |it| it.shuffle_wait_us, duration, false),
    measure("write", "Shuffle write", |it| it.shuffle_write_bytes, bytes, true),
    measure("write-records", "Records written", |it| it.shuffle_write_records, count, false),
    measure("output", "Output", |it| it.output_bytes, bytes, true),
    measure("output-records", "Output records", |it| it.output_records, count, false),
    measure("spilled", "Spilled to disk", |it| it.spilled_bytes, bytes, true),
    measure("result", "Result", |it| it.result_bytes, bytes, false),
];

pub(super) fn succeeded(attempt: &Attempt) -> impl Iterator<Item = (&Task, &Metrics)> + Clone {
    let tasks = attempt.tasks().iter().filter(|task| task.status() == Status::Succeeded);
    tasks.filter_map(|task| Some((task, task.metrics.as_ref()?)))
}

/// Over the tasks that have succeeded, by Spark's rule. Empty if there is none.
pub(super) fn quantiles(attempt: &Attempt, of: impl Fn(&Metrics) -> u64, shares: &[f64]) -> Vec<u64> {
    let mut values: Vec<_> = succeeded(attempt).map(|(_, metrics)| of(metrics)).collect();
    let Some(last) = values.len().checked_sub(1) else { return Vec::new() };
    values.sort_unstable();
    shares.iter().map(|share| values[last.min((share * values.len() as f64) as usize)]).collect()
}
