//! A history's items under Spark's field names.

use std::collections::BTreeMap;

use firesteel_history::{
    Accumulator, Application, Attempt, CachedDataset, Executor, Job, Metrics, Stage, Status, Task,
};
use serde_json::{Value, json};

use crate::application::resources::{cached_on, footprint};
use crate::application::statistics::quantiles;
use crate::application::view::{View, site_text, timestamp};
use crate::worker::Owner;

pub(super) fn time(app: &Application, time_us: u64) -> String {
    instant(timestamp(app, time_us))
}

pub(super) fn instant(time: jiff::Timestamp) -> String {
    time.strftime("%Y-%m-%dT%H:%M:%S%.3fGMT").to_string()
}

fn text(text: &str) -> Option<&str> {
    Some(text).filter(|text| !text.is_empty())
}

/// Spark leaves out what has no value.
fn without_nulls(mut object: Value) -> Value {
    object.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    object
}

pub(super) fn application(app: &Application, now_us: u64) -> Value {
    let epoch = |time_us| timestamp(app, time_us).as_millisecond();
    json!({
        "id": app.id,
        "name": app.name,
        "attempts": [{
            "startTime": time(app, 0),
            "endTime": app.ended_us.map_or_else(|| "1969-12-31T23:59:59.999GMT".to_owned(), |end| time(app, end)),
            "lastUpdated": time(app, now_us),
            "duration": app.ended_us.unwrap_or(now_us) / 1000,
            "sparkUser": app.user,
            "completed": app.ended_us.is_some(),
            "appSparkVersion": format!("firesteel-{}", app.release),
            "startTimeEpoch": app.started_ms,
            "endTimeEpoch": app.ended_us.map_or(-1, epoch),
            "lastUpdatedEpoch": epoch(now_us),
        }],
    })
}

pub(super) fn job(view: &View<'_>, job: &Job) -> Value {
    let (tasks, stages) = (view.history.tasks_of_job(job), view.history.stages_of_job(job));
    without_nulls(json!({
        "jobId": job.id,
        "name": site_text(job.action.as_ref()),
        "description": text(&job.description),
        "jobGroup": text(&job.group),
        "submissionTime": time(view.app, job.submitted_us),
        "completionTime": job.ended_us.map(|end| time(view.app, end)),
        "stageIds": Value::from_iter(job.stages.iter().rev().map(|stage| stage.id)),
        "status": match job.status() {
            Status::Running => "RUNNING",
            Status::Succeeded => "SUCCEEDED",
            Status::Failed | Status::Killed => "FAILED",
            Status::Unknown => "UNKNOWN",
        },
        "failureReason": text(&job.failure),
        "numTasks": tasks.total + tasks.skipped,
        "numActiveTasks": tasks.running,
        "numCompletedTasks": tasks.done,
        "numSkippedTasks": tasks.skipped,
        "numFailedTasks": tasks.failed,
        "numKilledTasks": tasks.killed,
        "numCompletedIndices": tasks.done,
        "numActiveStages": stages.running,
        "numCompletedStages": stages.done,
        "numSkippedStages": stages.skipped,
        "numFailedStages": stages.failed + stages.killed,
    }))
}

pub(super) fn stage(view: &View<'_>, attempt: &Attempt) -> Value {
    let stage = &attempt.stage;
    let status = match stage.status() {
        Status::Running => "ACTIVE",
        Status::Succeeded => "COMPLETE",
        Status::Failed | Status::Killed | Status::Unknown => "FAILED",
    };
    let mut json = stage_fields(stage, status);
    json["numCompletedIndices"] = attempt.progress().done.into();
    json["submissionTime"] = time(view.app, stage.submitted_us).into();
    json["firstTaskLaunchedTime"] =
        attempt.tasks().front().map(|task| time(view.app, task.launched_us)).into();
    json["completionTime"] = stage.ended_us.map(|end| time(view.app, end)).into();
    json["failureReason"] = text(&stage.failure).into();
    without_nulls(json)
}

