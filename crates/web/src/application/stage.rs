//! The page of one attempt at a stage.

use std::collections::BTreeMap;

use firesteel_history::{Attempt, Status, Task};
use maud::{Markup, html};

use super::statistics::{MEASURES, Measure, quantiles, succeeded};
use super::view::{Parameters, View, failure_notice, location, operation, site_text, status_name};
use super::{advice, timeline};
use crate::Problem;
use crate::format::{bytes, count, counted, duration, in_url};
use crate::html::{Page, Pager, badge, bar, section, tile};
use crate::worker::Owner;

const DISTINCT_FAILURES_SHOWN: usize = 10;

pub(super) fn find<'a>(view: &View<'a>, id: u32, attempt: Option<u32>) -> Result<&'a Attempt, Problem> {
    let found =
        view.history.attempts_at(id).rfind(|it| attempt.is_none_or(|number| it.stage.attempt == number));
    found.ok_or_else(|| {
        let which = attempt.map(|number| format!("attempt {number} at ")).unwrap_or_default();
        Problem::not_found(format!(
            "{which}stage {id} has not run, or has been forgotten (spark.ui.retainedStages)"
        ))
    })
}

pub(super) fn page(view: &View<'_>, parameters: &Parameters) -> Result<Page, Problem> {
    let id = parameters.id.ok_or_else(|| Problem::invalid("name the stage, as in ?id=0"))?;
    let attempt = find(view, id, parameters.attempt)?;
    let stage = &attempt.stage;
    let longest_us =
        attempt.tasks().iter().map(|task| view.history.task_duration_us(task)).max().unwrap_or(0);
    let content = html! {
        h1 { "Stage " (id) ": " (operation(stage.name.as_ref())) (badge(status_name(stage.status()))) }
        p.facts {
            code { (location(stage.name.as_ref())) }
            @for &job in &stage.job_ids { a href=(view.job_url(job)) { "Job " (job) } }
            span { "Submitted " (view.date(stage.submitted_us)) }
            @if view.history.attempts_at(id).count() > 1 { @for other in view.history.attempts_at(id) {
                @if other.id() == attempt.id() { b { "Attempt " (stage.attempt) } }
                @else { a href=(view.stage_url(other.id())) { "Attempt " (other.stage.attempt) } }
            } }
        }
        @if !attempt.has_ended() { (view.waiting_notice()) }
        (failure_notice(if stage.status() == Status::Killed { "Stopped" } else { "Failed" }, &stage.failure))
        @for advice in advice::on(attempt, longest_us, view.app.executor_memory_mb) {
            p.notice.advice {
                b { (advice.heading) ". " } (advice.finding) " "
                @for (n, part) in advice.remedy.split('`').enumerate() { @if n % 2 == 1 { code { (part) } } @else { (part) } }
            }
        }
        (tiles(view, attempt))
        (failures(view, attempt))
        @if !attempt.tasks().is_empty() { (timeline::picture(view, attempt)) }
        (spread(attempt))
        (tasks(view, attempt, parameters))
    };
    let page = view.page("Stages", format!("Stage {id}: {}", site_text(stage.name.as_ref())), content);
    Ok(Page { live: page.live && !attempt.has_ended(), ..page })
}

fn tiles(view: &View<'_>, attempt: &Attempt) -> Markup {
    let (progress, sums) = (attempt.progress(), attempt.totals().metrics.unwrap_or_default());
    let amounts = [
        ("Input", sums.input_bytes, sums.input_records),
        ("Shuffle read", sums.shuffle_read_bytes, sums.shuffle_read_records),
        ("Shuffle write", sums.shuffle_write_bytes, sums.shuffle_write_records),
        ("Output", sums.output_bytes, sums.output_records),
        ("Spilled", sums.spilled_bytes, 0),
    ];
    html! { div.tiles {
        (tile("Tasks done", count(progress.done), html! {
            "of " (count(progress.total))
            @if progress.failed > 0 { ", " span.failures { (count(progress.failed)) " failed" } }
            (bar(progress.total, &[(progress.done, "good"), (progress.running, "busy")]))
        }))
        (tile("Duration", view.took(attempt.stage.submitted_us, attempt.stage.ended_us), html! { br; (duration(sums.run_us)) " in tasks" }))
        @for (label, size, records) in amounts {
            @if size > 0 { (tile(label, bytes(size), html! { @if records > 0 { br; (counted(records, "record")) } })) }
            @else if records > 0 { (tile(label, count(records), html! { br; "cached records" })) }
        }
    } }
}

/// Tasks that failed in the same words are shown once.
fn failures(view: &View<'_>, attempt: &Attempt) -> Markup {
    let mut by_message = BTreeMap::<&str, (&Task, u64)>::new();
    for task in attempt.tasks().iter().filter(|task| task.status() == Status::Failed) {
        by_message.entry(&task.failure).or_insert((task, 0)).1 += 1;
    }
    let mut groups: Vec<_> = by_message.into_values().collect();
    groups.sort_by_key(|(first, _)| first.id);
    html! { @if !groups.is_empty() { section {
        h2 { "Failures" small { (count(attempt.totals().failed)) } }
        @for (first, times) in groups.iter().take(DISTINCT_FAILURES_SHOWN) { div.notice.bad {
            b { "Partition " (first.partition) } " on executor " (executor(view, first.executor))
            @if *times > 1 { ", and " (counted(times - 1, "more task")) }
            pre { (first.failure) }
        } }
        @if groups.len() > DISTINCT_FAILURES_SHOWN { p.caption { "Sort the tasks by state to see the others." } }
    } } }
}

