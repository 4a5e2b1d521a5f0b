//! The list of jobs, and the page of one.

use firesteel_history::{Job, Status};
use maud::{Markup, html};

use super::view::{Parameters, View, failure_notice, location, operation, progress, site_text, status_name};
use super::{dag, stages};
use crate::Problem;
use crate::format::{count, counted, first_line};
use crate::html::{Page, Pager, badge, section, tile};

pub(super) fn list(view: &View<'_>, parameters: &Parameters) -> Result<Page, Problem> {
    let (history, app) = (view.history, view.app);
    let (running, ended): (Vec<_>, Vec<_>) =
        history.jobs.values().rev().partition(|job| job.ended_us.is_none());
    let failed = ended.iter().filter(|job| job.status() == Status::Failed).count();
    let executors = history.executors.values().filter(|executor| executor.ended_us.is_none());
    let cores: u64 = executors.clone().map(|executor| u64::from(executor.cores)).sum();
    let pager = Pager::new(parameters.page, history.jobs.len());
    let state = match app.status() {
        Status::Succeeded | Status::Unknown => "FINISHED",
        Status::Running if !app.waiting_reason.is_empty() => "WAITING",
        other => status_name(other),
    };
    let content = html! {
        h1 { (app.name) (badge(state)) }
        p.facts { code { (app.id) } span { "User " (app.user) } span { "Started " (view.date(0)) } }
        (view.waiting_notice())
        @if app.status() == Status::Unknown {
            p.notice.bad { "Its driver went away without a word: it died, or ended while no master led. These pages show what it had reported until then." }
        }
        div.tiles {
            (tile(if app.ended_us.is_some() { "Ran for" } else { "Running for" }, view.took(0, app.ended_us), ""))
            (tile("Jobs", count(history.jobs.len() as u64), html! {
                @if !running.is_empty() { (running.len()) " running" @if failed > 0 { ", " } }
                @if failed > 0 { span.failures { (failed) " failed" } }
            }))
            (tile("Executors", executors.count(), html! { "with " (counted(cores, "core")) }))
        }
        (section("Jobs", history.jobs.len(), "None yet. Each action, such as count or collect, runs a job.",
            table(view, pager.of(running.iter().chain(&ended).copied()))))
        (pager.links("?page="))
        @if history.jobs.last_key_value().is_some_and(|(&last, _)| last as usize >= history.jobs.len())
            && history.jobs.len() >= app.retention.unwrap_or_default().jobs as usize {
            p.caption { "Older jobs have been forgotten (spark.ui.retainedJobs)." }
        }
    };
    Ok(view.page("Jobs", "Jobs", content))
}

fn table<'a>(view: &View<'_>, jobs: impl Iterator<Item = &'a Job>) -> Markup {
    html! {
        thead { tr {
            th.number { "Job" } th { "Action" } th { "State" } th.minor { "Submitted" } th.number.minor { "Duration" }
            th.number.minor { "Stages" } th { "Tasks" }
        } }
        tbody { @for job in jobs {
            @let stages = view.history.stages_of_job(job);
            tr id={ "job-" (job.id) } {
                td.number { (job.id) }
                td.text {
                    a href=(view.job_url(job.id)) { (operation(job.action.as_ref())) }
                    @if !job.description.is_empty() { " " (job.description) }
                    small.id { (location(job.action.as_ref())) }
                }
                td { (badge(status_name(job.status()))) }
                td.minor { (view.date(job.submitted_us)) }
                td.number.minor { (view.took(job.submitted_us, job.ended_us)) }
                td.number.minor { (stages.done) " of " (stages.total) @if stages.skipped > 0 { small { (stages.skipped) " skipped" } } }
                td { (progress(view.history.tasks_of_job(job))) }
            }
            @if !job.failure.is_empty() {
                tr.remark { td {} td colspan="6" { p.notice.bad { (headline(&job.failure)) } } }
            }
        } }
    }
}

/// A task's own message follows the line that says which it was.
fn headline(failure: &str) -> String {
    let first = first_line(failure);
    if first.ends_with(':') {
        failure.lines().take(2).collect::<Vec<_>>().join(" ")
    } else {
        first.to_owned()
    }
}

pub(super) fn find<'a>(view: &View<'a>, id: u32) -> Result<&'a Job, Problem> {
    view.history.jobs.get(&id).ok_or_else(|| {
        Problem::not_found(format!("there is no job {id}, or it has been forgotten (spark.ui.retainedJobs)"))
    })
}

pub(super) fn one(view: &View<'_>, parameters: &Parameters) -> Result<Page, Problem> {
    let job = find(view, parameters.id.ok_or_else(|| Problem::invalid("name the job, as in ?id=0"))?)?;
    let content = html! {
        h1 { "Job " (job.id) ": " (operation(job.action.as_ref())) (badge(status_name(job.status()))) }
        p.facts {
            code { (location(job.action.as_ref())) }
            @if !job.description.is_empty() { span { (job.description) } }
            @if !job.group.is_empty() { span { "Group " (job.group) } }
            @if !job.pool.is_empty() { span { "Pool " (job.pool) } }
            span { "Submitted " (view.date(job.submitted_us)) }
            span { "Duration " (view.took(job.submitted_us, job.ended_us)) }
        }
        @if job.ended_us.is_none() { (view.waiting_notice()) }
        (failure_notice(if job.status() == Status::Killed { "Cancelled" } else { "Failed" }, &job.failure))
        @if !job.stages.is_empty() { (dag::picture(view, job)) }
        (section("Stages", job.stages.len(), "It had no partition to compute.", stages::of_job(view, job)))
    };
    Ok(view.page("Jobs", format!("Job {}: {}", job.id, site_text(job.action.as_ref())), content))
}
