//! The batches of a stream: how much comes in, and whether they keep up.

use std::collections::HashMap;

use firesteel_history::Batch;
use jiff::Timestamp;
use maud::{Markup, html};

use super::timeline::step_us;
use super::view::{Parameters, View};
use crate::Problem;
use crate::format::{count, counted, date, duration};
use crate::html::{Page, Pager, section, tile};

const WIDTH: f64 = 1200.0;
const LEFT: f64 = 90.0;
const RIGHT: f64 = 20.0;
const TOP: f64 = 14.0;
const PLOT_HEIGHT: f64 = 100.0;
const AXIS_HEIGHT: f64 = 26.0;
/// The warning that the stream falls behind looks at so many of the latest batches.
const TREND_BATCHES: usize = 10;
const JOBS_SHOWN: usize = 6;

/// The batches that are retained, oldest first.
pub(super) struct Recent<'a> {
    pub batches: Vec<&'a Batch>,
    pub last: &'a Batch,
}

impl<'a> Recent<'a> {
    pub(super) fn of(view: &View<'a>) -> Option<Self> {
        let batches: Vec<_> = view.history.batches.values().collect();
        Some(Self { last: batches.last()?, batches })
    }

    pub(super) fn mean(&self, of: impl Fn(&Batch) -> u64) -> u64 {
        (self.batches.iter().map(|batch| of(batch) as f64).sum::<f64>() / self.batches.len() as f64).round()
            as u64
    }

    /// In records a second.
    pub(super) fn rate(batch: &Batch) -> u64 {
        (batch.records as f64 * 1e6 / batch.interval_us.max(1) as f64).round() as u64
    }

    fn is_falling_behind(&self) -> bool {
        let latest = &self.batches[self.batches.len().saturating_sub(TREND_BATCHES)..];
        latest.len() > 2
            && self.last.delay_us > self.last.interval_us
            && latest.iter().map(|batch| batch.duration_us).sum::<u64>()
                > self.last.interval_us * latest.len() as u64
    }
}

pub(super) fn page(view: &View<'_>, parameters: &Parameters) -> Result<Page, Problem> {
    let Some(recent) = Recent::of(view) else {
        let content = html! { h1 { "Streaming" } (section("Batches", 0, "This application has finished no batch of a stream.", html! {})) };
        return Ok(view.page("Streaming", "Streaming", content));
    };
    let (last, pager) = (recent.last, Pager::new(parameters.page, recent.batches.len()));
    let content = html! {
        h1 { "Streaming" }
        p.facts {
            span { "A batch every " (duration(last.interval_us)) }
            span { (count(last.sequence)) " finished, with " (counted(last.total_records, "record")) }
            span { "Means are over the last " (count(recent.batches.len() as u64)) }
        }
        (view.waiting_notice())
        @if recent.is_falling_behind() {
            p.notice {
                b { "The stream is falling behind. " }
                "Its batches take longer than their interval. Give it more cores or a longer interval. If it is the input that is too much, set "
                code { "spark.streaming.backpressure.enabled" } "."
            }
        }
        div.tiles {
            (tile("Mean input rate", count(recent.mean(Recent::rate)), "a second"))
            (tile("Mean batch time", duration(recent.mean(|batch| batch.duration_us)), html! { "now " (duration(last.duration_us)) }))
            (tile("Mean delay", duration(recent.mean(|batch| batch.delay_us)), html! { "now " (duration(last.delay_us)) }))
            (tile("Backlog", count(last.backlog), "records"))
            (tile("State", count(last.state_keys), "keys"))
            (tile("Late", count(last.total_late_records), "records"))
        }
        (chart(&recent, "Input rate", "records a second", Recent::rate, count, None))
        (chart(&recent, "Batch time", "to keep up, it must stay below the interval, which is the dashed line", |batch| batch.duration_us, duration, Some(last.interval_us)))
        (chart(&recent, "Delay", "from when a batch is due until it begins", |batch| batch.delay_us, duration, None))
        (section("Batches", recent.batches.len(), "", table(view, pager.of(recent.batches.iter().rev().copied()))))
        (pager.links("?page="))
    };
    Ok(view.page("Streaming", "Streaming", content))
}

