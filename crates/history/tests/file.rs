//! The stored form of a history.

#![allow(clippy::unwrap_used)]

use std::fs::File;
use std::io::Write;

use firesteel_history::file::{self, FileError, Reader};
use firesteel_history::{AttemptId, History, Job, Retention, Stage, Status, Task};

const FIXTURE: &[u8] = include_bytes!("format-1.history");

fn file_of(bytes: &[u8]) -> File {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes).unwrap();
    file
}

fn read(bytes: &[u8]) -> Result<History, FileError> {
    let mut history = History::default();
    Reader::new(file_of(bytes))?.catch_up(&mut history).map(|()| history)
}

/// Written by a real run of `showcase-job`.
#[test]
fn format_1_opens_whole() {
    let history = read(FIXTURE).unwrap();
    let application = history.application();
    assert_eq!((application.name.as_str(), application.status()), ("fixture", Status::Succeeded));
    assert_eq!(application.settings["spark.showcase.password"], "*********(redacted)");
    let statuses: Vec<_> = history.jobs.values().map(Job::status).collect();
    assert_eq!(statuses, [Status::Succeeded, Status::Succeeded, Status::Failed, Status::Succeeded]);
    assert_eq!(history.jobs[&0].action.as_ref().unwrap().operation, "count");
    assert_eq!(history.stages_of_job(&history.jobs[&1]).skipped, 1);
    assert!(history.jobs[&2].failure.contains("<b>bad</b>"));

    let map = history.attempts_at(0).next().unwrap();
    assert_eq!((map.tasks().len(), map.totals().metrics.unwrap().shuffle_write_records), (4, 60_000));
    assert_eq!(history.executors.len(), 2);
    assert_eq!(history.cached.values().next().unwrap().cached_partitions, 6);
    let accumulator = history.accumulators.values().next().unwrap();
    assert_eq!((accumulator.name.as_str(), accumulator.value.as_str()), ("rows seen", "60000"));
    assert_eq!(&Reader::new(file_of(FIXTURE)).unwrap().summary().unwrap().0, application);
}

#[test]
fn a_file_that_is_cut_anywhere_gives_what_came_before() {
    let mut jobs = 0;
    for len in 12..=FIXTURE.len() {
        let history = read(&FIXTURE[..len]).unwrap();
        assert!(history.jobs.len() >= jobs, "cut at {len}");
        jobs = history.jobs.len();
    }
    assert_eq!(jobs, 4);
    assert_eq!(read(&[FIXTURE, &[0; 100]].concat()).unwrap().jobs.len(), 4);
}

#[test]
fn damage_and_a_newer_format_are_named() {
    let changed = |at: usize| {
        let mut bytes = FIXTURE.to_vec();
        bytes[at] ^= 2;
        read(&bytes).unwrap_err()
    };
    assert!(matches!(changed(0), FileError::Damaged(0)));
    assert!(matches!(changed(8), FileError::Newer(3)));
    assert!(matches!(changed(30), FileError::Damaged(12)));
    assert!(matches!(read(b"").unwrap_err(), FileError::Damaged(0)));
}

fn with_limits(jobs: u32, stages: u32, tasks: u32) -> History {
    let mut history = History::default();
    history.edit_application().retention = Some(Retention { jobs, stages, tasks });
    history
}

#[test]
fn a_reader_ends_up_with_what_the_writer_has_whenever_changes_are_taken() {
    for seed in 0..200 {
        let (mut random, mut written) = (fastrand::Rng::with_seed(seed), with_limits(99, 99, 999));
        let (mut bytes, mut running) = (file::beginning(&mut written), Vec::new());
        for step in 1..200 {
            written.now_us = step;
            match random.u8(..10) {
                0 => bytes.extend(file::continuation(&mut written)),
                1 if random.u8(..10) == 0 => bytes = file::beginning(&mut written),
                2..=5 => {
                    let stage = written.put_stage(Stage {
                        id: random.u32(..3),
                        slots: step as u32,
                        ..Stage::default()
                    });
                    written.put_task(stage, Task { id: step, ..Task::default() });
                    running.push((stage, step));
                }
                _ if !running.is_empty() => {
                    let (stage, id) = running.swap_remove(random.usize(..running.len()));
                    written
                        .attempts
                        .edit(stage)
                        .unwrap()
                        .edit_task(id)
                        .unwrap()
                        .set_status(Status::Succeeded);
                }
                _ => {}
            }
        }
        written.conclude(Status::Killed);
        bytes.extend(file::continuation(&mut written));
        assert_eq!(read(&bytes).unwrap().take_changes(true), written.take_changes(true), "seed {seed}");
    }
}

#[test]
fn the_oldest_that_have_ended_are_forgotten_first() {
    let mut history = with_limits(3, 3, 100);
    for id in 0..10 {
        let (status, ended_us) = if id == 0 { (Status::Running, None) } else { (Status::Succeeded, Some(1)) };
        history.jobs.put(id, Job { id, ended_us, ..Job::default() });
        let stage = history.put_stage(Stage { id, status: status.into(), ..Stage::default() });
        (0..40).for_each(|n| history.put_task(stage, Task { id: u64::from(id) * 40 + n, ..Task::default() }));
        history.trim();
        assert!(history.attempts.values().map(|attempt| attempt.tasks().len()).sum::<usize>() <= 100);
    }
    assert_eq!(history.jobs.keys().collect::<Vec<_>>(), [&0, &8, &9]);
    let tasks_of = |stage| history.attempts[&AttemptId { stage, attempt: 0 }].tasks().len();
    assert_eq!((history.attempts.len(), tasks_of(0), tasks_of(9)), (3, 40, 40));
}
