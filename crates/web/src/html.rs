//! The frame of every page, and the parts that several have.

use std::ops::Range;

use axum::response::{Html, IntoResponse, Response};
use maud::{DOCTYPE, Markup, Render, html};

use crate::format::count;

const ROWS_PER_PAGE: usize = 100;

/// What stands above a page.
#[derive(Clone, Debug, Default)]
pub(crate) struct Banner {
    /// Whose page it is.
    pub subject: String,
    /// Label, address, and whether it is the present one.
    pub tabs: Vec<(&'static str, String, bool)>,
}

pub(crate) struct Page {
    pub banner: Banner,
    pub title: String,
    /// It may yet change.
    pub live: bool,
    pub content: Markup,
}

impl IntoResponse for Page {
    fn into_response(self) -> Response {
        let Banner { subject, tabs } = &self.banner;
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (self.title) @if !subject.is_empty() { " · " (subject) } " · Firesteel" }
                    link rel="stylesheet" href="/static/style.css";
                    link rel="icon" href="/static/icon.svg";
                    script defer src="/static/live.js" {}
                }
                body {
                    p #stale .notice.bad hidden role="status" { "This page is out of date: its server does not answer." }
                    header { div {
                        a.brand href="/" { img src="/static/icon.svg" width="20" height="20" alt=""; "Firesteel" }
                        span.subject { (subject) }
                        nav { @for (label, address, is_present) in tabs {
                            a href=(address) aria-current=[is_present.then_some("page")] { (label) }
                        } }
                    } }
                    main data-live[self.live] { (self.content) }
                }
            }
        };
        Html(page.into_string()).into_response()
    }
}

/// The class that gives a state its colour.
pub(crate) fn tone(state: &str) -> &'static str {
    match state {
        "ALIVE" | "FINISHED" | "SUCCEEDED" | "CACHED" => "good",
        "RUNNING" | "LAUNCHING" => "busy",
        "FAILED" | "ERROR" | "DEAD" | "LOST" | "DISCONNECTED" => "bad",
        "WAITING" | "SUBMITTED" | "RELAUNCHING" | "RECOVERING" | "UNKNOWN" | "DECOMMISSIONED" => "wait",
        _ => "idle",
    }
}

pub(crate) fn badge(state: &str) -> Markup {
    html! { span class={ "badge " (tone(state)) } { (state) } }
}

/// Parts of `total` from the left, each with its tone. A picture, since pages may have no inline style.
pub(crate) fn bar(total: u64, parts: &[(u64, &str)]) -> Markup {
    let percent = |amount: u64| format!("{:.1}%", 100.0 * amount as f64 / total.max(1) as f64);
    let placed = parts
        .iter()
        .scan(0, |start, &(amount, tone)| Some((std::mem::replace(start, *start + amount), amount, tone)));
    html! {
        svg.bar aria-hidden="true" { @for (start, amount, tone) in placed {
            rect class=(tone) x=(percent(start)) width=(percent(amount)) height="100%" {}
        } }
    }
}

pub(crate) fn tile(label: &str, figure: impl Render, detail: impl Render) -> Markup {
    html! { div.tile { span { (label) } b { (figure) } " " small { (detail) } } }
}

pub(crate) fn usage_tile(label: &str, used: u64, total: u64, show: fn(u64) -> String) -> Markup {
    tile(label, show(used), html! { "of " (show(total)) (bar(total, &[(used, "busy")])) })
}

/// A table under a heading, or `when_empty` in its place.
pub(crate) fn section(heading: &str, rows: usize, when_empty: impl Render, table: Markup) -> Markup {
    html! {
        section {
            h2 { (heading) @if rows > 0 { small { (count(rows as u64)) } } }
            @if rows == 0 { p.empty { (when_empty) } } @else { div.panel { table { (table) } } }
        }
    }
}

/// One page of a long table.
#[derive(Clone, Copy)]
pub(crate) struct Pager {
    /// From 1.
    page: usize,
    pages: usize,
    total: usize,
}

impl Pager {
    pub(crate) fn new(asked: Option<usize>, total: usize) -> Self {
        let pages = total.div_ceil(ROWS_PER_PAGE).max(1);
        Self { page: asked.unwrap_or(1).clamp(1, pages), pages, total }
    }

    pub(crate) fn rows(&self) -> Range<usize> {
        (self.page - 1) * ROWS_PER_PAGE..self.total.min(self.page * ROWS_PER_PAGE)
    }

    pub(crate) fn of<I: Iterator>(&self, all: I) -> impl Iterator<Item = I::Item> + use<I> {
        all.skip(self.rows().start).take(ROWS_PER_PAGE)
    }

    /// A page's address is `prefix` and its number.
    pub(crate) fn links(&self, prefix: &str) -> Markup {
        let (rows, Self { page, pages, total }) = (self.rows(), *self);
        let targets = [("First", 1), ("Previous", page - 1), ("Next", page + 1), ("Last", pages)];
        html! {
            @if pages > 1 { p.pager {
                span { (count(rows.start as u64 + 1)) " to " (count(rows.end as u64)) " of " (count(total as u64)) }
                @for (label, target) in targets {
                    @if target != page && (1..=pages).contains(&target) { a href={ (prefix) (target) } { (label) } }
                    @else { span { (label) } }
                }
            } }
        }
    }
}
