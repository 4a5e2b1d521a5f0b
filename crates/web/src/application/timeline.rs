//! When each task of a stage ran, and where.

use std::collections::BTreeMap;

use firesteel_history::{Attempt, Status, Task};
use maud::{Markup, html};

use super::view::{View, status_name};
use crate::format::{counted, duration};
use crate::html::tone;

const WIDTH: f64 = 1200.0;
const LEFT: f64 = 170.0;
const RIGHT: f64 = 30.0;
const AXIS_HEIGHT: usize = 28;
const LANE_HEIGHT: usize = 18;
const EXECUTOR_GAP: usize = 8;
/// The picture's size depends on these two, and not on the number of tasks.
const MAX_LANES: usize = 64;
const MIN_BAR_WIDTH: f64 = 5.0;

/// One task, or several in a row that are too brief to tell apart. Times are from the stage's start.
struct Bar<'a> {
    start_us: u64,
    end_us: u64,
    first: &'a Task,
    tasks: u64,
}

/// By executor, as many lanes as it ran tasks at once.
fn lanes<'a>(view: &View<'_>, attempt: &'a Attempt, brief_us: u64) -> BTreeMap<u32, Vec<Vec<Bar<'a>>>> {
    let bar = |task: &'a Task| {
        let took = view.history.task_duration_us(task);
        let end_us = (task.launched_us + took).saturating_sub(attempt.stage.submitted_us);
        // It may have waited on its executor for a core.
        let ran = task.metrics.map_or(took, |metrics| metrics.run_us.min(took));
        Bar { start_us: end_us.saturating_sub(ran), end_us, first: task, tasks: 1 }
    };
    let mut bars: Vec<_> = attempt.tasks().iter().map(bar).collect();
    bars.sort_by_key(|bar| bar.start_us);

    let mut executors = BTreeMap::<u32, Vec<Vec<Bar<'a>>>>::new();
    for bar in bars {
        let slots =
            view.history.executors.get(&bar.first.executor).map_or(1, |executor| executor.slots.max(1));
        let lanes = executors.entry(bar.first.executor).or_default();
        let end_of = |lane: &Vec<Bar<'_>>| lane.last().map_or(0, |last| last.end_us);
        if lanes.len() < slots as usize && lanes.iter().all(|lane| end_of(lane) > bar.start_us) {
            lanes.push(Vec::new());
        }
        let Some(lane) = lanes.iter_mut().min_by_key(|lane| end_of(lane)) else { continue };
        match lane.last_mut() {
            Some(last)
                if last.first.status == bar.first.status
                    && bar.end_us.saturating_sub(last.start_us) < brief_us =>
            {
                (last.end_us, last.tasks) = (last.end_us.max(bar.end_us), last.tasks + 1);
            }
            _ => lane.push(bar),
        }
    }
    executors
}

/// 1, 2 or 5 times a power of ten, for at most eight steps.
pub(super) fn step_us(span_us: u64) -> u64 {
    let power = 10u64.pow((span_us / 8).max(1).ilog10());
    [1, 2, 5, 10]
        .map(|factor| factor * power)
        .into_iter()
        .find(|step| span_us / step <= 8)
        .unwrap_or(10 * power)
}

pub(super) fn picture(view: &View<'_>, attempt: &Attempt) -> Markup {
    let span_us = view.history.duration_us(attempt.stage.submitted_us, attempt.stage.ended_us).max(1);
    let scale = (WIDTH - LEFT - RIGHT) / span_us as f64;
    let x = |time_us: u64| LEFT + time_us.min(span_us) as f64 * scale;
    let executors = lanes(view, attempt, (MIN_BAR_WIDTH / scale) as u64);

    let (mut rows, mut height, mut lanes_left) = (Vec::new(), AXIS_HEIGHT, MAX_LANES);
    for (id, lanes) in &executors {
        let shown = &lanes[..lanes.len().min(lanes_left)];
        if !shown.is_empty() {
            rows.push((id, height, shown));
            (height, lanes_left) =
                (height + shown.len() * LANE_HEIGHT + EXECUTOR_GAP, lanes_left - shown.len());
        }
    }
    let hidden = executors.values().map(Vec::len).sum::<usize>().saturating_sub(MAX_LANES);
    html! { section {
        h2 { "Timeline" }
        div.panel { svg.timeline viewBox={ "0 0 " (WIDTH) " " (height + 4) } role="img" aria-label="When each task ran" {
            @for time_us in (0..=span_us).step_by(step_us(span_us) as usize) {
                @let at = format!("{:.1}", x(time_us));
                line x1=(at) x2=(at) y1=(AXIS_HEIGHT - 5) y2=(height - 4) {}
                text.faint x=(at) y="17" text-anchor="middle" { (duration(time_us)) }
            }
            @for (id, top, lanes) in rows {
                text x="12" y=(top + 12) {
                    "Executor " (id) " "
                    tspan.faint { (format!("{:.13}", view.history.executors.get(id).map_or("", |it| &it.host))) }
                }
                @for (n, lane) in lanes.iter().enumerate() { @for bar in lane {
                    @let width = x(bar.end_us) - x(bar.start_us);
                    rect class=(tone(status_name(bar.first.status()))) x=(format!("{:.1}", x(bar.start_us)))
                        y=(top + n * LANE_HEIGHT) height=(LANE_HEIGHT - 3)
                        width=(format!("{:.1}", if width > 2.0 * MIN_BAR_WIDTH { width - 1.0 } else { width.max(1.0) })) {
                        title { (caption(bar)) }
                    }
                } }
            }
        } }
        p.caption {
            "One row for each core: green tasks succeeded, blue ones run, red ones failed, and grey ones were stopped."
            @if hidden > 0 { " " (counted(hidden as u64, "more core")) " not shown." }
        }
    } }
}

fn caption(bar: &Bar<'_>) -> String {
    let took = duration(bar.end_us - bar.start_us);
    match (bar.tasks, bar.first.status()) {
        (1, Status::Succeeded) => format!("Partition {}: {took}", bar.first.partition),
        (1, status) => {
            format!("Partition {}: {}, {took}", bar.first.partition, status_name(status).to_lowercase())
        }
        (tasks, _) => format!("{} in {took}", counted(tasks, "task")),
    }
}
