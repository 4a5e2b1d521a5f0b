//! `/api/v1/applications`, with Spark's routes. What is not measured here, such as a JVM's time, is left out.

mod json;
mod streaming;

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::routing::get;
use axum::{Extension, Json, Router};
use firesteel_history::{Attempt, Task};
use firesteel_rpc::RELEASE;
use serde_json::{Value, json};

use super::view::View;
use super::{Applications, Shared, jobs, stage};
use crate::{Clearance, Problem};

/// In one answer.
const MAX_TASKS: usize = 10_000;
const DEFAULT_TASKS: usize = 20;
const MAX_QUANTILES: usize = 1000;

/// Of applications, jobs, stages and tasks.
const STATUSES: &str =
    "running, completed, succeeded, failed, unknown, active, complete, pending, skipped, success, killed";

/// A key may be repeated.
struct Parameters(Vec<(String, String)>);

impl Parameters {
    fn new(query: Vec<(String, String)>) -> Result<Self, Problem> {
        let is_known = |status: &str| STATUSES.split(", ").any(|known| known.eq_ignore_ascii_case(status));
        match query.iter().find(|(key, status)| key == "status" && !is_known(status)) {
            Some((_, status)) => {
                Err(Problem::invalid(format!("there is no status `{status:.64}`: there are {STATUSES}")))
            }
            None => Ok(Self(query)),
        }
    }

    fn get<T: std::str::FromStr>(&self, name: &str, default: T) -> Result<T, Problem> {
        self.0.iter().find(|(key, _)| key == name).map_or(Ok(default), |(_, text)| parse(name, text))
    }

    /// Keeps what has one of the statuses that are asked for, if any is.
    fn by_status(&self, items: impl Iterator<Item = Value>) -> impl Iterator<Item = Value> {
        items.filter(|item| self.admits(item["status"].as_str().unwrap_or_default()))
    }

    fn admits(&self, status: &str) -> bool {
        let mut wanted = self.0.iter().filter(|(key, _)| key == "status").peekable();
        wanted.peek().is_none() || wanted.any(|(_, wanted)| wanted.eq_ignore_ascii_case(status))
    }
}

fn parse<T: std::str::FromStr>(what: &str, text: &str) -> Result<T, Problem> {
    text.parse().map_err(|_| Problem::invalid(format!("`{text:.64}` is no value for the {what}")))
}

pub(super) fn routes() -> Router<Arc<dyn Applications>> {
    Router::new()
        .route("/api/v1/version", get(async || Json(json!({ "spark": format!("firesteel-{RELEASE}") }))))
        .route("/api/v1/applications", get(list))
        .route("/api/v1/applications/{*path}", get(one))
}

async fn list(
    State(applications): Shared,
    Query(query): Query<Vec<(String, String)>>,
) -> Result<Json<Value>, Problem> {
    let (parameters, all) = (Parameters::new(query)?, applications.list().await?);
    let wanted = all
        .iter()
        .filter(|(app, _)| parameters.admits(if app.ended_us.is_some() { "completed" } else { "running" }));
    Ok(Json(
        wanted
            .take(parameters.get("limit", usize::MAX)?)
            .map(|(app, now_us)| json::application(app, *now_us))
            .collect(),
    ))
}

async fn one(
    State(applications): Shared,
    Path(path): Path<String>,
    Extension(clearance): Extension<Clearance>,
    Query(query): Query<Vec<(String, String)>>,
) -> Result<Json<Value>, Problem> {
    let (id, rest) = path.split_once('/').unwrap_or((&path, ""));
    let segments: Vec<_> = rest.split('/').filter(|segment| !segment.is_empty()).collect();
    let history = applications.history(id).await?;
    let history = history.lock();
    // As on the driver, since a program needs whole URLs.
    answer(&View::new(&history, false, clearance), &segments, &Parameters::new(query)?).map(Json)
}

