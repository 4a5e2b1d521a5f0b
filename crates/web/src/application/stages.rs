//! Tables of stages.

use firesteel_history::{Attempt, Job, PlannedStage, Status};
use maud::{Markup, html};

use super::view::{Parameters, View, amount, location, operation, progress, status_name};
use crate::Problem;
use crate::format::first_line;
use crate::html::{Page, Pager, badge, section};

pub(super) fn list(view: &View<'_>, parameters: &Parameters) -> Result<Page, Problem> {
    let attempts = &view.history.attempts;
    let (ended, running): (Vec<_>, Vec<_>) = attempts.values().rev().partition(|attempt| attempt.has_ended());
    let pager = Pager::new(parameters.page, attempts.len());
    let rows = html! { @for attempt in pager.of(running.iter().chain(&ended)) { (row(view, attempt)) } };
    let content = html! {
        h1 { "Stages" }
        p.facts { "A job is cut into stages at its shuffles. A stage runs one task for each partition." }
        (view.waiting_notice())
        (section("Stages", attempts.len(), "None yet.", table(rows)))
        (pager.links("?page="))
    };
    Ok(view.page("Stages", "Stages", content))
}

/// In the order in which they run.
pub(super) fn of_job(view: &View<'_>, job: &Job) -> Markup {
    let mut stages: Vec<_> = job.stages.iter().collect();
    stages.sort_by_key(|stage| stage.id);
    table(html! { @for stage in stages {
        @for attempt in view.history.attempts_for(job, stage.id) { (row(view, attempt)) }
        @if view.history.attempts_for(job, stage.id).next().is_none() { tr {
            td.number { (stage.id) }
            td.text { (operation(stage.name.as_ref())) small.id { (location(stage.name.as_ref())) } }
            td { (badge(state_without_attempt(job, stage))) }
            td.minor {}
            td.faint { (crate::format::counted(stage.partitions, "partition")) }
            td.minor colspan="5" {}
        } }
    } })
}

pub(super) fn state_without_attempt(job: &Job, stage: &PlannedStage) -> &'static str {
    match job.status() {
        _ if stage.skipped => "SKIPPED",
        Status::Running => "PENDING",
        Status::Succeeded => "FORGOTTEN",
        _ => "NOT RUN",
    }
}

fn table(rows: Markup) -> Markup {
    html! {
        thead { tr {
            th.number { "Stage" } th { "Ends in" } th { "State" } th.number.minor { "Duration" } th { "Tasks" }
            @for head in ["Input", "Output", "Shuffle read", "Shuffle write", "Spilled"] { th.number.minor { (head) } }
        } }
        tbody { (rows) }
    }
}

fn row(view: &View<'_>, attempt: &Attempt) -> Markup {
    let (stage, sums) = (&attempt.stage, attempt.totals().metrics.unwrap_or_default());
    html! {
        tr id={ "stage-" (stage.id) "-" (stage.attempt) } {
            td.number { (stage.id) @if stage.attempt > 0 { small { "retry " (stage.attempt) } } }
            td.text {
                a href=(view.stage_url(attempt.id())) { (operation(stage.name.as_ref())) }
                small.id { (location(stage.name.as_ref())) }
            }
            td { (badge(status_name(stage.status()))) }
            td.number.minor { (view.took(stage.submitted_us, stage.ended_us)) }
            td { (progress(attempt.progress())) }
            td.number.minor { (amount(sums.input_bytes, sums.input_records)) }
            td.number.minor { (amount(sums.output_bytes, sums.output_records)) }
            td.number.minor { (amount(sums.shuffle_read_bytes, sums.shuffle_read_records)) }
            td.number.minor { (amount(sums.shuffle_write_bytes, sums.shuffle_write_records)) }
            td.number.minor { (amount(sums.spilled_bytes, 0)) }
        }
        @if stage.status() == Status::Failed {
            tr.remark { td {} td colspan="9" { p.notice.bad { (first_line(&stage.failure).trim_end_matches(':')) } } }
        }
    }
}
