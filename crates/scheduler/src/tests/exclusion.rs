//! Keeping tasks away from where they, or others, have failed.

use super::driver::{Driver, failed, secs};
use super::plan::Plan;
use crate::{Action, Exclusion, ExecutorId, JobFailure, Location, Settings, StageId};

fn excluding(hosts: &[&str], cores: u32) -> Driver {
    let settings = Settings { exclusion: Some(Exclusion::default()), ..Settings::default() };
    let mut driver = Driver::new(settings, &[]);
    (0..).zip(hosts).for_each(|(executor, host)| driver.add_executor(executor, host, cores));
    driver
}

/// Fails the tasks on these executors until they are given no more.
fn fail_on(driver: &mut Driver, executors: &[u32]) {
    while let Some(&(stage, partition, _)) = driver.placed().iter().find(|task| executors.contains(&task.2)) {
        driver.end(stage, partition, failed("bad disk"));
    }
}

fn exclusions(driver: &Driver) -> Vec<(Location, u64)> {
    let exclusions = driver.log.iter().filter_map(|action| match action {
        Action::Excluded { what, until } => Some((what.clone(), until.as_secs())),
        _ => None,
    });
    exclusions.collect()
}

#[test]
fn a_task_waits_for_another_executor_while_other_tasks_use_the_one_where_it_failed() {
    let mut driver = excluding(&["h0", "h1"], 1);
    let job = driver.submit(&Plan::source(3));
    driver.end(0, 0, failed("oops"));
    assert_eq!(driver.placed(), [(0, 1, 1), (0, 2, 0)]);
    driver.succeed(0, &[2]);
    assert_eq!((driver.placed(), driver.scheduler.deadline()), (vec![(0, 1, 1)], None));
    driver.succeed(0, &[1]);
    assert_eq!(driver.placed(), [(0, 0, 1)]);
    driver.complete(job);
}

#[test]
fn a_task_that_failed_twice_on_a_host_leaves_it() {
    let mut driver = excluding(&["h0", "h0", "h0", "h1"], 1);
    let job = driver.submit(&Plan::source(1));
    driver.end(0, 0, failed("oops"));
    assert_eq!(driver.placed(), [(0, 0, 1)]);
    driver.end(0, 0, failed("oops"));
    assert_eq!(driver.placed(), [(0, 0, 3)]);
    driver.complete(job);
}

#[test]
fn two_failed_tasks_exclude_an_executor_from_their_stage_only() {
    let mut driver = excluding(&["h0", "h1"], 1);
    driver.submit(&Plan::source_on(&["h0 h1"; 9]));
    fail_on(&mut driver, &[0]);
    assert_eq!((driver.placed(), exclusions(&driver)), (vec![(0, 1, 1)], vec![]));
    let job = driver.submit(&Plan::source(1));
    assert_eq!(driver.placed(), [(0, 1, 1), (1, 0, 0)]);
    driver.complete(job);
}

#[test]
fn two_excluded_executors_exclude_their_host_from_the_stage_and_then_the_application() {
    let mut driver = excluding(&["h0", "h0", "h1"], 1);
    driver.submit(&Plan::source(9));
    fail_on(&mut driver, &[0, 1]);
    driver.lose_executor(0);
    driver.add_executor(3, "h0", 1);
    assert_eq!(driver.placed(), [(0, 2, 2)]);
    driver.run();
    let [first, second] = [0, 1].map(|id| Location::Executor(ExecutorId(id)));
    assert_eq!(exclusions(&driver), [first, second, Location::Host("h0".to_owned())].map(|it| (it, 3600)));

    driver.add_executor(4, "h0", 1);
    let job = driver.submit(&Plan::source_on(&["h0"; 4]));
    assert_eq!(driver.placed(), [(1, 0, 2)], "nothing waits for an excluded host");
    driver.tick();
    assert_eq!((driver.now, driver.placed().len()), (secs(3600), 4));
    driver.complete(job);
}

#[test]
fn failures_add_up_over_stages_but_only_recent_ones_of_stages_that_succeeded() {
    for (pause, succeeds, excluded) in [(3599, true, 1), (3600, true, 0), (0, false, 0)] {
        let mut driver = excluding(&["h0", "h1"], 1);
        let job = driver.submit(&Plan::source_on(&["h0"]));
        fail_on(&mut driver, &[0]);
        if !succeeds {
            driver.cancel(job);
        }
        driver.run();
        driver.now += secs(pause);
        driver.submit(&Plan::source_on(&["h0"]));
        fail_on(&mut driver, &[0]);
        driver.run();
        assert_eq!(exclusions(&driver).len(), excluded);
    }
}

#[test]
fn a_task_that_can_run_nowhere_fails_its_job_with_its_last_failure() {
    let mut driver = excluding(&["h0", "h1"], 1);
    let job = driver.submit(&Plan::source(1));
    fail_on(&mut driver, &[0, 1]);
    driver.tick();
    let failure = JobFailure::Excluded {
        stage: StageId(0),
        partition: 0,
        executor: ExecutorId(1),
        host: "h1".to_owned(),
        message: "bad disk".to_owned(),
    };
    assert_eq!((driver.now, &driver.results[&job]), (secs(120), &Err(failure)));
    driver.shut_down();
}

#[test]
fn an_executor_that_comes_in_time_saves_the_task() {
    let mut driver = excluding(&["h0"], 1);
    let job = driver.submit(&Plan::source(1));
    driver.end(0, 0, failed("oops"));
    driver.wait_until(secs(119));
    driver.add_executor(1, "h0", 1);
    assert_eq!((driver.placed(), driver.scheduler.deadline()), (vec![(0, 0, 1)], None));
    driver.complete(job);
}

#[test]
fn a_job_that_finds_every_executor_excluded_fails_with_the_reason_for_that() {
    let mut driver = excluding(&["h0", "h1"], 1);
    driver.submit(&Plan::source(4));
    fail_on(&mut driver, &[0]);
    driver.run();
    driver.lose_executor(1);
    let job = driver.submit(&Plan::source(1));
    driver.tick();
    assert!(
        matches!(&driver.results[&job], Err(JobFailure::Excluded { message, .. }) if message == "bad disk")
    );
    driver.shut_down();
}
