//! A worker's page.

use firesteel_rpc::proto::{ExecutorState, ExecutorSummary, HostedDriverSummary, WorkerSnapshot};
use maud::{Markup, html};
use serde::Deserialize;

use super::{Owner, banner, cores_used, memory_used_mb, state_name};
use crate::format::{count, in_url, mebibytes};
use crate::html::{Page, Pager, badge, section, tile, usage_tile};

#[derive(Clone, Copy, Deserialize)]
pub(super) struct Pages {
    finished: Option<usize>,
    drivers: Option<usize>,
}

pub(super) fn render(worker: &WorkerSnapshot, base: &str, pages: Pages) -> Page {
    let master = if base.is_empty() { worker.master_web_url.as_str() } else { "" };
    let drivers: Vec<_> = worker.drivers.iter().chain(worker.finished_drivers.iter().rev()).collect();
    let finished_pager = Pager::new(pages.finished, worker.finished_executors.len());
    let driver_pager = Pager::new(pages.drivers, drivers.len());
    let finished = finished_pager.of(worker.finished_executors.iter().rev());
    let content = html! {
        h1 { "Worker" (badge(state_name(worker))) }
        p.facts {
            code { (worker.id) }
            span { "Master " @if worker.attached { a.id href={ (master) "/" } { (worker.master_url) } } @else { code { (worker.master_url) } } }
        }
        @if !worker.attached { p.notice.bad { "It has no master, and keeps trying. Its executors go on. Its log has the cause." } }
        div.tiles {
            (usage_tile("Cores in use", cores_used(worker), worker.cores.into(), count))
            (usage_tile("Memory in use", memory_used_mb(worker), worker.memory_mb, mebibytes))
            (tile("Executors", worker.executors.len(), "running"))
            (tile("Drivers", worker.drivers.len(), "running"))
        }
        (section("Running executors", worker.executors.len(), "None.", executor_table(worker.executors.iter(), base, master)))
        @if !drivers.is_empty() {
            (section("Drivers", drivers.len(), "", driver_table(driver_pager.of(drivers.iter().copied()), base)))
            (driver_pager.links("?drivers="))
        }
        (section("Finished executors", worker.finished_executors.len(), "None yet.", executor_table(finished, base, master)))
        (finished_pager.links("?finished="))
    };
    Page { banner: banner(&worker.id, base, true), title: "Worker".to_owned(), live: true, content }
}

fn executor_table<'a>(
    executors: impl Iterator<Item = &'a ExecutorSummary>,
    base: &str,
    master: &str,
) -> Markup {
    html! {
        thead { tr {
            th { "Application" } th.number { "Executor" } th { "State" } th.number.minor { "Cores" }
            th.number.minor { "Memory" } th.minor { "User" } th { "Logs" }
        } }
        tbody { @for executor in executors { tr {
            td.text {
                a href={ (master) "/app/" (in_url(&executor.app_id)) "/jobs/" } { (executor.app_name) }
                small.id { (executor.app_id) }
            }
            td.number { (executor.id) }
            td {
                // That is how every executor of an application that finishes ends.
                @if executor.state() == ExecutorState::Killed { (badge("STOPPED")) } @else {
                    (badge(executor.state().as_str_name().trim_start_matches("EXECUTOR_STATE_")))
                    small.text.minor { (executor.message) }
                }
            }
            td.number.minor { (executor.cores) }
            td.number.minor { (mebibytes(executor.memory_mb)) }
            td.minor { (executor.user) }
            td { (Owner::Executor(&executor.app_id, executor.id).log_links(base)) }
        } } }
    }
}

fn driver_table<'a>(drivers: impl Iterator<Item = &'a HostedDriverSummary>, base: &str) -> Markup {
    html! {
        thead { tr { th { "Driver" } th { "State" } th.number.minor { "Cores" } th.number.minor { "Memory" } th { "Logs" } } }
        tbody { @for driver in drivers { tr {
            td.text { (driver.program) small.id { (driver.id) } }
            td { (badge(driver.state().name())) }
            td.number.minor { (driver.cores) }
            td.number.minor { (mebibytes(driver.memory_mb)) }
            td { (Owner::Driver(&driver.id).log_links(base)) }
        } } }
    }
}
