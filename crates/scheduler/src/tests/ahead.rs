//! Tasks that are sent ahead of a free core.

use std::time::Duration;

use super::driver::Driver;
use super::plan::Plan;
use crate::{MAX_TASKS_AHEAD, Outcome, Settings};

const BRIEF: Duration = Duration::from_millis(10);

fn driver(cores: &[u32]) -> Driver {
    Driver::new(Settings { send_ahead: Some(BRIEF), max_task_failures: 1, ..Settings::default() }, cores)
}

/// Ends the oldest task `count` times, each after `pause`.
fn finish(driver: &mut Driver, count: usize, pause: Duration) {
    for _ in 0..count {
        driver.now += pause;
        let (_, oldest) = driver.running.first_key_value().unwrap();
        driver.end(oldest.stage.0, oldest.partition, Outcome::Succeeded);
    }
}

#[test]
fn brief_tasks_queue_up_and_long_ones_do_not() {
    let mut driver = driver(&[1]);
    let job = driver.submit(&Plan::source(1000));
    finish(&mut driver, 20, 2 * BRIEF);
    assert_eq!(driver.running.len(), 1);
    finish(&mut driver, 200, Duration::ZERO);
    assert!((MAX_TASKS_AHEAD / 2..=MAX_TASKS_AHEAD + 1).contains(&driver.running.len()));
    finish(&mut driver, 100, 2 * BRIEF);
    assert_eq!(driver.running.len(), 1);
    driver.complete(job);
}

#[test]
fn tasks_that_are_handed_back_run_elsewhere_as_their_first_attempt() {
    let mut driver = driver(&[1]);
    let job = driver.submit(&Plan::source(30));
    finish(&mut driver, 10, Duration::ZERO);
    let waiting: Vec<_> = driver.computing().into_iter().skip(1).collect();
    assert!(waiting.len() > 3);
    waiting.iter().for_each(|&(stage, partition)| drop(driver.end(stage, partition, Outcome::HandedBack)));
    driver.add_executor(1, "h1", 1);
    assert_eq!(driver.placed(), [(0, 10, 0), (0, 11, 1)]);
    driver.complete(job);
}

#[test]
fn after_a_crash_nobody_in_a_queue_is_blamed_and_the_next_crash_finds_the_culprit() {
    let mut driver = driver(&[1]);
    let job = driver.submit(&Plan::source(100));
    finish(&mut driver, 10, Duration::ZERO);
    driver.end_executor(0, true);
    driver.add_executor(1, "h1", 1);
    finish(&mut driver, 10, Duration::ZERO);
    assert_eq!(driver.computing(), [(0, 20)]);
    driver.end_executor(1, true);
    assert!(matches!(driver.results[&job], Err(crate::JobFailure::Task { partition: 20, .. })));
}