/// Those that jobs name, and that are pending or were skipped.
pub(super) fn stages_without_attempt(view: &View<'_>) -> impl Iterator<Item = Value> {
    let planned = view
        .history
        .jobs
        .values()
        .flat_map(|job| job.stages.iter().map(move |stage| (stage.id, (job, stage))));
    let planned: BTreeMap<_, _> =
        planned.filter(|&(id, _)| view.history.attempts_at(id).next().is_none()).collect();
    planned.into_values().map(|(job, planned)| {
        let stage = Stage {
            id: planned.id,
            name: planned.name.clone(),
            partitions: planned.partitions,
            ..Stage::default()
        };
        stage_fields(&stage, if job.ended_us.is_none() && !planned.skipped { "PENDING" } else { "SKIPPED" })
    })
}

fn stage_fields(stage: &Stage, status: &str) -> Value {
    let totals = stage.totals.unwrap_or_default();
    let sums = totals.metrics.unwrap_or_default();
    json!({
        "status": status,
        "stageId": stage.id,
        "attemptId": stage.attempt,
        "name": site_text(stage.name.as_ref()),
        "numTasks": stage.partitions,
        "numActiveTasks": totals.running,
        "numCompleteTasks": totals.succeeded,
        "numFailedTasks": totals.failed,
        "numKilledTasks": totals.killed,
        "numCompletedIndices": 0,
        "executorRunTime": sums.run_us / 1000,
        "resultSize": sums.result_bytes,
        "diskBytesSpilled": sums.spilled_bytes,
        "inputBytes": sums.input_bytes,
        "inputRecords": sums.input_records,
        "outputBytes": sums.output_bytes,
        "outputRecords": sums.output_records,
        "shuffleFetchWaitTime": sums.shuffle_wait_us / 1000,
        "shuffleRemoteBytesRead": sums.shuffle_remote_bytes,
        "shuffleLocalBytesRead": local_bytes(&sums),
        "shuffleReadBytes": sums.shuffle_read_bytes,
        "shuffleReadRecords": sums.shuffle_read_records,
        "shuffleWriteBytes": sums.shuffle_write_bytes,
        "shuffleWriteRecords": sums.shuffle_write_records,
    })
}

fn local_bytes(metrics: &Metrics) -> u64 {
    metrics.shuffle_read_bytes.saturating_sub(metrics.shuffle_remote_bytes)
}

pub(super) fn task_status(task: &Task) -> &'static str {
    match task.status() {
        Status::Running => "RUNNING",
        Status::Succeeded => "SUCCESS",
        Status::Failed => "FAILED",
        Status::Killed => "KILLED",
        Status::Unknown => "UNKNOWN",
    }
}

/// `value` makes one measure into a number, or into its quantiles.
fn task_metrics(
    value: impl Fn(fn(&Metrics) -> u64) -> Value,
    records_read: &str,
    written: [&str; 2],
) -> Value {
    json!({
        "executorRunTime": value(|it| it.run_us / 1000),
        "resultSize": value(|it| it.result_bytes),
        "diskBytesSpilled": value(|it| it.spilled_bytes),
        "inputMetrics": { "bytesRead": value(|it| it.input_bytes), "recordsRead": value(|it| it.input_records) },
        "outputMetrics": { "bytesWritten": value(|it| it.output_bytes), "recordsWritten": value(|it| it.output_records) },
        "shuffleReadMetrics": {
            "fetchWaitTime": value(|it| it.shuffle_wait_us / 1000),
            "remoteBytesRead": value(|it| it.shuffle_remote_bytes),
            "localBytesRead": value(local_bytes),
            records_read: value(|it| it.shuffle_read_records),
        },
        "shuffleWriteMetrics": {
            written[0]: value(|it| it.shuffle_write_bytes),
            written[1]: value(|it| it.shuffle_write_records),
        },
    })
}

