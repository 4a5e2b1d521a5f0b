//! Lost executors and failed fetches.

use super::driver::{Driver, corrupt, unreachable};
use super::plan::Plan;
use crate::{Action, JobFailure, JobId, Outcome, Settings, ShuffleId, StageId};

/// Stage 0 has put its outputs 0 and 2 on executor 0, and 1 and 3 on executor 1. Stage 1 is under way.
fn reducing(settings: Settings, reducers: u32) -> (Driver, JobId) {
    let mut driver = Driver::new(settings, &[2, 2]);
    let job = driver.submit(&Plan::source(4).shuffle(reducers));
    driver.succeed(0, &[0, 1, 2, 3]);
    (driver, job)
}

#[test]
fn a_fetch_failure_reruns_only_the_named_output_which_is_not_accepted_again() {
    let (mut driver, job) = reducing(Settings { max_task_failures: 1, ..Settings::default() }, 1);
    driver.end(1, 0, corrupt(0, 2));
    assert_eq!(driver.computing(), [(0, 2)]);

    let task = driver.task(0, 2);
    let actions = driver.end(0, 2, Outcome::Succeeded);
    assert!(!actions.iter().any(|action| matches!(action, Action::Accept { .. })));
    assert_eq!(driver.starts()[3].inputs[0].1[2].unwrap().task, task);
    driver.complete(job);
}

#[test]
fn an_unreachable_executor_loses_all_its_outputs() {
    let (mut driver, job) = reducing(Settings::default(), 1);
    driver.end(1, 0, unreachable(0, 1));
    assert_eq!(driver.computing(), [(0, 1), (0, 3)]);
    driver.complete(job);
}

#[test]
fn a_stale_report_never_removes_a_newer_output() {
    for stale in [corrupt(0, 0), unreachable(0, 0)] {
        let mut driver = Driver::with_cores(&[2]);
        let job = driver.submit(&Plan::source(1).shuffle(2));
        driver.succeed(0, &[0]);
        driver.end(1, 0, corrupt(0, 0));
        driver.succeed(0, &[0]);
        driver.end(1, 1, stale);
        assert_eq!(driver.computing(), [(1, 0), (1, 1)]);
        assert_eq!(driver.started_stages(), [0, 1, 0, 1]);
        driver.complete(job);
    }
}

#[test]
fn a_task_of_an_old_attempt_is_not_duplicated_and_its_success_counts() {
    let (mut driver, job) = reducing(Settings::default(), 2);
    let old = driver.task(1, 1);
    driver.end(1, 0, corrupt(0, 0));
    driver.succeed(0, &[0]);
    assert_eq!(driver.computing(), [(1, 1), (1, 0)]);
    assert_eq!(driver.task(1, 1), old);
    driver.complete(job);
}

#[test]
fn holes_found_during_the_recomputation_join_it() {
    let (mut driver, job) = reducing(Settings { max_stage_attempts: 2, ..Settings::default() }, 2);
    driver.end(1, 0, corrupt(0, 0));
    driver.end(1, 1, corrupt(0, 3));
    assert_eq!(driver.computing(), [(0, 0), (0, 3)]);
    assert_eq!(driver.started_stages(), [0, 1, 0]);
    driver.complete(job);
}

#[test]
fn a_stage_that_keeps_losing_its_input_aborts_with_the_cause() {
    let (mut driver, job) = reducing(Settings::default(), 1);
    for _ in 0..3 {
        driver.end(1, 0, corrupt(0, 0));
        driver.succeed(0, &[0]);
    }
    driver.end(1, 0, corrupt(0, 0));
    let failure = JobFailure::Stage { stage: StageId(1), attempts: 4, message: "bad checksum".to_owned() };
    assert_eq!(driver.results[&job], Err(failure));
    driver.shut_down();
}