fn answer(view: &View<'_>, path: &[&str], parameters: &Parameters) -> Result<Value, Problem> {
    let history = view.history;
    let attempt = |id, number| stage::find(view, parse("stage id", id)?, Some(parse("attempt", number)?));
    let detailed = |attempt: &Attempt| {
        let mut stage = json::stage(view, attempt);
        if parameters.get("details", true)? {
            let tasks = attempt.tasks().iter().take(MAX_TASKS);
            stage["tasks"] = tasks.map(|task| (task.id.to_string(), json::task(view, task))).collect();
        }
        Ok::<_, Problem>(stage)
    };
    Ok(match *path {
        [] => json::application(view.app, history.now_us),
        ["jobs"] => {
            parameters.by_status(history.jobs.values().rev().map(|job| json::job(view, job))).collect()
        }
        ["jobs", id] => json::job(view, jobs::find(view, parse("job id", id)?)?),
        ["stages"] => {
            let mut stages: Vec<_> =
                history.attempts.values().map(|attempt| json::stage(view, attempt)).collect();
            stages.extend(json::stages_without_attempt(view));
            stages.sort_by_key(|stage| stage["stageId"].as_u64());
            parameters.by_status(stages.into_iter().rev()).collect()
        }
        ["stages", id] => {
            let id: u32 = parse("stage id", id)?;
            let mut stages = history.attempts_at(id).map(detailed).collect::<Result<Vec<_>, _>>()?;
            stages.extend(json::stages_without_attempt(view).filter(|stage| stage["stageId"] == id));
            if stages.is_empty() {
                stage::find(view, id, None)?;
            }
            stages.into()
        }
        ["stages", id, number] => detailed(attempt(id, number)?)?,
        ["stages", id, number, "taskList"] => task_list(view, attempt(id, number)?, parameters)?,
        ["stages", id, number, "taskSummary"] => {
            json::task_summary(attempt(id, number)?, &shares(parameters)?)
        }
        ["executors"] => json::executors(view).filter(|executor| executor["isActive"] == true).collect(),
        ["allexecutors"] => json::executors(view).collect(),
        ["storage", "rdd"] => history.cached.values().filter(|it| !it.released).map(json::cached).collect(),
        ["storage", "rdd", id] => {
            let dataset = history.cached.get(&parse("dataset id", id)?).filter(|it| !it.released);
            json::cached(dataset.ok_or_else(|| Problem::not_found(format!("dataset {id} is not cached")))?)
        }
        ["accumulators"] => history.accumulators.values().map(json::accumulator).collect(),
        ["streaming", "statistics"] => streaming::statistics(view)?,
        ["streaming", "batches"] => history.batches.values().rev().map(streaming::batch).collect(),
        ["environment"] => {
            view.clearance.require()?;
            json!({ "sparkProperties": view.app.settings.iter().collect::<Vec<_>>() })
        }
        _ => {
            return Err(Problem::not_found(
                "an application has jobs, stages, executors, allexecutors, storage/rdd, accumulators, environment, \
                 streaming/statistics and streaming/batches",
            ));
        }
    })
}

fn task_list(view: &View<'_>, attempt: &Attempt, parameters: &Parameters) -> Result<Value, Problem> {
    let length = parameters.get("length", DEFAULT_TASKS)?;
    let mut tasks: Vec<_> =
        attempt.tasks().iter().filter(|task| parameters.admits(json::task_status(task))).collect();
    let run_us = |task: &&Task| task.metrics.unwrap_or_default().run_us;
    match parameters.get("sortBy", "id".to_owned())?.to_lowercase().as_str() {
        "id" => {}
        "runtime" | "increasing_runtime" => tasks.sort_by_key(run_us),
        "-runtime" | "decreasing_runtime" => tasks.sort_by_key(|task| !run_us(task)),
        _ => return Err(Problem::invalid("sortBy must be id, runtime or -runtime")),
    }
    let page = tasks.into_iter().skip(parameters.get("offset", 0)?).take(length);
    if page.len() > MAX_TASKS {
        return Err(Problem::invalid(format!(
            "one answer has at most {MAX_TASKS} tasks: page with offset and length"
        )));
    }
    Ok(page.map(|task| json::task(view, task)).collect())
}

fn shares(parameters: &Parameters) -> Result<Vec<f64>, Problem> {
    let text = parameters.get("quantiles", "0.05,0.25,0.5,0.75,0.95".to_owned())?;
    let shares =
        text.split(',').map(|share| share.trim().parse().ok().filter(|share| (0.0..=1.0).contains(share)));
    shares.collect::<Option<Vec<_>>>().filter(|shares| shares.len() <= MAX_QUANTILES).ok_or_else(|| {
        Problem::invalid(format!(
            "the quantiles must be at most {MAX_QUANTILES} numbers from 0 to 1, with commas between"
        ))
    })
}
