//! Where tasks would like to run, and how long they wait for it.

use std::time::Duration;

use super::driver::{Driver, WAIT, failed, secs};
use super::plan::Plan;
use crate::{LocalityWait, Settings};

#[test]
fn tasks_go_to_their_hosts() {
    let mut driver = Driver::with_cores(&[1, 1, 1]);
    let job = driver.submit(&Plan::source_on(&["h2", "h0", "elsewhere h1"]).map());
    assert_eq!(driver.placed(), [(0, 1, 0), (0, 2, 1), (0, 0, 2)]);
    driver.complete(job);
}

#[test]
fn the_nearest_cached_block_beats_further_ones_and_hosts() {
    let mut driver = Driver::with_cores(&[3, 3, 3]);
    driver.store(1, 0, 1);
    driver.store(1, 1, 1);
    driver.store(2, 0, 2);
    let job = driver.submit(&Plan::source_on(&["h0", "h0", "h0"]).map().map().map());
    assert_eq!(driver.placed(), [(0, 1, 1), (0, 0, 2), (0, 2, 0)]);
    driver.complete(job);
}

#[test]
fn preferences_pass_through_unions_and_coalescing() {
    let mut driver = Driver::with_cores(&[2, 2, 2]);
    driver.store(1, 0, 0);
    let union = Plan::source_on(&["h2", "h1"]).add(2, vec![]).union(&[1, 0]);
    let job = driver.submit(&union.coalesce(2, vec![vec![3], vec![1, 2], vec![0]]).map());
    assert_eq!(driver.placed(), [(0, 2, 0), (0, 0, 1), (0, 1, 2)]);
    driver.complete(job);
}

#[test]
fn preferences_do_not_cross_a_shuffle() {
    let mut driver = Driver::with_cores(&[1, 1]);
    let job = driver.submit(&Plan::source_on(&["h0"]).shuffle(2));
    driver.succeed(0, &[0]);
    assert_eq!(driver.computing(), [(1, 0), (1, 1)]);
    driver.complete(job);
}

#[test]
fn a_task_waits_for_its_executor_then_for_its_host_then_runs_anywhere() {
    let mut driver = Driver::with_cores(&[1, 1]);
    driver.add_executor(2, "h0", 1);
    (0..3).for_each(|partition| driver.store(0, partition, 0));
    let job = driver.submit(&Plan::source(3));
    assert_eq!(driver.placed(), [(0, 0, 0)]);
    driver.tick();
    assert_eq!((driver.now, driver.placed()), (WAIT, vec![(0, 0, 0), (0, 1, 2)]));
    driver.tick();
    assert_eq!((driver.now, driver.placed()), (2 * WAIT, vec![(0, 0, 0), (0, 1, 2), (0, 2, 1)]));
    assert_eq!(driver.scheduler.deadline(), None);
    driver.complete(job);
}

#[test]
fn a_local_launch_restarts_the_wait() {
    let mut driver = Driver::with_cores(&[1, 1]);
    let job = driver.submit(&Plan::source_on(&["h0"; 3]));
    assert_eq!(driver.scheduler.deadline(), Some(WAIT));
    driver.now = Duration::from_secs(2);
    driver.succeed(0, &[0]);
    assert_eq!(driver.placed(), [(0, 1, 0)]);
    assert_eq!(driver.scheduler.deadline(), Some(driver.now + WAIT));
    driver.complete(job);
}

#[test]
fn tasks_without_a_preference_or_whose_hosts_have_no_executor_never_wait() {
    let mut driver = Driver::with_cores(&[1, 3]);
    let job = driver.submit(&Plan::source_on(&["h0", "h0", "", "elsewhere"]));
    assert_eq!(driver.placed(), [(0, 0, 0), (0, 2, 1), (0, 3, 1)]);
    driver.complete(job);
}

#[test]
fn a_wait_of_zero_still_prefers_local_tasks_but_leaves_no_core_idle() {
    let mut driver = Driver::new(
        Settings { locality_wait: LocalityWait::all(Duration::ZERO), ..Settings::default() },
        &[1, 1],
    );
    let job = driver.submit(&Plan::source_on(&["h1", "h1"]));
    assert_eq!(driver.placed(), [(0, 0, 1), (0, 1, 0)]);
    driver.complete(job);
}

#[test]
fn a_later_job_uses_the_cores_that_a_waiting_one_turns_down() {
    let mut driver = Driver::with_cores(&[1, 1]);
    let job = driver.submit(&Plan::source_on(&["h0", "h0"]));
    driver.submit(&Plan::source(1));
    assert_eq!(driver.placed(), [(0, 0, 0), (1, 0, 1)]);
    driver.complete(job);
}

#[test]
fn a_host_counts_from_its_first_executor_until_its_last_is_lost() {
    let mut driver = Driver::with_cores(&[]);
    let job = driver.submit(&Plan::source_on(&["h0", "h0"]));
    driver.add_executor(0, "h0", 1);
    driver.add_executor(1, "h1", 2);
    assert_eq!(driver.placed(), [(0, 0, 0)]);
    driver.lose_executor(0);
    assert_eq!(driver.placed(), [(0, 0, 1), (0, 1, 1)]);
    driver.complete(job);
}

#[test]
fn a_retry_tries_another_copy_of_its_data_first_and_does_not_wait() {
    let mut driver = Driver::with_cores(&[1, 1, 1]);
    let job = driver.submit(&Plan::source_on(&["h0 h2"]));
    driver.end(0, 0, failed("bad disk"));
    assert_eq!(driver.placed(), [(0, 0, 2)]);
    driver.lose_executor(0);
    driver.end(0, 0, failed("bad disk"));
    assert_eq!(driver.placed(), [(0, 0, 1)]);
    driver.complete(job);
}

/// Hosts h0, h1 and h9 share a rack, and h2 is in another.
fn racked(locality_wait: LocalityWait) -> Settings {
    let racks = [("h0", "r0"), ("h1", "r0"), ("h9", "r0"), ("h2", "r1")];
    let racks = racks.map(|(host, rack)| (host.to_owned(), rack.to_owned())).into();
    Settings { locality_wait, racks, ..Settings::default() }
}

#[test]
fn each_level_has_its_own_wait_and_the_rack_comes_before_anywhere() {
    let wait = LocalityWait { process: secs(1), node: secs(10), rack: secs(100) };
    let mut driver = Driver::new(racked(wait), &[1, 1, 1]);
    driver.add_executor(3, "h0", 1);
    (0..4).for_each(|partition| driver.store(0, partition, 0));
    let job = driver.submit(&Plan::source(4));
    for (time, placed) in [(1, (0, 1, 3)), (11, (0, 2, 1)), (111, (0, 3, 2))] {
        driver.tick();
        assert_eq!((driver.now, driver.placed().pop()), (secs(time), Some(placed)));
    }
    driver.complete(job);
}

#[test]
fn a_task_whose_host_has_no_executor_goes_to_its_rack_at_once_and_waits_only_for_that() {
    let mut driver = Driver::new(racked(LocalityWait::all(WAIT)), &[0, 1, 2]);
    let job = driver.submit(&Plan::source_on(&["h9", "h9", ""]));
    assert_eq!(driver.placed(), [(0, 2, 1)]);
    driver.succeed(0, &[2]);
    assert_eq!(driver.placed(), [(0, 0, 1)]);
    assert_eq!(driver.scheduler.deadline(), Some(WAIT));
    driver.end_executor(1, false);
    assert_eq!(driver.placed(), [(0, 0, 2), (0, 1, 2)], "the rack has no executor left");
    driver.complete(job);
}
