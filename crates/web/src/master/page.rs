//! The master's page.

use firesteel_rpc::RELEASE;
use firesteel_rpc::proto::DriverState;
use maud::{Markup, html};
use serde::Deserialize;

use crate::format::{count, date, duration, first_line, in_url, mebibytes, sentence};
use crate::html::{Banner, Page, Pager, badge, bar, section, tile, usage_tile};
use crate::worker::{Owner, base_on_master};
use crate::{
    ApplicationState, ApplicationSummary, DriverSummary, MasterSnapshot, MasterState, WorkerState,
    WorkerSummary,
};

/// The page that each table is at.
#[derive(Clone, Copy, Default, Deserialize)]
pub(super) struct Pages {
    workers: Option<usize>,
    running: Option<usize>,
    completed: Option<usize>,
    drivers: Option<usize>,
}

pub(super) fn render(snapshot: &MasterSnapshot, pages: Pages, offers_kill: bool) -> Page {
    let content = html! {
        h1 { "Master" (badge(snapshot.state.name())) }
        p.facts { code { (snapshot.url) } span { "Release " (RELEASE) } }
        @if snapshot.state == MasterState::Standby {
            p.notice { @match &snapshot.leader {
                Some(leader) => { "The master at " code { (leader) } " leads. This one takes over if that one fails." }
                None => "No master leads at the moment. The log of this one says what it is waiting for.",
            } }
        } @else {
            (cluster(snapshot, pages, offers_kill))
        }
    };
    let tabs = vec![
        ("Cluster", "/".to_owned(), true),
        ("JSON", "/json/".to_owned(), false),
        ("Metrics", "/metrics".to_owned(), false),
    ];
    Page {
        banner: Banner { subject: snapshot.url.clone(), tabs },
        title: "Master".to_owned(),
        live: true,
        content,
    }
}

fn cluster(snapshot: &MasterSnapshot, pages: Pages, offers_kill: bool) -> Markup {
    let capacity = snapshot.capacity();
    let MasterSnapshot { workers, active_apps, completed_apps, active_drivers, completed_drivers, .. } =
        snapshot;
    let dead = workers.iter().filter(|worker| worker.state == WorkerState::Dead).count();
    let waiting = active_apps.iter().filter(|app| app.state == ApplicationState::Waiting).count();
    let drivers: Vec<_> = active_drivers.iter().chain(completed_drivers.iter().rev()).collect();

    let worker_pager = Pager::new(pages.workers, workers.len());
    let running_pager = Pager::new(pages.running, active_apps.len());
    let completed_pager = Pager::new(pages.completed, completed_apps.len());
    let driver_pager = Pager::new(pages.drivers, drivers.len());
    html! {
        @if snapshot.state == MasterState::Recovering {
            p.notice { "This master has taken over, and has yet to hear from those marked UNKNOWN. Their jobs go on." }
        }
        div.tiles {
            (tile("Workers", count(capacity.workers), html! { "alive" @if dead > 0 { ", " (dead) " dead" } }))
            (usage_tile("Cores in use", capacity.cores_used, capacity.cores, count))
            (usage_tile("Memory in use", capacity.memory_used_mb, capacity.memory_mb, mebibytes))
            (tile("Applications", active_apps.len() - waiting, html! { "running" @if waiting > 0 { ", " (waiting) " waiting" } }))
        }
        (section(
            "Running applications",
            active_apps.len(),
            html! { "None. Start one with " code { "firesteel-submit --master " (snapshot.url) " BINARY" } },
            application_table(running_pager.of(active_apps.iter()), offers_kill),
        ))
        (running_pager.links("?running="))
        (section(
            "Workers",
            workers.len(),
            html! { "None. Start one with " code { "sbin/start-worker.sh " (snapshot.url) } },
            worker_table(worker_pager.of(workers.iter())),
        ))
        (worker_pager.links("?workers="))
        @if !drivers.is_empty() {
            (section("Drivers", drivers.len(), "", driver_table(driver_pager.of(drivers.iter().copied()), offers_kill)))
            (driver_pager.links("?drivers="))
        }
        (section(
            "Completed applications",
            completed_apps.len(),
            "None yet.",
            application_table(completed_pager.of(completed_apps.iter().rev()), false),
        ))
        (completed_pager.links("?completed="))
    }
}

