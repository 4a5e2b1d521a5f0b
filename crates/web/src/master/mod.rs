//! The master's routes, which also lead to those of its workers and applications.

mod json;
mod metrics;
mod page;
pub(crate) mod snapshot;
mod table;

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::response::Redirect;
use axum::routing::{get, post};
use axum::{Form, Json, Router};
use serde::Deserialize;
use serde_json::json;
pub use table::{one_application, tables};

use crate::application::{self, Applications};
use crate::format::in_url;
use crate::worker::{self, Workers};
use crate::{MasterSnapshot, Problem, Routes};

#[tonic::async_trait]
pub trait Master: Workers + Applications {
    async fn snapshot(&self) -> Result<MasterSnapshot, Problem>;

    /// Also lists as completed the applications of which only the history is left.
    async fn snapshot_with_archive(&self) -> Result<MasterSnapshot, Problem>;

    /// An application or a driver.
    async fn kill(&self, id: String) -> Result<(), Problem>;

    /// `spark.ui.killEnabled`
    fn offers_kill(&self) -> bool;
}

type Shared = State<Arc<dyn Master>>;

#[derive(Deserialize)]
struct Named {
    #[serde(alias = "appId")]
    id: String,
}

pub fn routes(master: Arc<dyn Master>) -> Routes {
    let json = get(async |State(master): Shared| master.snapshot().await.map(Json));
    let to_application = |id: &str| Redirect::temporary(&format!("/app/{}/jobs/", in_url(id)));
    let from_path = get(async move |Path(id): Path<String>| to_application(&id));
    let state = Router::new()
        .route("/", get(front_page))
        .route("/json", json)
        .route(
            "/metrics",
            get(async |State(master): Shared| master.snapshot().await.map(|it| metrics::of(&it))),
        )
        .route("/app", get(async move |Query(app): Query<Named>| to_application(&app.id)))
        .route("/history/{id}", from_path.clone())
        .route("/history/{id}/jobs", from_path.clone())
        .route("/app/{id}", from_path);
    let health =
        async |State(master): Shared| master.snapshot().await.map(|it| Json(json!({ "status": it.state })));
    let guarded = Router::new().route("/app/kill", post(kill)).route("/driver/kill", post(kill));
    let own = Routes {
        public: Router::new().route("/health", get(health)).with_state(master.clone()),
        state: state.with_state(master.clone()),
        guarded: guarded.with_state(master.clone()),
    };
    own.merge(worker::routes_on_master(master.clone())).merge(application::routes_on_master(master))
}

async fn front_page(
    State(master): Shared,
    Query(pages): Query<page::Pages>,
) -> Result<crate::html::Page, Problem> {
    Ok(page::render(&master.snapshot_with_archive().await?, pages, master.offers_kill()))
}

async fn kill(State(master): Shared, Form(victim): Form<Named>) -> Result<Redirect, Problem> {
    if !master.offers_kill() {
        return Err(Problem::invalid("killing from these pages is turned off (spark.ui.killEnabled)"));
    }
    master.kill(victim.id).await.map(|()| Redirect::to("/"))
}
