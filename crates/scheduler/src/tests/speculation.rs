//! Copies of slow tasks.

use std::time::Duration;

use super::driver::{Driver, failed, secs};
use super::plan::Plan;
use crate::{Action, Event, JobId, Outcome, Settings, Speculation};

fn speculating(hosts: &[&str], cores: u32) -> Driver {
    let settings = Settings { speculation: Some(Speculation::default()), ..Settings::default() };
    let mut driver = Driver::new(settings, &[]);
    (0..).zip(hosts).for_each(|(executor, host)| driver.add_executor(executor, host, cores));
    driver
}

/// Partitions 1 to 3 take 4, 10 and 11 seconds. Partition 0, on executor 0, is slow after 15.
fn straggling(hosts: &[&str]) -> (Driver, JobId) {
    let mut driver = speculating(hosts, 4);
    let job = driver.submit(&Plan::source(4));
    for (partition, time) in [(1, 4), (2, 10), (3, 11)] {
        assert_eq!(driver.scheduler.deadline(), None, "too few have succeeded");
        driver.now = secs(time);
        driver.succeed(0, &[partition]);
    }
    driver.tick();
    assert_eq!(driver.now, Duration::from_millis(15_100));
    (driver, job)
}

#[test]
fn a_slow_task_is_copied_once_onto_another_host() {
    let (driver, job) = straggling(&["h0", "h0", "h0", "h1"]);
    assert_eq!(driver.placed(), [(0, 0, 0), (0, 0, 3)]);
    assert_eq!(driver.scheduler.deadline(), None);
    driver.complete(job);
}

#[test]
fn on_a_single_host_the_copy_goes_to_another_executor_and_never_to_the_same() {
    let (mut driver, job) = straggling(&["h0"]);
    assert_eq!(driver.placed(), [(0, 0, 0)]);
    driver.add_executor(1, "h0", 1);
    assert_eq!(driver.placed(), [(0, 0, 0), (0, 0, 1)]);
    driver.complete(job);
}

#[test]
fn the_first_success_kills_the_other_and_the_job_does_not_wait_for_it() {
    for winner in [0, 1] {
        let (mut driver, job) = straggling(&["h0", "h1"]);
        let tasks: Vec<_> = driver.running.keys().copied().collect();
        let (task, loser) = (tasks[winner], tasks[1 - winner]);
        let expected = [
            Action::Kill { task: loser, executor: driver.running[&loser].executor },
            Action::Accept { task, result: Some((job, 0)) },
            Action::EndJob { job, result: Ok(()) },
        ];
        assert_eq!(driver.send(Event::TaskEnded { task, outcome: Outcome::Succeeded }), expected);
        driver.complete(job);
    }
}

#[test]
fn the_loser_s_output_is_never_read() {
    let mut driver = speculating(&["h0", "h1"], 1);
    let job = driver.submit(&Plan::source(2).shuffle(1));
    let original = driver.task(0, 0);
    driver.succeed(0, &[1]);
    driver.tick();
    assert_eq!(driver.now, Duration::from_millis(200), "no task is slow before the minimum");
    let copy = driver.task(0, 0);
    driver.succeed(0, &[0]);
    driver.send(Event::TaskEnded { task: original, outcome: Outcome::Succeeded });
    assert_eq!(driver.starts()[1].inputs[0].1[0].unwrap().task, copy);
    driver.complete(job);
}

#[test]
fn a_failed_copy_leaves_the_original_running_which_is_copied_again() {
    let (mut driver, job) = straggling(&["h0", "h1"]);
    driver.end(0, 0, failed("oops"));
    assert_eq!(driver.placed(), [(0, 0, 0)]);
    driver.tick();
    assert_eq!(driver.placed(), [(0, 0, 0), (0, 0, 1)]);
    driver.complete(job);
}

#[test]
fn a_lost_original_leaves_the_partition_to_its_copy() {
    let (mut driver, job) = straggling(&["h0", "h1"]);
    driver.lose_executor(0);
    assert_eq!(driver.placed(), [(0, 0, 1)]);
    driver.complete(job);
}

#[test]
fn a_task_that_ends_while_its_copy_waits_is_not_copied() {
    let (mut driver, job) = straggling(&["h0"]);
    driver.end(0, 0, Outcome::Killed);
    driver.add_executor(1, "h1", 1);
    assert_eq!(driver.placed(), [(0, 0, 0)]);
    driver.complete(job);
}
