//! An application's routes: on its driver's own port, and under `/app/ID` on the master's.

mod advice;
mod api;
mod dag;
mod jobs;
mod resources;
mod stage;
mod stages;
mod statistics;
mod streaming;
mod timeline;
mod view;

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::response::Redirect;
use axum::routing::get;
use axum::{Extension, Router};
use firesteel_history::{Application, History};
use parking_lot::Mutex;

use self::view::{Parameters, View};
use crate::html::Page;
use crate::{Clearance, Problem, Routes};

#[tonic::async_trait]
pub trait Applications: Send + Sync + 'static {
    /// Newest first, each with its clock. Their settings do not matter.
    async fn list(&self) -> Result<Vec<(Application, u64)>, Problem>;

    /// A driver takes an empty `id` for its own.
    async fn history(&self, id: &str) -> Result<Arc<Mutex<History>>, Problem>;
}

type Shared = State<Arc<dyn Applications>>;
type Render = fn(&View<'_>, &Parameters) -> Result<Page, Problem>;

/// At Spark's paths.
const PAGES: [(&str, Render); 9] = [
    ("jobs", jobs::list),
    ("jobs/job", jobs::one),
    ("stages", stages::list),
    ("stages/stage", stage::page),
    ("storage", resources::storage),
    ("executors", resources::executors),
    ("accumulators", resources::accumulators),
    ("environment", resources::settings),
    ("streaming", streaming::page),
];

pub fn routes(application: Arc<dyn Applications>) -> Routes {
    let start = Router::new().route("/", get(async || Redirect::temporary("/jobs/")));
    Routes { state: start, ..Routes::default() }.merge(routes_under("", application))
}

pub(crate) fn routes_on_master(applications: Arc<dyn Applications>) -> Routes {
    routes_under("/app/{id}", applications)
}

fn routes_under(base: &str, applications: Arc<dyn Applications>) -> Routes {
    let mut router = api::routes();
    for (path, render) in PAGES {
        let page = get(
            async move |State(applications): Shared,
                        id: Option<Path<String>>,
                        Extension(clearance): Extension<Clearance>,
                        Query(parameters): Query<Parameters>| {
                let history = applications.history(id.as_ref().map_or("", |id| id)).await?;
                let history = history.lock();
                render(&View::new(&history, id.is_some(), clearance), &parameters)
            },
        );
        router = router.route(&format!("{base}/{path}"), page);
    }
    Routes { state: router.with_state(applications), ..Routes::default() }
}
