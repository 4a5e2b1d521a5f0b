//! Serving HTTP, with every request checked before it reaches a handler.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::http::{HeaderName, HeaderValue, Method, StatusCode, Uri, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Redirect, Response};
use axum::{Extension, Router};
use firesteel_rpc::{Listener, Wire};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio_stream::StreamExt;
use tower::ServiceExt;

use crate::access::{Access, Clearance, check_origin};
use crate::format::in_url;
use crate::{Problem, assets, login};

/// Also ends a connection that is idle for this long.
const HEADER_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_HEADER_BYTES: usize = 64 << 10;

/// No other site may frame a page, which could trick the operator into a click.
const PROTECTIONS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    ),
    (header::X_FRAME_OPTIONS, "DENY"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
];

/// A process's routes, by what it takes to use them. No path but `/` ends in a slash.
#[derive(Clone, Debug, Default)]
pub struct Routes {
    /// For everyone, always.
    pub public: Router,
    /// For everyone, unless `firesteel.ui.restricted` is set.
    pub state: Router,
    /// Only with a [`Clearance`].
    pub guarded: Router,
}

impl Routes {
    #[must_use]
    pub fn merge(self, other: Self) -> Self {
        Self {
            public: self.public.merge(other.public),
            state: self.state.merge(other.state),
            guarded: self.guarded.merge(other.guarded),
        }
    }
}

/// Whether a request has come over TLS.
#[derive(Clone, Copy)]
pub(crate) struct Encrypted(pub bool);

/// Serves until the future is dropped. `routes` is called at the first connection, which most drivers never get.
pub async fn serve(listener: Listener, access: Access, routes: impl Fn() -> Routes) -> Infallible {
    let (access, mut router) = (Arc::new(access), None);
    let mut connections = listener.web_connections();
    while let Some(wire) = connections.next().await {
        let router = router.get_or_insert_with(|| assemble(routes(), &access));
        tokio::spawn(converse(wire, access.clone(), router.clone()));
    }
    std::future::pending().await
}

fn assemble(routes: Routes, access: &Arc<Access>) -> Router {
    let guard = |router: Router| {
        if router.has_routes() { router.route_layer(middleware::from_fn(require_clearance)) } else { router }
    };
    let state = if access.restricted { guard(routes.state) } else { routes.state };
    let common = assets::routes().merge(login::routes(access.clone()));
    let unknown = async |uri: Uri| Problem::not_found(format!("there is nothing at {}", uri.path()));
    common.merge(routes.public).merge(state).merge(guard(routes.guarded)).fallback(unknown)
}

async fn converse(wire: Wire, access: Arc<Access>, router: Router) {
    let (certified, encrypted) = (wire.is_authenticated(), Encrypted(wire.is_encrypted()));
    let service = hyper::service::service_fn(|mut request: Request<Incoming>| {
        let clearance = access.clear(request.headers(), certified);
        request.extensions_mut().insert(clearance);
        request.extensions_mut().insert(encrypted);
        respond(router.clone(), request.map(Body::new))
    });
    let mut server = http1::Builder::new();
    server.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(MAX_HEADER_BYTES);
    // A client that goes away, or speaks nonsense, is its own affair.
    let _ = server.serve_connection(TokioIo::new(wire), service).await;
}

/// Spark's paths end in a slash, and people leave it out.
fn without_last_slash(uri: &Uri) -> Option<Uri> {
    let path = uri.path().strip_suffix('/').filter(|path| !path.is_empty())?;
    uri.query().map_or_else(|| path.to_owned(), |query| format!("{path}?{query}")).parse().ok()
}

async fn respond(router: Router, mut request: Request) -> Result<Response, Infallible> {
    let accepted = request.headers().get(header::ACCEPT).and_then(|value| value.to_str().ok());
    let is_browser = accepted.is_some_and(|kinds| kinds.contains("text/html"));
    let way_back = request.uri().path_and_query().filter(|_| request.method() == Method::GET).cloned();
    if let Some(uri) = without_last_slash(request.uri()) {
        *request.uri_mut() = uri;
    }
    let mut response = match check_origin(request.method(), request.headers()) {
        Ok(()) => router.oneshot(request).await?,
        Err(refusal) => Problem::from(refusal).into_response(),
    };
    if is_browser && let Some(problem) = response.extensions_mut().remove::<Problem>() {
        response = if problem.status == StatusCode::UNAUTHORIZED {
            let next = way_back.as_ref().map_or("/", |path| path.as_str());
            Redirect::to(&format!("/login?next={}", in_url(next))).into_response()
        } else {
            problem.into_page()
        };
    }
    for (name, value) in PROTECTIONS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response.headers_mut().entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    Ok(response)
}

async fn require_clearance(
    Extension(clearance): Extension<Clearance>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    clearance.require()?;
    Ok(next.run(request).await)
}
