//! The pages of cached data, executors, accumulators and settings.

use firesteel_history::{CachedDataset, Footprint, History};
use maud::html;

use super::view::{Parameters, View, amount, location, operation};
use crate::Problem;
use crate::format::{bytes, count, duration, mebibytes};
use crate::html::{Page, Pager, badge, bar, section};
use crate::worker::Owner;

pub(super) fn footprint(dataset: &CachedDataset) -> Footprint {
    let mut sum = Footprint::default();
    dataset.holders.values().for_each(|&part| sum += part);
    sum
}

pub(super) fn cached_on(history: &History, executor: u32) -> Footprint {
    let mut sum = Footprint::default();
    let kept = history.cached.values().filter(|dataset| !dataset.released);
    kept.filter_map(|dataset| dataset.holders.get(&executor)).for_each(|&part| sum += part);
    sum
}

pub(super) fn storage(view: &View<'_>, parameters: &Parameters) -> Result<Page, Problem> {
    let mut datasets: Vec<_> = view.history.cached.values().rev().collect();
    datasets.sort_by_key(|dataset| dataset.released);
    let pager = Pager::new(parameters.page, datasets.len());
    let table = html! {
        thead { tr {
            th { "Dataset" } th { "State" } th.minor { "Level" } th { "Partitions cached" } th.number { "In memory" }
            th.number.minor { "On disk" } th.number.minor { "Executors" }
        } }
        tbody { @for dataset in &datasets[pager.rows()] { tr {
            @let sum = footprint(dataset);
            td.text { (operation(dataset.site.as_ref())) small.id { (location(dataset.site.as_ref())) } }
            td { (badge(if dataset.released { "RELEASED" } else { "CACHED" })) }
            td.minor { code { (dataset.storage_level) } }
            td {
                (bar(dataset.partitions.into(), &[(dataset.cached_partitions.into(), if dataset.released { "idle" } else { "good" })]))
                (count(dataset.cached_partitions)) " of " (count(dataset.partitions))
            }
            td.number { (bytes(sum.memory_bytes)) }
            td.number.minor { (bytes(sum.disk_bytes)) }
            td.number.minor { (dataset.holders.len()) }
        } } }
    };
    let content = html! {
        h1 { "Storage" }
        p.facts { "A partition that is not cached is computed again when it is needed. A released dataset shows its last size." }
        (section("Cached datasets", datasets.len(), html! { "None. Keep a dataset with " code { "cache" } " or " code { "persist" } "." }, table))
        (pager.links("?page="))
    };
    Ok(view.page("Storage", "Storage", content))
}

pub(super) fn executors(view: &View<'_>, parameters: &Parameters) -> Result<Page, Problem> {
    let mut executors: Vec<_> = view.history.executors.values().collect();
    executors.sort_by_key(|executor| executor.ended_us.is_some());
    let pager = Pager::new(parameters.page, executors.len());
    let table = html! {
        thead { tr {
            th { "Executor" } th { "State" } th.number.minor { "Cores" } th.number { "Tasks done" }
            @for head in ["Task time", "Input", "Shuffle read", "Shuffle write", "Spilled", "Cached"] { th.number.minor { (head) } }
            @if !view.is_local() { th { "Logs" } }
        } }
        tbody { @for executor in &executors[pager.rows()] {
            @let (totals, worker) = (executor.totals.unwrap_or_default(), view.worker_base(executor));
            @let (sums, cached) = (totals.metrics.unwrap_or_default(), cached_on(view.history, executor.id));
            tr {
                td {
                    (executor.id) " on "
                    @if let Some(worker) = &worker { a href={ (worker) "/" } { (executor.host) } } @else { (executor.host) }
                }
                td { (badge(if executor.ended_us.or(view.app.ended_us).is_some() { "ENDED" } else { "ALIVE" })) }
                td.number.minor { (executor.cores) }
                td.number {
                    (count(totals.succeeded))
                    @if totals.running > 0 { small { (totals.running) " running" } }
                    @if totals.failed > 0 { small.failures { (count(totals.failed)) " failed" } }
                }
                td.number.minor { (duration(sums.run_us)) }
                @for size in [sums.input_bytes, sums.shuffle_read_bytes, sums.shuffle_write_bytes, sums.spilled_bytes] {
                    td.number.minor { (amount(size, 0)) }
                }
                td.number.minor { (amount(cached.memory_bytes + cached.disk_bytes, 0)) }
                @if let Some(worker) = &worker { td { (Owner::Executor(&view.app.id, executor.id).log_links(worker)) } }
            }
            @if let Some(ended_us) = executor.ended_us {
                tr.remark { td.faint colspan="11" { "Ended " (view.date(ended_us)) ": " (executor.end_reason) } }
            }
        } }
    };
    let content = html! {
        h1 { "Executors" }
        p.facts { span { (mebibytes(view.app.executor_memory_mb)) " of memory each" } @if !view.is_local() { span { "Driver at " code { (view.app.driver_address) } } } }
        (view.waiting_notice())
        (section("Executors", executors.len(), "None has registered.", table))
        (pager.links("?page="))
    };
    Ok(view.page("Executors", "Executors", content))
}

pub(super) fn accumulators(view: &View<'_>, parameters: &Parameters) -> Result<Page, Problem> {
    let all = &view.history.accumulators;
    let pager = Pager::new(parameters.page, all.len());
    let table = html! {
        thead { tr { th { "Accumulator" } th { "Value" } } }
        tbody { @for accumulator in pager.of(all.values()) { tr {
            td.text {
                @if accumulator.name.is_empty() { span.faint { "no name" } } (accumulator.name)
                small.id { (location(accumulator.site.as_ref())) }
            }
            td.text { code { (accumulator.value) } }
        } } }
    };
    let content = html! {
        h1 { "Accumulators" }
        p.facts { span { "Each as it was after the last job that added to it. Name one with " code { "named_accumulator" } "." } }
        (section("Accumulators", all.len(), "No job has added to one.", table))
        (pager.links("?page="))
    };
    Ok(view.page("Accumulators", "Accumulators", content))
}

pub(super) fn settings(view: &View<'_>, _: &Parameters) -> Result<Page, Problem> {
    view.clearance.require()?;
    let table = html! {
        thead { tr { th { "Key" } th { "Value" } } }
        tbody { @for (key, value) in &view.app.settings { tr { td.text { code { (key) } } td.text { code { (value) } } } } }
    };
    let content = html! {
        h1 { "Settings" }
        p.facts { span { "Release " (view.app.release) } span { "Every other key has its default. Secrets are hidden." } }
        (section("Set for this application", view.app.settings.len(), "None.", table))
    };
    Ok(Page { live: false, ..view.page("Settings", "Settings", content) })
}