fn time(batch: &Batch) -> String {
    date(Timestamp::from_millisecond(batch.time_ms).unwrap_or_default())
}

fn chart(
    recent: &Recent<'_>,
    title: &str,
    remark: &str,
    of: fn(&Batch) -> u64,
    show: fn(u64) -> String,
    limit: Option<u64>,
) -> Markup {
    let highest = recent.batches.iter().map(|batch| of(batch)).chain(limit).max().unwrap_or(0).max(1);
    let step = step_us(highest.saturating_mul(2));
    let top = highest.div_ceil(step).saturating_mul(step);
    let y = |value: u64| format!("{:.1}", TOP + PLOT_HEIGHT * (1.0 - value as f64 / top as f64));
    let x =
        |n: usize| format!("{:.1}", LEFT + (WIDTH - LEFT - RIGHT) * n as f64 / recent.batches.len() as f64);
    let steps: String = recent
        .batches
        .iter()
        .enumerate()
        .map(|(n, batch)| format!("V{}H{}", y(of(batch)), x(n + 1)))
        .collect();
    let (right, bottom) = (WIDTH - RIGHT, TOP + PLOT_HEIGHT + AXIS_HEIGHT);
    html! { section {
        h2 { (title) small { (remark) } }
        div.panel { svg.timeline viewBox={ "0 0 " (WIDTH) " " (bottom) } role="img" aria-label={ (title) " of each batch" } {
            @for value in (0..=top).step_by(step as usize) {
                line x1=(LEFT) x2=(right) y1=(y(value)) y2=(y(value)) {}
                text.faint x=(LEFT - 8.0) y=(y(value)) dy="4" text-anchor="end" { (show(value)) }
            }
            path.series d={ "M" (x(0)) " " (y(0)) (steps) "V" (y(0)) } {}
            @if let Some(limit) = limit { line.limit x1=(LEFT) x2=(right) y1=(y(limit)) y2=(y(limit)) {} }
            text.faint x=(LEFT) y=(bottom - 9.0) { (time(recent.batches[0])) }
            text.faint x=(right) y=(bottom - 9.0) text-anchor="end" { (time(recent.last)) }
        } }
    } }
}

fn table<'a>(view: &View<'_>, batches: impl Iterator<Item = &'a Batch>) -> Markup {
    let mut jobs = HashMap::<&str, Vec<u32>>::new();
    for job in view.history.jobs.values().filter(|job| !job.group.is_empty()) {
        jobs.entry(&job.group).or_default().push(job.id);
    }
    html! {
        thead { tr {
            th.number { "Batch" } th.minor { "Due" } th.number { "Records" } th.number { "Delay" } th.number { "Batch time" }
            th.number.minor { "Backlog" } th.number.minor { "State" } th.number.minor { "Late" } th { "Jobs" }
        } }
        tbody { @for batch in batches {
            @let jobs = jobs.get(&*batch.job_group).map_or(&[][..], Vec::as_slice);
            tr id={ "batch-" (batch.id) } {
                td.number { (batch.id) }
                td.minor { (time(batch)) (format!(".{:03}", batch.time_ms.rem_euclid(1000))) }
                td.number { (count(batch.records)) }
                td.number { (duration(batch.delay_us)) }
                td.number.failures[batch.duration_us > batch.interval_us] { (duration(batch.duration_us)) }
                td.number.minor { (count(batch.backlog)) }
                td.number.minor { (count(batch.state_keys)) }
                td.number.minor { (count(batch.late_records)) }
                td {
                    @for &id in jobs.iter().take(JOBS_SHOWN) { a href=(view.job_url(id)) { (id) } " " }
                    @if jobs.len() > JOBS_SHOWN { "and " (jobs.len() - JOBS_SHOWN) " more" }
                }
            }
        } }
    }
}
