//! A stream's batches, under the names of Spark's streaming API. Times are in milliseconds.

use firesteel_history::Batch;
use jiff::Timestamp;
use serde_json::{Value, json};

use super::json::{instant, time};
use crate::Problem;
use crate::application::streaming::Recent;
use crate::application::view::View;

pub(super) fn statistics(view: &View<'_>) -> Result<Value, Problem> {
    let recent = Recent::of(view).ok_or_else(|| Problem::not_found("the application has run no batch"))?;
    let (delay_us, duration_us) =
        (recent.mean(|batch| batch.delay_us), recent.mean(|batch| batch.duration_us));
    Ok(json!({
        "startTime": time(view.app, 0),
        "batchDuration": recent.last.interval_us / 1000,
        "numTotalCompletedBatches": recent.last.sequence,
        "numRetainedCompletedBatches": recent.batches.len(),
        "numProcessedRecords": recent.last.total_records,
        "numReceivedRecords": recent.last.total_records,
        "numLateRecords": recent.last.total_late_records,
        "avgInputRate": recent.mean(Recent::rate),
        "avgSchedulingDelay": delay_us / 1000,
        "avgProcessingTime": duration_us / 1000,
        "avgTotalDelay": (delay_us + duration_us) / 1000,
    }))
}

pub(super) fn batch(batch: &Batch) -> Value {
    json!({
        "batchId": batch.id,
        "batchTime": instant(Timestamp::from_millisecond(batch.time_ms).unwrap_or_default()),
        "status": "COMPLETED",
        "batchDuration": batch.interval_us / 1000,
        "inputSize": batch.records,
        "schedulingDelay": batch.delay_us / 1000,
        "processingTime": batch.duration_us / 1000,
        "totalDelay": (batch.delay_us + batch.duration_us) / 1000,
        "lateRecords": batch.late_records,
        "backlog": batch.backlog,
        "stateKeys": batch.state_keys,
    })
}