/// Its number, which leads to its log.
fn executor(view: &View<'_>, id: u32) -> Markup {
    let base = view.history.executors.get(&id).and_then(|executor| view.worker_base(executor));
    html! { (id) @if let Some(base) = base { " (" a href=(Owner::Executor(&view.app.id, id).log_url(&base, false)) { "log" } ")" } }
}

/// Those of which the stage has any.
fn measures(attempt: &Attempt) -> impl Iterator<Item = &'static Measure> + Clone {
    let sums = attempt.totals().metrics.unwrap_or_default();
    MEASURES.iter().filter(move |measure| (measure.of)(&sums) > 0)
}

fn spread(attempt: &Attempt) -> Markup {
    let table = html! {
        thead { tr { th {} @for head in ["Least", "25th percentile", "Median", "75th percentile", "Most"] { th.number.minor[head.ends_with("ile")] { (head) } } } }
        tbody { @for measure in measures(attempt) { tr {
            th { (measure.label) }
            @for (n, value) in quantiles(attempt, measure.of, &[0.0, 0.25, 0.5, 0.75, 1.0]).into_iter().enumerate() {
                td.number.minor[n % 2 == 1] { ((measure.show)(value)) }
            }
        } } }
    };
    section("Spread over completed tasks", succeeded(attempt).count(), "None has completed.", table)
}

fn tasks(view: &View<'_>, attempt: &Attempt, parameters: &Parameters) -> Markup {
    let sort = parameters.sort.as_deref().unwrap_or("task");
    let (column, is_descending) = sort.strip_prefix('-').map_or((sort, false), |column| (column, true));
    let measure = MEASURES.iter().find(|measure| measure.key == column);
    let value = |task: &Task| match (column, measure) {
        (_, Some(measure)) => task.metrics.as_ref().map_or(0, measure.of),
        ("partition", _) => task.partition.into(),
        ("state", _) => task.status as u64,
        ("executor", _) => task.executor.into(),
        ("duration", _) => view.history.task_duration_us(task),
        _ => task.id,
    };
    let mut sorted: Vec<_> = attempt
        .tasks()
        .iter()
        .map(|task| (if is_descending { !value(task) } else { value(task) }, task))
        .collect();
    sorted.sort_by_key(|&(value, _)| value);

    let (url, pager) = (view.stage_url(attempt.id()), Pager::new(parameters.page, sorted.len()));
    let head = |key: &str, label: &str, class: &str| {
        let order = (key == column).then_some(if is_descending { "descending" } else { "ascending" });
        let sign = if order == Some("descending") { "" } else { "-" };
        html! { th class=(class) aria-sort=[order] { a href={ (url) "&sort=" (sign) (key) "#tasks" } { (label) } } }
    };
    let columns = measures(attempt).filter(|measure| measure.is_column);
    let table = html! {
        thead { tr {
            (head("task", "Task", "number minor")) (head("partition", "Partition", "number")) (head("state", "State", ""))
            (head("executor", "Executor", "")) th.number.minor { "Launched after" } (head("duration", "Duration", "number"))
            @for measure in columns.clone() { (head(measure.key, measure.label, "number minor")) }
        } }
        tbody { @for (_, task) in &sorted[pager.rows()] {
            tr {
                td.number.minor { (task.id) }
                td.number { @if task.attempt > 0 { span.faint { "retry " (task.attempt) " of " } } (task.partition) }
                td { (badge(status_name(task.status()))) }
                td { (executor(view, task.executor)) }
                td.number.minor { (duration(task.launched_us.saturating_sub(attempt.stage.submitted_us))) }
                td.number { (duration(view.history.task_duration_us(task))) }
                @for measure in columns.clone() { td.number.minor { @if let Some(metrics) = &task.metrics { ((measure.show)((measure.of)(metrics))) } } }
            }
            @if !task.failure.is_empty() { tr.remark { td.minor {} td.failures colspan="12" { code { (task.failure) } } } }
        } }
    };
    let totals = attempt.totals();
    let launched =
        [totals.running, totals.succeeded, totals.failed, totals.killed].map(u64::from).iter().sum::<u64>();
    html! {
        div #tasks { (section("Tasks", sorted.len(), if launched == 0 { "None has started." } else { "None is remembered." }, table)) }
        (pager.links(&format!("{url}&sort={}&page=", in_url(sort))))
        @if launched > sorted.len() as u64 {
            p.caption { (counted(launched - sorted.len() as u64, "older task")) " no longer remembered (spark.ui.retainedTasks)." }
        }
    }
}
