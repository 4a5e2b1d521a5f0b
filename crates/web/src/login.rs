//! Letting a browser keep a token.

use std::sync::Arc;

use axum::extract::{Form, Query, State};
use axum::http::StatusCode;
use axum::http::header::SET_COOKIE;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Extension, Router};
use maud::html;
use serde::Deserialize;

use crate::Access;
use crate::html::{Banner, Page};
use crate::server::Encrypted;

#[derive(Deserialize)]
struct Fields {
    #[serde(default)]
    token: String,
    #[serde(default)]
    next: String,
}

pub(crate) fn routes(access: Arc<Access>) -> Router {
    let ask = async |Query(fields): Query<Fields>| form(&fields.next, None);
    Router::new().route("/login", get(ask).post(admit)).with_state(access)
}

async fn admit(
    State(access): State<Arc<Access>>,
    Extension(Encrypted(encrypted)): Extension<Encrypted>,
    Form(Fields { token, next }): Form<Fields>,
) -> Response {
    let Some(cookie) = access.cookie_for(token.trim()) else {
        let complaint = "That token has expired, or is not one of this cluster.";
        return (StatusCode::UNAUTHORIZED, form(&next, Some(complaint))).into_response();
    };
    let cookie =
        format!("{cookie}; Path=/; HttpOnly; SameSite=Strict{}", if encrypted { "; Secure" } else { "" });
    ([(SET_COOKIE, cookie)], Redirect::to(own_path(&next))).into_response()
}

/// A browser reads `//name` and `/\name` as another site.
fn own_path(next: &str) -> &str {
    let is_plain = next.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    if is_plain && next.starts_with('/') && !next.starts_with("//") { next } else { "/" }
}

fn form(next: &str, complaint: Option<&str>) -> Page {
    let content = html! {
        h1 { "Sign in" }
        p.prose {
            "Logs, settings and killing need a token. Print one with " code { "firesteel-master --print-token" }
            " on a host that has the cluster's credential."
        }
        form.login method="post" action="/login" {
            input type="hidden" name="next" value=(next);
            input type="password" name="token" placeholder="Token" aria-label="Token" autocomplete="off" required autofocus;
            button { "Sign in" }
        }
        @if let Some(complaint) = complaint { p.notice.bad.prose { (complaint) } }
    };
    Page { banner: Banner::default(), title: "Sign in".to_owned(), live: false, content }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signing_in_never_leads_to_another_site() {
        assert_eq!(own_path("/app/x/?id=1"), "/app/x/?id=1");
        for next in
            ["", "//other.test", "/\\other.test", "/\t/other.test", "https://other.test", "/a\r\nb: c"]
        {
            assert_eq!(own_path(next), "/", "{next:?}");
        }
    }
}
