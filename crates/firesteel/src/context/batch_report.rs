//! What a library that runs micro-batches has the application's pages show.

use std::time::Duration;

use crate::Context;

/// One finished batch of a stream, for [`Context::report_batch`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct BatchReport {
    /// The batch's number.
    pub id: u64,
    /// When it was due, in milliseconds since 1970.
    pub time_ms: i64,
    /// The time from one batch to the next.
    pub interval: Duration,
    /// How long after it was due it began.
    pub delay: Duration,
    /// How long it took.
    pub duration: Duration,
    /// How many records it took in.
    pub records: u64,
    /// How many came too late for a window.
    pub late_records: u64,
    /// How many it left waiting at its sources, as far as those know.
    pub backlog: u64,
    /// How many keys had state after it.
    pub state_keys: u64,
    /// The [job group](Context::job_group) that its jobs ran in.
    pub job_group: String,
}

impl Context {
    /// Adds a batch to the application's Streaming page, which appears with the first.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let mut report = firesteel::BatchReport::default();
    /// report.records = sc.range(0..10).count()?;
    /// sc.report_batch(report);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn report_batch(&self, report: BatchReport) {
        self.driver().record_batch(firesteel_history::Batch {
            id: report.id,
            time_ms: report.time_ms,
            interval_us: report.interval.as_micros() as u64,
            delay_us: report.delay.as_micros() as u64,
            duration_us: report.duration.as_micros() as u64,
            records: report.records,
            late_records: report.late_records,
            backlog: report.backlog,
            state_keys: report.state_keys,
            job_group: report.job_group,
            ..firesteel_history::Batch::default()
        });
    }
}
