//! An executor's or a driver's output, as a page or as text. The queries are Spark's.

use axum::response::{IntoResponse, Response};
use firesteel_rpc::proto::{LogPiece, LogRequest};
use maud::{Markup, html};
use serde::Deserialize;

use crate::Problem;
use crate::format::{bytes, count, in_url};
use crate::html::Page;

/// The most that one request gets.
pub const MAX_LOG_BYTES: u32 = 1 << 20;
const DEFAULT_BYTES: u32 = 100 << 10;

#[derive(Clone, Copy)]
pub(crate) enum Owner<'a> {
    Executor(&'a str, u32),
    Driver(&'a str),
}

impl Owner<'_> {
    fn query(self, stdout: bool) -> String {
        let stream = stream_name(stdout);
        match self {
            Self::Executor(app, id) => format!("?appId={}&executorId={id}&logType={stream}", in_url(app)),
            Self::Driver(id) => format!("?driverId={}&logType={stream}", in_url(id)),
        }
    }

    /// `base` leads to the worker's routes.
    pub(crate) fn log_url(self, base: &str, stdout: bool) -> String {
        format!("{base}/logPage/{}", self.query(stdout))
    }

    pub(crate) fn log_links(self, base: &str) -> Markup {
        html! { a href=(self.log_url(base, true)) { "stdout" } " · " a href=(self.log_url(base, false)) { "stderr" } }
    }
}

fn stream_name(stdout: bool) -> &'static str {
    if stdout { "stdout" } else { "stderr" }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct LogQuery {
    app_id: Option<String>,
    executor_id: Option<u32>,
    driver_id: Option<String>,
    log_type: Option<String>,
    offset: Option<u64>,
    byte_length: Option<u64>,
}

impl LogQuery {
    pub(super) fn request(self) -> Result<LogRequest, Problem> {
        let ((Some(owner_id), executor_id @ Some(_), None) | (None, executor_id @ None, Some(owner_id))) =
            (self.app_id, self.executor_id, self.driver_id)
        else {
            return Err(Problem::invalid("name a log by appId and executorId, or by driverId"));
        };
        let stdout = match self.log_type.as_deref() {
            Some("stdout") => true,
            Some("stderr") | None => false,
            Some(_) => return Err(Problem::invalid("the logType must be stdout or stderr")),
        };
        let length = self.byte_length.map_or(DEFAULT_BYTES, |length| length.min(MAX_LOG_BYTES.into()) as u32);
        Ok(LogRequest { owner_id, executor_id, stdout, offset: self.offset, length })
    }
}

/// The header lets a program go on from where it stopped.
pub(super) fn text(piece: LogPiece) -> Response {
    let next = (piece.offset + piece.data.len() as u64).to_string();
    ([("content-type", "text/plain; charset=utf-8"), ("firesteel-next-offset", &next)], piece.data)
        .into_response()
}

pub(super) fn page(request: &LogRequest, piece: &LogPiece, base: &str) -> Page {
    let (id, stream) = (request.owner_id.as_str(), stream_name(request.stdout));
    let (owner, title) = match request.executor_id {
        Some(executor) => (Owner::Executor(id, executor), format!("Executor {executor}: {stream}")),
        None => (Owner::Driver(id), format!("Driver: {stream}")),
    };
    let (own, start, end) =
        (owner.log_url(base, request.stdout), piece.offset, piece.offset + piece.data.len() as u64);
    let earlier = start.saturating_sub(DEFAULT_BYTES.into()).max(piece.first_offset).min(start);
    let follows = request.offset.is_none();
    let links = html! {
        p.pager {
            span { "Bytes " (count(start)) " to " (count(end)) " of " (bytes(piece.file_length)) }
            @if start > piece.first_offset {
                a href={ (own) "&offset=0" } { "Start" }
                a href={ (own) "&offset=" (earlier) "&byteLength=" (start - earlier) } { "Earlier" }
            }
            @if end < piece.file_length { a href={ (own) "&offset=" (end) } { "Later" } }
            @if follows { span { "Following the end" } } @else { a href=(own) { "Follow the end" } }
            a href=(owner.log_url(base, !request.stdout)) { (stream_name(!request.stdout)) }
            a href={ (base) "/log/" (owner.query(request.stdout)) "&byteLength=" (MAX_LOG_BYTES) } { "As text" }
        }
    };
    let content = html! {
        h1 { (title) }
        p.facts {
            @if request.executor_id.is_some() && !base.is_empty() { a.id href={ "/app/" (in_url(id)) "/executors/" } { (id) } }
            @else { code { (id) } }
        }
        (links)
        @if start == piece.first_offset && start > 0 { p.caption { "Earlier output is in numbered files on the worker." } }
        div.panel { pre.log {
            @if piece.file_length == 0 { span.faint { "Nothing has been written yet." } }
            (String::from_utf8_lossy(&piece.data))
        } }
        @if piece.data.len() > 2000 { (links) }
    };
    Page { banner: super::banner(id, base, false), title, live: follows, content }
}
