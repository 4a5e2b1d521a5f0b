//! The style sheet, the script and the icon, which are part of the binary.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

pub(crate) fn routes() -> Router {
    let file =
        |kind: &'static str, content: &'static str| get(async move || ([(CONTENT_TYPE, kind)], content));
    Router::new()
        .route("/static/style.css", file("text/css; charset=utf-8", include_str!("../assets/style.css")))
        .route("/static/live.js", file("text/javascript; charset=utf-8", include_str!("../assets/live.js")))
        .route("/static/icon.svg", file("image/svg+xml", include_str!("../assets/icon.svg")))
}
