//! Serving HTTP, with every request checked before it reaches a handler.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::http::{HeaderName, HeaderValue, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json, Router};
use firesteel_rpc::{Listener, Wire};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use serde_json::json;
use tokio_stream::StreamExt;
use tower::ServiceExt;

use crate::access::{Access, Clearance, Refusal, check_origin};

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

/// A process's routes, by what it takes to use them.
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

/// Serves until the future is dropped.
pub async fn serve(listener: Listener, access: Access, routes: Routes) -> Infallible {
    let guard = |router: Router| {
        if router.has_routes() { router.route_layer(middleware::from_fn(require_clearance)) } else { router }
    };
    let state = if access.restricted { guard(routes.state) } else { routes.state };
    let (router, access) = (routes.public.merge(state).merge(guard(routes.guarded)), Arc::new(access));
    let mut connections = listener.web_connections();
    while let Some(wire) = connections.next().await {
        tokio::spawn(converse(wire, access.clone(), router.clone()));
    }
    std::future::pending().await
}

async fn converse(wire: Wire, access: Arc<Access>, router: Router) {
    let certified = wire.is_authenticated();
    let service = hyper::service::service_fn(|request: Request<Incoming>| {
        let clearance = access.clear(request.headers(), certified);
        respond(router.clone(), request.map(Body::new), clearance)
    });
    let mut server = http1::Builder::new();
    server.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(MAX_HEADER_BYTES);
    // A client that goes away, or speaks nonsense, is its own affair.
    let _ = server.serve_connection(TokioIo::new(wire), service).await;
}

async fn respond(router: Router, mut request: Request, clearance: Clearance) -> Result<Response, Infallible> {
    request.extensions_mut().insert(clearance);
    let mut response = match check_origin(request.method(), request.headers()) {
        Ok(()) => router.oneshot(request).await?,
        Err(refusal) => refusal.into_response(),
    };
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
) -> Response {
    match clearance.0 {
        Ok(()) => next.run(request).await,
        Err(refusal) => refusal.into_response(),
    }
}

/// In the shape of Spark's REST errors.
impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let body = json!({ "action": "ErrorResponse", "success": false, "message": self.to_string() });
        (self.status(), [(header::WWW_AUTHENTICATE, "Bearer")], Json(body)).into_response()
    }
}
