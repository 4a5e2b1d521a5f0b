//! How concurrent jobs share the cores.

use super::driver::Driver;
use super::plan::Plan;
use crate::{Mode, Pool, Settings};

/// Submits one long job to each pool, brings the cores at once, and counts the running tasks of each job.
fn shares(mode: Mode, pools: Vec<Pool>, jobs: &[&str], cores: u32) -> Vec<usize> {
    let mut driver = Driver::new(Settings { mode, pools, ..Settings::default() }, &[]);
    let jobs: Vec<_> = jobs.iter().map(|pool| driver.submit_to(pool, &Plan::source(20))).collect();
    driver.add_executor(0, "h0", cores);
    let running = |job: &crate::JobId| driver.computing().iter().filter(|(stage, _)| *stage == job.0).count();
    let shares = jobs.iter().map(running).collect();
    driver.complete(jobs[0]);
    shares
}

#[test]
fn fifo_ignores_pools() {
    let pools =
        vec![Pool { min_share: 9, ..Pool::new("b") }, Pool { mode: Mode::Fair, ..Pool::new("default") }];
    assert_eq!(shares(Mode::Fifo, pools, &["a", "b"], 6), [6, 0]);
}

#[test]
fn unknown_pools_share_equally_and_a_tie_goes_by_name() {
    assert_eq!(shares(Mode::Fair, vec![], &["b", "a"], 5), [2, 3]);
}

#[test]
fn pools_share_by_weight() {
    assert_eq!(shares(Mode::Fair, vec![Pool { weight: 3, ..Pool::new("b") }], &["a", "b"], 8), [2, 6]);
}

#[test]
fn minimum_shares_come_before_weights_and_fill_in_proportion() {
    let pools = vec![
        Pool { weight: 100, ..Pool::new("a") },
        Pool { min_share: 2, ..Pool::new("b") },
        Pool { min_share: 4, ..Pool::new("c") },
    ];
    assert_eq!(shares(Mode::Fair, pools.clone(), &["a", "b", "c"], 3), [0, 1, 2]);
    assert_eq!(shares(Mode::Fair, pools, &["a", "b", "c"], 10), [4, 2, 4]);
}

#[test]
fn a_pool_is_fifo_inside_unless_it_is_fair() {
    let pools = vec![Pool { mode: Mode::Fair, ..Pool::new("b") }];
    assert_eq!(shares(Mode::Fair, pools, &["a", "a", "b", "b"], 8), [4, 0, 2, 2]);
}

#[test]
fn a_job_without_a_pool_is_in_the_default_one_and_gets_freed_cores_until_it_has_its_share() {
    let pools = vec![Pool { min_share: 2, ..Pool::new(Pool::DEFAULT) }];
    let mut driver = Driver::new(Settings { mode: Mode::Fair, pools, ..Settings::default() }, &[3]);
    driver.submit_to("batch", &Plan::source(9));
    let job = driver.submit(&Plan::source(9));
    driver.succeed(0, &[0, 1, 2]);
    assert_eq!(driver.computing(), [(1, 0), (1, 1), (0, 3)]);
    driver.complete(job);
}

#[test]
fn a_shared_stage_moves_to_the_pool_of_the_next_job_that_needs_it() {
    let shared = Plan::source(9).shuffle(1);
    let pools = vec![Pool { min_share: 9, ..Pool::new("urgent") }];
    let mut driver = Driver::new(Settings { mode: Mode::Fair, pools, ..Settings::default() }, &[]);
    let first = driver.submit_to("slow", &shared);
    driver.submit_to("other", &Plan::source(9));
    let job = driver.submit_to("urgent", &shared);
    driver.cancel(first);
    driver.add_executor(0, "h0", 2);
    assert_eq!(driver.computing(), [(0, 0), (0, 1)]);
    driver.complete(job);
}
