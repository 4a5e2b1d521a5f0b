//! Why a stage is slow, and what to do about it. `docs/monitoring.md` states these rules.

use firesteel_history::{Attempt, Metrics, Task};

use super::statistics::succeeded;
use crate::format::{bytes, count, counted, duration, mebibytes};

/// How many times the median is far above it.
const FAR: u64 = 4;
/// Less than these, or than a second, is not worth a change.
const NOTABLE_BYTES: u64 = 1 << 20;
const NOTABLE_RECORDS: u64 = 10_000;
const NOTABLE_US: u64 = 1_000_000;
const LARGE_PARTITION_BYTES: u64 = 1 << 30;
const MANY_TASKS_PER_SLOT: u64 = 100;
const BRIEF_TASK_US: u64 = 10_000;

#[derive(Debug)]
pub(super) struct Advice {
    pub heading: &'static str,
    pub finding: String,
    /// With code between backticks.
    pub remedy: String,
}

/// `longest_us` includes the tasks that still run.
pub(super) fn on(attempt: &Attempt, longest_us: u64, executor_memory_mb: u64) -> Vec<Advice> {
    let uneven = skew(attempt).or_else(|| straggler(attempt));
    let all = [uneven, spill(attempt, executor_memory_mb), too_few(attempt, longest_us), too_many(attempt)];
    all.into_iter().flatten().collect()
}

fn size(metrics: &Metrics) -> u64 {
    metrics.input_bytes + metrics.shuffle_read_bytes
}

fn records(metrics: &Metrics) -> u64 {
    metrics.input_records + metrics.shuffle_read_records
}

/// The lower one, so that of two tasks the larger can stand out.
fn median(attempt: &Attempt, of: fn(&Metrics) -> u64) -> Option<u64> {
    let mut values: Vec<_> = succeeded(attempt).map(|(_, metrics)| of(metrics)).collect();
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable(middle).1)
}

/// The task with the most, and how it compares with the median in words.
fn outlier(
    attempt: &Attempt,
    of: fn(&Metrics) -> u64,
    notable: u64,
    show: impl Fn(u64) -> String,
) -> Option<(&Task, String)> {
    let (task, most) =
        succeeded(attempt).map(|(task, metrics)| (task, of(metrics))).max_by_key(|&(_, value)| value)?;
    let median = median(attempt, of)
        .filter(|&median| most >= median.saturating_mul(FAR) && most - median >= notable)?;
    let comparison = match most.checked_div(median) {
        Some(times) => format!("{}, {} times the median of {}", show(most), count(times), show(median)),
        None => format!("{}, and half of the partitions or more had none", show(most)),
    };
    Some((task, comparison))
}

fn reads_shuffle(attempt: &Attempt) -> bool {
    attempt.totals().metrics.unwrap_or_default().shuffle_read_records > 0
}

fn skew(attempt: &Attempt) -> Option<Advice> {
    let (task, comparison) = outlier(attempt, records, NOTABLE_RECORDS, |number| counted(number, "record"))
        .or_else(|| outlier(attempt, size, NOTABLE_BYTES, bytes))?;
    let remedy = if task.metrics?.shuffle_read_records > 0 {
        "A few keys hold most of the records, and more partitions will not part them. Combine with `reduce_by_key` or \
         `aggregate_by_key` instead of grouping; for a join, use `skew_join`, or `broadcast_join` if one side is small."
    } else {
        "A compressed file is read by one task, however large it is. Split the file, store it uncompressed, or \
         `repartition` right after reading."
    };
    Some(Advice {
        heading: "Skewed partitions",
        finding: format!("Partition {} read {comparison}.", task.partition),
        remedy: remedy.to_owned(),
    })
}

fn straggler(attempt: &Attempt) -> Option<Advice> {
    let (task, comparison) = outlier(attempt, |metrics| metrics.run_us, NOTABLE_US, duration)?;
    Some(Advice {
        heading: "One slow task",
        finding: format!("Partition {} took {comparison}, without reading much more.", task.partition),
        remedy: format!(
            "If other tasks are slow on executor {} too, look at its host, or set `spark.speculation`. If not, some \
             records are costly: spread them with `repartition`.",
            task.executor
        ),
    })
}

fn more_partitions(attempt: &Attempt) -> &'static str {
    if reads_shuffle(attempt) {
        "`with_partitions` after the operation that shuffles, or with `spark.default.parallelism`"
    } else {
        "`with_partitions` on the source, or with `repartition`"
    }
}

fn spill(attempt: &Attempt, executor_memory_mb: u64) -> Option<Advice> {
    let spilled = attempt.totals().metrics?.spilled_bytes;
    let tasks =
        attempt.tasks().iter().filter(|task| task.metrics.is_some_and(|it| it.spilled_bytes > 0)).count();
    (spilled > 0).then(|| Advice {
        heading: "Tasks spilled",
        finding: format!("{} ran out of memory and wrote {} to disk.", counted(tasks.max(1) as u64, "task"), bytes(spilled)),
        remedy: format!(
            "Make more, smaller partitions with {}; or raise `--executor-memory` (in local mode, `--driver-memory`) \
             from {}.",
            more_partitions(attempt),
            mebibytes(executor_memory_mb)
        ),
    })
}

