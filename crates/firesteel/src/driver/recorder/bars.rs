//! A progress bar on the terminal for each stage that takes a while.

use std::collections::BTreeMap;
use std::io::{IsTerminal, stderr};
use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use firesteel_conf::logging;
use firesteel_history::{Attempt, AttemptId, History};
use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use parking_lot::Mutex;

use super::Journal;

const FIRST_SHOWN_US: u64 = 500_000;
const REDRAW_INTERVAL: Duration = Duration::from_millis(100);
const MAX_BARS: usize = 8;
const TEMPLATE: &str = "{prefix} [{wide_bar}] {msg}";

/// A process has one terminal, however many contexts it has.
static TERMINAL: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

#[derive(Clone, Default)]
pub(super) struct Bars(Arc<Mutex<BTreeMap<AttemptId, ProgressBar>>>);

impl Bars {
    /// `None` unless standard error is a terminal. They are drawn for as long as the runtime runs.
    pub(super) fn on_terminal(journal: &Journal) -> Option<Self> {
        if !stderr().is_terminal() || TERMINAL.is_hidden() {
            return None;
        }
        logging::write_through(|write| TERMINAL.suspend(write));
        let (bars, journal) = (Self::default(), journal.clone());
        let drawn = bars.clone();
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(REDRAW_INTERVAL).await;
                drawn.draw(&journal.open());
            }
        });
        Some(bars)
    }

    fn draw(&self, history: &History) {
        let mut bars = self.0.lock();
        let is_due = |attempt: &&Attempt| {
            is_awaited(history, attempt)
                && history.duration_us(attempt.stage.submitted_us, None) >= FIRST_SHOWN_US
        };
        for attempt in history.attempts.values().filter(is_due).take(MAX_BARS) {
            let (bar, progress) =
                (bars.entry(attempt.id()).or_insert_with(|| new_bar(attempt)), attempt.progress());
            let failed =
                if progress.failed > 0 { format!(", {} failed", progress.failed) } else { String::new() };
            let seconds = history.duration_us(attempt.stage.submitted_us, None) / 1_000_000;
            bar.set_position(progress.done);
            bar.set_message(format!(
                "{}/{}, {} running{failed}, {seconds} s",
                progress.done, progress.total, progress.running
            ));
        }
    }

    /// At once, since the program is about to print what the job found.
    pub(super) fn remove_ended(&self, history: &History) {
        let has_ended =
            |id: &AttemptId, _: &mut _| history.attempts.get(id).is_none_or(|it| !is_awaited(history, it));
        for (_, bar) in self.0.lock().extract_if(.., has_ended) {
            bar.finish_and_clear();
            TERMINAL.remove(&bar);
        }
    }
}

fn is_awaited(history: &History, attempt: &Attempt) -> bool {
    !attempt.has_ended()
        && attempt
            .stage
            .job_ids
            .iter()
            .any(|id| history.jobs.get(id).is_some_and(|job| job.ended_us.is_none()))
}

fn new_bar(attempt: &Attempt) -> ProgressBar {
    let site = attempt.stage.name.clone().unwrap_or_default();
    let file = Path::new(&site.file).file_name().unwrap_or_default().display();
    let style = ProgressStyle::with_template(TEMPLATE).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::hidden().with_style(style.progress_chars("=> "));
    bar.set_length(attempt.stage.partitions.into());
    TERMINAL
        .add(bar.with_prefix(format!("Stage {} {} {file}:{}", attempt.stage.id, site.operation, site.line)))
}
