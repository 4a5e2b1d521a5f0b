//! A request that cannot be served.

use axum::Json;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use maud::html;
use serde_json::json;

use crate::format::sentence;
use crate::html::{Banner, Page};

#[derive(Clone, Debug)]
pub struct Problem {
    pub(crate) status: StatusCode,
    message: String,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub fn not_found(message: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, message)
    }

    pub fn unavailable(message: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, message)
    }

    /// For a browser, in place of the JSON.
    pub(crate) fn into_page(self) -> Response {
        let title = self.status.canonical_reason().unwrap_or("Error");
        let content = html! { h1 { (title) } p.prose { (sentence(&self.message)) } p { a href="/" { "Back to the start" } } };
        (self.status, Page { banner: Banner::default(), title: title.to_owned(), live: false, content })
            .into_response()
    }
}

impl From<tonic::Status> for Problem {
    fn from(status: tonic::Status) -> Self {
        match status.code() {
            tonic::Code::InvalidArgument => Self::invalid(status.message()),
            tonic::Code::NotFound => Self::not_found(status.message()),
            _ => Self::unavailable(firesteel_rpc::root_cause(&status)),
        }
    }
}

impl From<Problem> for tonic::Status {
    fn from(problem: Problem) -> Self {
        match problem.status {
            StatusCode::BAD_REQUEST => Self::invalid_argument(problem.message),
            StatusCode::NOT_FOUND => Self::not_found(problem.message),
            _ => Self::unavailable(problem.message),
        }
    }
}

/// In the shape of Spark's REST errors.
impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let body = json!({ "action": "ErrorResponse", "success": false, "message": self.message });
        let challenge =
            (self.status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        let mut response = (self.status, challenge, Json(body)).into_response();
        response.extensions_mut().insert(self);
        response
    }
}
