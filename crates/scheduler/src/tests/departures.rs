//! Lost workers, decommissioning, and outputs that the shuffle service keeps.

use super::driver::{Driver, unreachable};
use super::plan::Plan;
use crate::{Action, ExecutorId, JobId, Settings};

/// Any charge fails a job.
fn strict() -> Settings {
    Settings { max_task_failures: 1, max_stage_attempts: 1, ..Settings::default() }
}

/// Map output `n` is on executor `n`. Worker w0 has executors 0 and 1, and w1, on the same host, has 2.
/// The reducer runs on executor 0.
fn served() -> (Driver, JobId) {
    let mut driver = Driver::new(Settings { shuffle_service: true, ..Settings::default() }, &[]);
    for (executor, worker) in [(0, "w0"), (1, "w0"), (2, "w1")] {
        driver.add_executor_of(executor, "h", worker, 1);
    }
    let job = driver.submit(&Plan::source(3).shuffle(1));
    driver.succeed(0, &[0, 1, 2]);
    (driver, job)
}

#[test]
fn a_loss_that_the_application_did_not_cause_charges_nothing() {
    let mut driver = Driver::new(strict(), &[1, 1, 1, 1]);
    let job = driver.submit(&Plan::source(4));
    driver.end_executor(0, false);
    driver.lose_worker("h1", &[1]);
    driver.decommission(2);
    driver.end_executor(2, true);
    driver.complete(job);
}

#[test]
fn with_the_service_outputs_outlive_their_executor() {
    let (mut driver, job) = served();
    driver.lose_executor(0);
    driver.run();
    assert_eq!(driver.started_stages(), [0, 1]);
    driver.complete(job);
}

#[test]
fn a_lost_worker_takes_the_outputs_of_its_past_and_present_executors_and_no_others() {
    let (mut driver, job) = served();
    driver.lose_executor(1);
    driver.add_executor_of(3, "h", "w1", 2);
    driver.lose_worker("w0", &[0]);
    assert_eq!(driver.computing(), [(0, 0), (0, 1)]);
    driver.complete(job);
}

#[test]
fn a_late_notice_of_a_worker_s_loss_spares_the_executors_that_it_has_started_since() {
    let mut driver = Driver::with_cores(&[1]);
    let job = driver.submit(&Plan::source(2));
    driver.lose_worker("h0", &[]);
    driver.complete(job);
}

#[test]
fn an_unreachable_service_loses_all_that_its_worker_serves() {
    let (mut driver, job) = served();
    driver.lose_executor(1);
    driver.add_executor_of(3, "h", "w1", 2);
    driver.end(1, 0, unreachable(0, 0));
    assert_eq!(driver.computing(), [(0, 0), (0, 1)]);
    driver.complete(job);
}

#[test]
fn a_decommissioned_executor_finishes_its_tasks_takes_no_more_and_is_released() {
    let mut driver = Driver::with_cores(&[2, 1]);
    let job = driver.submit(&Plan::source(5));
    assert_eq!(driver.decommission(0), []);
    driver.succeed(0, &[0]);
    assert_eq!((driver.placed(), driver.released()), (vec![(0, 1, 1), (0, 2, 0)], vec![]));
    driver.succeed(0, &[2]);
    assert_eq!((driver.placed(), driver.released()), (vec![(0, 1, 1)], vec![0]));
    assert_eq!(driver.decommission(0), []);
    assert_eq!(driver.end_executor(0, true), []);
    driver.complete(job);
}

#[test]
fn a_decommissioned_executor_goes_despite_its_outputs_and_their_readers_are_not_charged() {
    let mut driver = Driver::new(strict(), &[1, 1]);
    let job = driver.submit(&Plan::source(2).shuffle(1));
    driver.succeed(0, &[0, 1]);
    assert_eq!(driver.decommission(1)[0], Action::ReleaseExecutor { executor: ExecutorId(1) });
    driver.end(1, 0, unreachable(0, 1));
    assert_eq!(driver.computing(), [(0, 1)]);
    driver.complete(job);
}

#[test]
fn an_executor_that_registers_after_its_decommissioning_gets_no_task() {
    let mut driver = Driver::with_cores(&[1]);
    let job = driver.submit(&Plan::source(2));
    driver.decommission(1);
    driver.add_executor(1, "h1", 1);
    assert_eq!((driver.placed(), driver.released()), (vec![(0, 0, 0)], vec![1]));
    driver.complete(job);
}

#[test]
fn no_task_waits_for_a_host_that_is_being_decommissioned() {
    let mut driver = Driver::with_cores(&[1, 1]);
    let job = driver.submit(&Plan::source_on(&["h0", "h0"]));
    driver.decommission(0);
    assert_eq!(driver.placed(), [(0, 0, 0), (0, 1, 1)]);
    driver.complete(job);
}