fn kill_button(action: &str, id: &str, name: &str) -> Markup {
    html! {
        form method="post" action=(action) data-confirm={ "Kill " (name) " (" (id) ")?" } {
            input type="hidden" name="id" value=(id);
            button.kill { "Kill" }
        }
    }
}

fn application_table<'a>(apps: impl Iterator<Item = &'a ApplicationSummary>, offers_kill: bool) -> Markup {
    html! {
        thead { tr {
            th { "Application" } th { "State" } th.number.minor { "Cores" } th.number.minor { "Executor memory" }
            th.minor { "User" } th.minor { "Submitted" } th.number.minor[offers_kill] { "Duration" }
            @if offers_kill { th {} }
        } }
        tbody { @for app in apps {
            tr id=(app.id) {
                td.text {
                    a href={ "/app/" (in_url(&app.id)) "/jobs/" } { @if app.name.trim().is_empty() { "(no name)" } (app.name) }
                    small.id { (app.id) @if !app.driver_id.is_empty() { " in " (app.driver_id) } }
                }
                td { (badge(app.state.name())) }
                td.number.minor { (app.cores) }
                td.number.minor { (mebibytes(app.executor_memory_mb)) }
                td.minor { (app.user) }
                td.minor { (date(app.submitted.timestamp())) }
                td.number.minor[offers_kill] { (duration(app.duration_ms.saturating_mul(1000))) }
                @if offers_kill { td.number { (kill_button("/app/kill/", &app.id, &app.name)) } }
            }
            @if let Some(reason) = &app.waiting_reason {
                tr.remark { td colspan="8" { p.notice { (sentence(reason)) } } }
            }
        } }
    }
}

fn worker_table<'a>(workers: impl Iterator<Item = &'a WorkerSummary>) -> Markup {
    html! {
        thead { tr { th { "Worker" } th { "State" } th { "Cores in use" } th.minor { "Memory in use" } } }
        tbody { @for worker in workers { tr {
            td.text {
                @if worker.state == WorkerState::Dead { (worker.host) ":" (worker.port) }
                @else { a href={ (base_on_master(&worker.id)) "/" } { (worker.host) ":" (worker.port) } }
                small.id { (worker.id) }
            }
            td { (badge(worker.state.name())) }
            td { (bar(worker.cores.into(), &[(worker.cores_used.into(), "busy")])) (worker.cores_used) " of " (worker.cores) }
            td.minor {
                (bar(worker.memory_mb, &[(worker.memory_used_mb, "busy")]))
                (mebibytes(worker.memory_used_mb)) " of " (mebibytes(worker.memory_mb))
            }
        } } }
    }
}

fn driver_table<'a>(drivers: impl Iterator<Item = &'a DriverSummary>, offers_kill: bool) -> Markup {
    html! {
        thead { tr {
            th { "Driver" } th { "State" } th.number.minor { "Cores" } th.number.minor { "Memory" }
            th.minor { "Worker" } th.minor { "Submitted" } th { "Logs" } th {}
        } }
        tbody { @for driver in drivers {
            @let (status, state) = (&driver.status, driver.status.state());
            tr id=(status.id) {
                td.text { (driver.program) small.id { (status.id) } }
                td {
                    (badge(state.name()))
                    @if driver.supervise { small { "supervised" @if status.restarts > 0 { ", restart " (status.restarts) } } }
                }
                td.number.minor { (driver.cores) }
                td.number.minor { (mebibytes(driver.memory_mb)) }
                td.minor { (status.worker_address) }
                td.minor { (date(driver.submitted.timestamp())) }
                td { @if !status.worker_id.is_empty() { (Owner::Driver(&status.id).log_links(&base_on_master(&status.worker_id))) } }
                td.number { @if offers_kill && !state.is_final() { (kill_button("/driver/kill/", &status.id, &driver.program)) } }
            }
            // After its first line, the message is from the driver's log, which not everyone may read.
            @if !status.message.is_empty() && !matches!(state, DriverState::Finished | DriverState::Killed) {
                tr.remark { td colspan="8" { p.notice.bad[state.is_final()] { (sentence(first_line(&status.message))) } } }
            }
        } }
    }
}