pub(super) fn task(view: &View<'_>, task: &Task) -> Value {
    let metrics = |metrics: Metrics| {
        task_metrics(|of| of(&metrics).into(), "recordsRead", ["bytesWritten", "recordsWritten"])
    };
    without_nulls(json!({
        "taskId": task.id,
        "index": task.partition,
        "partitionId": task.partition,
        "attempt": task.attempt,
        "launchTime": time(view.app, task.launched_us),
        "duration": view.history.task_duration_us(task) / 1000,
        "executorId": task.executor.to_string(),
        "host": view.history.executors.get(&task.executor).map(|executor| &executor.host),
        "status": task_status(task),
        "errorMessage": text(&task.failure),
        "taskMetrics": task.metrics.map(metrics),
    }))
}

pub(super) fn task_summary(attempt: &Attempt, shares: &[f64]) -> Value {
    let spread = |of: fn(&Metrics) -> u64| Value::from(quantiles(attempt, of, shares));
    let mut summary = task_metrics(spread, "readRecords", ["writeBytes", "writeRecords"]);
    summary["quantiles"] = shares.into();
    summary["shuffleReadMetrics"]["readBytes"] = spread(|it| it.shuffle_read_bytes);
    summary
}

/// On a cluster the driver comes first, as in Spark.
pub(super) fn executors(view: &View<'_>) -> impl Iterator<Item = Value> {
    let driver = (!view.is_local()).then(|| {
        let driver =
            Executor { id: u32::MAX, address: view.app.driver_address.clone(), ..Executor::default() };
        let mut json = executor(view, &driver);
        (json["id"], json["maxMemory"]) = ("driver".into(), 0.into());
        json
    });
    driver.into_iter().chain(view.history.executors.values().map(|it| executor(view, it)))
}

fn executor(view: &View<'_>, executor: &Executor) -> Value {
    let (totals, cached) = (executor.totals.unwrap_or_default(), cached_on(view.history, executor.id));
    let sums = totals.metrics.unwrap_or_default();
    let logs = view.worker_base(executor).map_or_else(
        || json!({}),
        |base| {
            let url = |stdout| Owner::Executor(&view.app.id, executor.id).log_url(&base, stdout);
            json!({ "stdout": url(true), "stderr": url(false) })
        },
    );
    without_nulls(json!({
        "id": executor.id.to_string(),
        "hostPort": text(&executor.address).unwrap_or(&executor.host),
        "isActive": executor.ended_us.is_none(),
        "rddBlocks": cached.blocks,
        "memoryUsed": cached.memory_bytes,
        "diskUsed": cached.disk_bytes,
        "totalCores": executor.cores,
        "maxTasks": executor.slots,
        "activeTasks": totals.running,
        "failedTasks": totals.failed,
        "completedTasks": totals.succeeded,
        "totalTasks": ([totals.running, totals.succeeded, totals.failed, totals.killed].map(u64::from).iter().sum::<u64>()),
        "totalDuration": sums.run_us / 1000,
        "totalInputBytes": sums.input_bytes,
        "totalShuffleRead": sums.shuffle_read_bytes,
        "totalShuffleWrite": sums.shuffle_write_bytes,
        "maxMemory": view.app.executor_memory_mb << 20,
        "addTime": time(view.app, executor.added_us),
        "removeTime": executor.ended_us.map(|end| time(view.app, end)),
        "removeReason": text(&executor.end_reason),
        "executorLogs": logs,
    }))
}

pub(super) fn cached(dataset: &CachedDataset) -> Value {
    let sum = footprint(dataset);
    json!({
        "id": dataset.id,
        "name": site_text(dataset.site.as_ref()),
        "numPartitions": dataset.partitions,
        "numCachedPartitions": dataset.cached_partitions,
        "storageLevel": dataset.storage_level,
        "memoryUsed": sum.memory_bytes,
        "diskUsed": sum.disk_bytes,
    })
}

pub(super) fn accumulator(accumulator: &Accumulator) -> Value {
    let name = text(&accumulator.name).map_or_else(|| site_text(accumulator.site.as_ref()), str::to_owned);
    json!({ "id": accumulator.id, "name": name, "value": accumulator.value })
}
