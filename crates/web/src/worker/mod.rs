//! A worker's routes, on its own port and under `/worker/ID` on the master's.

mod json;
mod log;
mod page;

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use firesteel_rpc::proto::{LogPiece, LogRequest, WorkerSnapshot};
pub use log::MAX_LOG_BYTES;
pub(crate) use log::Owner;
use serde_json::json;

use self::log::LogQuery;
use crate::format::in_url;
use crate::html::Banner;
use crate::{Problem, Routes};

/// A worker ignores the `id`, and answers for itself.
#[tonic::async_trait]
pub trait Workers: Send + Sync + 'static {
    async fn describe(&self, id: &str) -> Result<WorkerSnapshot, Problem>;

    async fn read_log(&self, id: &str, request: LogRequest) -> Result<LogPiece, Problem>;
}

type Shared = State<Arc<dyn Workers>>;
/// Absent on the worker's own port.
type Id = Option<Path<String>>;

pub fn routes(worker: Arc<dyn Workers>) -> Routes {
    let health = async |State(worker): Shared| {
        let worker = worker.describe("").await?;
        let status = if worker.attached { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
        Ok::<_, Problem>((status, Json(json!({ "status": state_name(&worker) }))))
    };
    let public = Router::new().route("/health", get(health)).with_state(worker.clone());
    Routes { public, ..routes_under("", worker) }
}

pub(crate) fn routes_on_master(workers: Arc<dyn Workers>) -> Routes {
    routes_under("/worker/{id}", workers)
}

pub(crate) fn base_on_master(id: &str) -> String {
    format!("/worker/{}", in_url(id))
}

fn routes_under(base: &str, workers: Arc<dyn Workers>) -> Routes {
    let describe = async |State(workers): Shared, id: &Id| workers.describe(name(id)).await;
    let json = get(async move |workers: Shared, id: Id| {
        describe(workers, &id).await.map(|it| Json(json::json(&it)))
    });
    let metrics =
        async move |workers: Shared, id: Id| describe(workers, &id).await.map(|it| json::metrics(&it));
    let page = async move |workers: Shared, id: Id, Query(pages): Query<page::Pages>| {
        describe(workers, &id).await.map(|worker| page::render(&worker, &base_of(&id), pages))
    };
    let log_text = async |State(workers): Shared, id: Id, Query(query): Query<LogQuery>| {
        workers.read_log(name(&id), query.request()?).await.map(log::text)
    };
    let log_page = async |State(workers): Shared, id: Id, Query(query): Query<LogQuery>| {
        let request = query.request()?;
        workers
            .read_log(name(&id), request.clone())
            .await
            .map(|piece| log::page(&request, &piece, &base_of(&id)))
    };
    let state = Router::new()
        .route(if base.is_empty() { "/" } else { base }, get(page))
        .route(&format!("{base}/json"), json)
        .route(&format!("{base}/metrics"), get(metrics));
    let guarded = Router::new()
        .route(&format!("{base}/log"), get(log_text))
        .route(&format!("{base}/logPage"), get(log_page));
    Routes {
        state: state.with_state(workers.clone()),
        guarded: guarded.with_state(workers),
        ..Routes::default()
    }
}

fn name(id: &Id) -> &str {
    id.as_ref().map_or("", |id| id)
}

fn base_of(id: &Id) -> String {
    id.as_ref().map(|id| base_on_master(id)).unwrap_or_default()
}

fn banner(subject: &str, base: &str, is_front: bool) -> Banner {
    let cluster = (!base.is_empty()).then(|| ("Cluster", "/".to_owned(), false));
    let own = [("Worker", "/", is_front), ("JSON", "/json/", false), ("Metrics", "/metrics", false)];
    let own = own.map(|(label, path, is_present)| (label, format!("{base}{path}"), is_present));
    Banner { subject: subject.to_owned(), tabs: cluster.into_iter().chain(own).collect() }
}

fn state_name(worker: &WorkerSnapshot) -> &'static str {
    match (worker.attached, worker.decommissioned) {
        (false, _) => "DISCONNECTED",
        (true, true) => "DECOMMISSIONED",
        (true, false) => "ALIVE",
    }
}

fn cores_used(worker: &WorkerSnapshot) -> u64 {
    let executors = worker.executors.iter().map(|executor| executor.cores);
    executors.chain(worker.drivers.iter().map(|driver| driver.cores)).map(u64::from).sum()
}

fn memory_used_mb(worker: &WorkerSnapshot) -> u64 {
    let executors = worker.executors.iter().map(|executor| executor.memory_mb);
    executors.chain(worker.drivers.iter().map(|driver| driver.memory_mb)).sum()
}
