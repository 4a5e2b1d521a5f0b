//! What all of an application's pages share.

use firesteel_history::{Application, AttemptId, Executor, History, Progress, Site, Status};
use jiff::Timestamp;
use maud::{Markup, html};
use serde::Deserialize;

use crate::Clearance;
use crate::format::{bytes, count, counted, date, duration, in_url, sentence};
use crate::html::{Banner, Page, bar};
use crate::worker::base_on_master;

#[derive(Default, Deserialize)]
pub(super) struct Parameters {
    pub id: Option<u32>,
    pub attempt: Option<u32>,
    pub page: Option<usize>,
    /// A column, after `-` for descending order.
    pub sort: Option<String>,
}

pub(super) struct View<'a> {
    pub history: &'a History,
    pub app: &'a Application,
    pub clearance: Clearance,
    /// Before the path of each of the application's pages.
    pub base: String,
    /// Before the path of each of the master's.
    master: &'a str,
}

impl<'a> View<'a> {
    pub(super) fn new(history: &'a History, on_master: bool, clearance: Clearance) -> Self {
        let app = history.application();
        let (base, master) = if on_master {
            (format!("/app/{}", in_url(&app.id)), "")
        } else {
            (String::new(), &*app.master_web_url)
        };
        Self { history, app, clearance, base, master }
    }

    pub(super) fn is_local(&self) -> bool {
        self.app.driver_address.is_empty()
    }

    pub(super) fn page(&self, tab: &str, title: impl Into<String>, content: Markup) -> Page {
        let tabs = [
            ("Jobs", "jobs"),
            ("Stages", "stages"),
            ("Storage", "storage"),
            ("Executors", "executors"),
            ("Accumulators", "accumulators"),
            ("Settings", "environment"),
        ];
        let streaming = (!self.history.batches.is_empty()).then_some(("Streaming", "streaming"));
        let tabs = streaming.into_iter().chain(tabs);
        let tabs = tabs.map(|(label, path)| (label, format!("{}/{path}/", self.base), label == tab));
        let cluster = (!self.is_local()).then(|| ("Cluster", format!("{}/", self.master), false));
        Page {
            banner: Banner { subject: self.app.name.clone(), tabs: tabs.chain(cluster).collect() },
            title: title.into(),
            live: self.app.ended_us.is_none(),
            content,
        }
    }

    pub(super) fn waiting_notice(&self) -> Markup {
        html! { @if !self.app.waiting_reason.is_empty() {
            p.notice { b { "Waiting for executors. " } (sentence(&self.app.waiting_reason)) }
        } }
    }

    pub(super) fn job_url(&self, id: u32) -> String {
        format!("{}/jobs/job/?id={id}", self.base)
    }

    pub(super) fn stage_url(&self, AttemptId { stage, attempt }: AttemptId) -> String {
        format!("{}/stages/stage/?id={stage}&attempt={attempt}", self.base)
    }

    /// Where the routes of an executor's worker are. `None` in local mode.
    pub(super) fn worker_base(&self, executor: &Executor) -> Option<String> {
        (!executor.worker_id.is_empty())
            .then(|| format!("{}{}", self.master, base_on_master(&executor.worker_id)))
    }

    pub(super) fn date(&self, time_us: u64) -> String {
        date(timestamp(self.app, time_us))
    }

    pub(super) fn took(&self, started_us: u64, ended_us: Option<u64>) -> String {
        duration(self.history.duration_us(started_us, ended_us))
    }
}

pub(super) fn timestamp(app: &Application, time_us: u64) -> Timestamp {
    Timestamp::from_millisecond(app.started_ms.saturating_add_unsigned(time_us / 1000)).unwrap_or_default()
}

pub(super) fn status_name(status: Status) -> &'static str {
    status.as_str_name().trim_start_matches("STATUS_")
}

pub(super) fn operation(site: Option<&Site>) -> &str {
    site.map_or("", |site| &site.operation)
}

pub(super) fn location(site: Option<&Site>) -> String {
    site.map(|site| format!("{}:{}", site.file, site.line)).unwrap_or_default()
}

pub(super) fn site_text(site: Option<&Site>) -> String {
    site.map(Site::to_string).unwrap_or_default()
}

pub(super) fn progress(progress: Progress) -> Markup {
    let Progress { total, done, running, failed, killed, skipped } = progress;
    let others = [(running, "running"), (failed, "failed"), (killed, "killed"), (skipped, "skipped")];
    html! {
        (bar(total, &[(done, "good"), (running.min(total.saturating_sub(done)), "busy")]))
        (count(done)) " of " (count(total))
        small { @for (n, (number, what)) in others.into_iter().filter(|&(number, _)| number > 0).enumerate() {
            @if n > 0 { ", " } span.failures[what == "failed"] { (count(number)) " " (what) }
        } }
    }
}

/// Nothing, if both are zero.
pub(super) fn amount(size: u64, records: u64) -> Markup {
    html! { @if size > 0 { (bytes(size)) } @if records > 0 { small { (counted(records, "record")) } } }
}

pub(super) fn failure_notice(heading: &str, message: &str) -> Markup {
    html! { @if !message.is_empty() { div.notice.bad { b { (heading) } pre { (message) } } } }
}
