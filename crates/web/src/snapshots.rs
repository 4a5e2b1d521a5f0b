//! Asking a daemon's own loop what it holds.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Redirect;
use axum::routing::get;
use axum::{Json, Router};
use serde::Serialize;
use tokio::sync::{mpsc, oneshot};

/// Each item is a request that waits for a snapshot.
pub type SnapshotRequests<S> = mpsc::Receiver<oneshot::Sender<S>>;

/// The routes of `/json`, and the requests that the daemon must answer for them.
pub fn json_routes<S: Serialize + Send + 'static>() -> (Router, SnapshotRequests<S>) {
    let (daemon, requests) = mpsc::channel(1);
    let routes = Router::new()
        .route("/", get(async || Redirect::temporary("/json/")))
        .route("/json", get(json))
        .route("/json/", get(json))
        .with_state(daemon);
    (routes, requests)
}

async fn json<S>(State(daemon): State<mpsc::Sender<oneshot::Sender<S>>>) -> Result<Json<S>, StatusCode> {
    let (reply, snapshot) = oneshot::channel();
    daemon.send(reply).await.map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?;
    snapshot.await.map(Json).map_err(|_| StatusCode::SERVICE_UNAVAILABLE)
}
