//! Shapes on which recursion would overflow the stack, and quadratic or exponential work would not finish.

use std::time::Duration;

use super::driver::Driver;
use super::plan::Plan;
use crate::{DynamicAllocation, Exclusion, LocalityWait, Mode, Settings, Speculation};

#[test]
fn a_long_one_to_one_chain_with_many_partitions_keeps_its_locality() {
    let plan = (0..100_000).fold(Plan::source_on(&["h1"; 20_000]), |plan, _| plan.map());
    let last = plan.last();
    let mut driver = Driver::with_cores(&[1, 1]);
    driver.submit(&plan.coalesce(last, (0..20_000).map(|partition| vec![partition]).collect()));
    assert_eq!(driver.placed(), [(0, 0, 1)]);
}

#[test]
fn a_long_chain_of_unions_keeps_its_locality() {
    let plan = (0..20_000).fold(Plan::source_on(&["h1"]), |plan, last| plan.union(&[last, 0]));
    let mut driver = Driver::with_cores(&[1, 1]);
    driver.submit(&plan);
    assert_eq!(driver.placed(), [(0, 0, 1)]);
}

#[test]
fn a_long_chain_of_shuffles_runs_and_is_cancelled() {
    let plan = (0..10_000).fold(Plan::source(1), |plan, _| plan.shuffle(1));
    let mut driver = Driver::with_cores(&[1]);
    let cancelled = driver.submit(&plan);
    driver.cancel(cancelled);
    let job = driver.submit(&plan);
    driver.complete(job);
}

#[test]
fn chains_of_diamonds_are_walked_once() {
    let diamonds: [fn(Plan, usize) -> Plan; 3] = [
        |plan, top| plan.zip(&[top]).zip(&[top]).zip(&[top + 1, top + 2]),
        |plan, top| plan.zip(&[top]).zip(&[top]).join(&[top + 1, top + 2], 2),
        |plan, top| plan.coalesce(top, vec![vec![0, 1]; 2]).union(&[top]).zip(&[top + 1, top + 2]),
    ];
    for diamond in diamonds {
        let plan = (0..100).fold(Plan::source_on(&["", ""]), |plan, n| diamond(plan, 3 * n));
        let mut driver = Driver::with_cores(&[2]);
        let job = driver.submit(&plan);
        driver.complete(job);
    }
}

#[test]
fn many_tasks_run_on_many_executors_most_of_which_they_turn_down() {
    let mut driver = Driver::new(
        Settings { locality_wait: LocalityWait::all(Duration::MAX), ..Settings::default() },
        &[1; 5_000],
    );
    let job = driver.submit(&Plan::source_on(&["h7"; 20_000]).shuffle(20_000));
    driver.complete(job);
}

#[test]
fn many_jobs_in_many_pools_share_many_executors_with_every_feature_on() {
    let settings = Settings {
        mode: Mode::Fair,
        speculation: Some(Speculation::default()),
        exclusion: Some(Exclusion::default()),
        dynamic_allocation: Some(DynamicAllocation::default()),
        ..Settings::default()
    };
    let mut driver = Driver::new(settings, &[1; 5_000]);
    let jobs = (0..5_000).map(|pool| driver.submit_to(&pool.to_string(), &Plan::source(4)));
    let job = jobs.max().unwrap();
    driver.complete(job);
}
