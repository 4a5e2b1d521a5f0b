//! The cluster as text, for a terminal.

use unicode_width::UnicodeWidthStr;

use crate::format::{counted, duration, first_line, mebibytes};
use crate::{ApplicationSummary, DriverSummary, MasterSnapshot, WorkerSummary};

/// Of applications, and of drivers.
const COMPLETED_SHOWN: usize = 10;
const MAX_CELL_CHARS: usize = 60;

pub fn tables(snapshot: &MasterSnapshot) -> String {
    let capacity = snapshot.capacity();
    let mut text = format!(
        "{} is {}: {}, {} of {} and {} of {} in use\n",
        snapshot.url,
        snapshot.state.name(),
        counted(capacity.workers, "worker"),
        capacity.cores_used,
        counted(capacity.cores, "core"),
        mebibytes(capacity.memory_used_mb),
        mebibytes(capacity.memory_mb),
    );
    text += &table(["WORKER", "STATE", "CORES", "MEMORY"], snapshot.workers.iter().map(worker));

    let apps = snapshot.active_apps.iter().chain(snapshot.completed_apps.iter().rev().take(COMPLETED_SHOWN));
    text += &table(["APPLICATION", "STATE", "CORES", "DURATION", "USER", "NAME"], apps.map(application));
    for app in &snapshot.active_apps {
        text.extend(
            app.waiting_reason.iter().map(|reason| format!("\n{} waits: {}\n", app.id, printable(reason))),
        );
    }

    let drivers =
        snapshot.active_drivers.iter().chain(snapshot.completed_drivers.iter().rev().take(COMPLETED_SHOWN));
    text + &table(["DRIVER", "STATE", "WORKER", "PROGRAM", "NOTE"], drivers.map(driver))
}

pub fn one_application(app: &ApplicationSummary) -> String {
    let reason = app.waiting_reason.as_ref().map(|reason| format!(": {}", printable(reason)));
    format!("{} is {}{}\n", app.id, app.state.name(), reason.unwrap_or_default())
}

fn worker(worker: &WorkerSummary) -> [String; 4] {
    [
        worker.id.clone(),
        worker.state.name().to_owned(),
        format!("{} / {}", worker.cores_used, worker.cores),
        format!("{} / {}", mebibytes(worker.memory_used_mb), mebibytes(worker.memory_mb)),
    ]
}

fn application(app: &ApplicationSummary) -> [String; 6] {
    let (state, took) = (app.state.name().to_owned(), duration(app.duration_ms.saturating_mul(1000)));
    [app.id.clone(), state, app.cores.to_string(), took, shortened(&app.user), shortened(&app.name)]
}

fn driver(DriverSummary { status, program, .. }: &DriverSummary) -> [String; 5] {
    let restarts = if status.restarts > 0 {
        format!("restart {}; the last run ", status.restarts)
    } else {
        String::new()
    };
    let (state, note) = (status.state().name().to_owned(), restarts + first_line(&status.message));
    [status.id.clone(), state, status.worker_address.clone(), shortened(program), note]
}

fn shortened(text: &str) -> String {
    text.char_indices()
        .nth(MAX_CELL_CHARS)
        .map_or_else(|| text.to_owned(), |(end, _)| format!("{}…", &text[..end]))
}

/// No name is to steer the terminal, or pass for another row.
fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

/// Empty if there is no row.
fn table<const N: usize>(heads: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = [heads.map(str::to_owned)]
        .into_iter()
        .chain(rows.map(|row| row.map(|cell| printable(&cell))))
        .collect();
    let widths: [usize; N] =
        std::array::from_fn(|n| rows.iter().map(|row| row[n].width()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell}{}", " ".repeat(width - cell.width() + 2)));
        format!("{}\n", cells.collect::<String>().trim_end())
    };
    if rows.len() == 1 { String::new() } else { format!("\n{}", rows.iter().map(line).collect::<String>()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_whatever_is_in_them() {
        let rows = [["名前", "1"], ["a\x1b[2J\n", "2"]].map(|row| row.map(str::to_owned));
        assert_eq!(
            table(["A", "B"], rows.into_iter()),
            "\nA             B\n名前          1\na\\u{1b}[2J\\n  2\n"
        );
    }
}