fn too_few(attempt: &Attempt, longest_us: u64) -> Option<Advice> {
    let (partitions, slots) = (attempt.stage.partitions, attempt.stage.slots);
    let (finding, wanted) = match median(attempt, size) {
        // A retry has only the partitions that were lost.
        _ if attempt.stage.attempt > 0 => return None,
        _ if partitions < slots && longest_us >= NOTABLE_US => {
            let idle = counted(slots - partitions, "core");
            (
                format!(
                    "With {} for {slots} cores, it leaves {idle} idle.",
                    counted(partitions, "partition")
                ),
                2 * u64::from(slots),
            )
        }
        Some(median) if median >= LARGE_PARTITION_BYTES => {
            (format!("The median task reads {}.", bytes(median)), u64::from(partitions) * (median >> 27))
        }
        _ => return None,
    };
    let remedy = format!("Ask for about {} with {}.", count(wanted), more_partitions(attempt));
    Some(Advice { heading: "Too few partitions", finding, remedy })
}

fn too_many(attempt: &Attempt) -> Option<Advice> {
    let (partitions, slots) = (u64::from(attempt.stage.partitions), u64::from(attempt.stage.slots.max(1)));
    let median = median(attempt, |metrics| metrics.run_us).filter(|&median| median < BRIEF_TASK_US)?;
    let work_us =
        attempt.totals().metrics?.run_us * partitions / u64::from(attempt.totals().succeeded.max(1));
    let wanted = (work_us / (20 * BRIEF_TASK_US)).max(2 * slots);
    (partitions >= MANY_TASKS_PER_SLOT * slots && wanted < partitions / 2).then(|| Advice {
        heading: "Too many partitions",
        finding: format!(
            "The median of its {} tasks ran for {}, so much of the time goes to handing them out.",
            count(partitions),
            duration(median)
        ),
        remedy: format!(
            "Ask for about {} with `with_partitions`, or merge them with `coalesce`.",
            count(wanted)
        ),
    })
}

#[cfg(test)]
mod tests {
    use firesteel_history::{History, Retention, Stage, Status, Totals};

    use super::*;

    /// `task` gives the metrics of each partition.
    fn headings(partitions: u32, slots: u32, task: impl Fn(u32) -> Metrics) -> Vec<&'static str> {
        let mut history = History::default();
        history.edit_application().retention = Some(Retention { jobs: 1, stages: 1, tasks: u32::MAX });
        let mut sums = Metrics::default();
        (0..partitions).for_each(|partition| sums += task(partition));
        let totals = Some(Totals { succeeded: partitions, metrics: Some(sums), ..Totals::default() });
        let id = history.put_stage(Stage { partitions, slots, totals, ..Stage::default() });
        for partition in 0..partitions {
            let (metrics, status) = (Some(task(partition)), Status::Succeeded.into());
            history
                .put_task(id, Task { id: partition.into(), partition, status, metrics, ..Task::default() });
        }
        let longest_us = (0..partitions).map(|partition| task(partition).run_us).max().unwrap_or(0);
        on(&history.attempts[&id], longest_us, 1024).iter().map(|advice| advice.heading).collect()
    }

    fn usual() -> Metrics {
        Metrics {
            run_us: 2_000_000,
            shuffle_read_bytes: 50 << 20,
            shuffle_read_records: 1 << 20,
            ..Metrics::default()
        }
    }

    #[test]
    fn each_ill_is_named_alone() {
        let first_is = |odd: Metrics| move |partition| if partition == 0 { odd } else { usual() };
        let heavy = Metrics { shuffle_read_records: 9 << 20, run_us: 20_000_000, ..usual() };
        assert_eq!(headings(8, 4, first_is(heavy)), ["Skewed partitions"]);
        assert_eq!(headings(2, 2, first_is(heavy)), ["Skewed partitions"]);
        assert_eq!(headings(8, 4, first_is(Metrics { run_us: 20_000_000, ..usual() })), ["One slow task"]);
        assert_eq!(headings(8, 4, first_is(Metrics { spilled_bytes: 1, ..usual() })), ["Tasks spilled"]);
        assert_eq!(headings(1, 4, |_| usual()), ["Too few partitions"]);
        assert_eq!(headings(8, 4, |_| Metrics { input_bytes: 2 << 30, ..usual() }), ["Too few partitions"]);
        assert_eq!(
            headings(5000, 4, |_| Metrics { run_us: 50, ..Metrics::default() }),
            ["Too many partitions"]
        );
    }

    #[test]
    fn a_sound_stage_and_a_trifling_one_get_none() {
        assert!(headings(8, 4, |_| usual()).is_empty());
        assert!(headings(5000, 4, |_| usual()).is_empty());
        assert!(headings(0, 0, |_| usual()).is_empty());
        let trifle = |partition| Metrics {
            run_us: 100,
            input_records: if partition == 0 { 90 } else { 1 },
            ..Metrics::default()
        };
        assert!(headings(3, 16, trifle).is_empty());
    }
}