#[test]
fn failed_attempts_are_forgiven_when_the_stage_finishes() {
    let mut driver = Driver::new(Settings { max_stage_attempts: 2, ..Settings::default() }, &[1]);
    let job = driver.submit(&Plan::source(1).shuffle(1).shuffle(1));
    driver.succeed(0, &[0]);
    driver.end(1, 0, corrupt(0, 0));
    driver.succeed(0, &[0]);
    driver.succeed(1, &[0]);
    driver.end(2, 0, corrupt(1, 0));
    driver.end(1, 0, corrupt(0, 0));
    driver.complete(job);
}

#[test]
fn a_report_about_an_input_that_the_task_did_not_have_cannot_repeat_for_ever() {
    let (mut driver, job) = reducing(Settings::default(), 1);
    for nonsense in [corrupt(0, 4), corrupt(9, 0), unreachable(0, 4), unreachable(9, 0)] {
        driver.end(1, 0, nonsense);
    }
    assert!(matches!(driver.results[&job], Err(JobFailure::Stage { .. })));
}

#[test]
fn losing_an_executor_pauses_the_stages_that_read_from_it_and_charges_none() {
    let (mut driver, job) = reducing(Settings { max_stage_attempts: 1, ..Settings::default() }, 9);
    driver.lose_executor(1);
    assert_eq!(driver.computing(), [(1, 0), (1, 2)]);
    driver.end(1, 0, unreachable(0, 1));
    driver.succeed(1, &[2]);
    assert_eq!(driver.computing(), [(0, 1), (0, 3)]);
    driver.complete(job);
}

#[test]
fn losing_an_executor_that_held_no_input_leaves_the_attempt_alone() {
    let (mut driver, job) = reducing(Settings::default(), 9);
    driver.add_executor(2, "h2", 1);
    driver.lose_executor(2);
    driver.run();
    assert_eq!(driver.started_stages(), [0, 1]);
    driver.complete(job);
}

#[test]
fn a_running_map_stage_redoes_its_own_lost_outputs() {
    let mut driver = Driver::with_cores(&[2, 1]);
    let job = driver.submit(&Plan::source(2).shuffle(1));
    driver.succeed(0, &[1]);
    driver.lose_executor(1);
    assert_eq!(driver.computing(), [(0, 0), (0, 1)]);
    driver.complete(job);
}

#[test]
fn a_waiting_stage_notices_that_a_finished_parent_has_been_lost() {
    let mut driver = Driver::with_cores(&[1, 1]);
    let job = driver.submit(&Plan::source(1).add(1, vec![]).join(&[0, 1], 1));
    driver.succeed(0, &[0]);
    driver.lose_executor(0);
    driver.succeed(1, &[0]);
    assert_eq!(driver.computing(), [(0, 0)]);
    driver.complete(job);
}

#[test]
fn recovery_goes_back_as_far_as_it_must() {
    let mut driver = Driver::with_cores(&[1]);
    let job = driver.submit(&Plan::source(1).shuffle(1).shuffle(1));
    driver.succeed(0, &[0]);
    driver.succeed(1, &[0]);
    driver.lose_executor(0);
    driver.add_executor(1, "h1", 1);
    driver.run();
    assert_eq!(driver.started_stages(), [0, 1, 2, 0, 1, 2]);
    driver.complete(job);
}

#[test]
fn all_the_outputs_that_one_reader_missed_cost_one_attempt_and_spare_newer_ones() {
    let missing = |map_partition, also_lost| Outcome::FetchFailed {
        shuffle: ShuffleId(0),
        map_partition,
        also_lost,
        unreachable: false,
        message: "no such file".to_owned(),
    };
    let (mut driver, job) = reducing(Settings { max_stage_attempts: 2, ..Settings::default() }, 2);
    driver.end(1, 0, missing(0, vec![1, 3, 99]));
    assert_eq!(driver.computing(), [(1, 1), (0, 0), (0, 1), (0, 3)]);
    driver.succeed(0, &[0, 1]);
    driver.end(1, 1, missing(0, vec![1, 2]));
    assert_eq!(driver.computing(), [(0, 3), (0, 2)]);
    driver.complete(job);
}
