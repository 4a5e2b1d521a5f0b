//! How cached blocks shorten a job, and what happens when they vanish.

use super::driver::{Driver, corrupt};
use super::plan::Plan;
use crate::{DatasetId, Event, ExecutorId, Settings, ShuffleId};

/// Dataset 1 is the shuffled one.
fn plan() -> Plan {
    Plan::source(1).shuffle(2).map()
}

fn fully_cached(settings: Settings) -> Driver {
    let mut driver = Driver::new(settings, &[1, 1]);
    driver.store(1, 0, 0);
    driver.store(1, 1, 1);
    driver
}

#[test]
fn a_fully_cached_dataset_hides_the_shuffle_behind_it() {
    let mut driver = fully_cached(Settings::default());
    driver.store(1, 1, 0);
    let job = driver.submit(&plan());
    let [start] = driver.starts()[..] else { panic!() };
    assert_eq!(start.inputs, [(ShuffleId(0), vec![None])]);
    let holders = vec![vec![ExecutorId(0)], vec![ExecutorId(1), ExecutorId(0)]];
    assert_eq!(start.cached, [(DatasetId(1), holders)]);
    driver.complete(job);
}

#[test]
fn a_dataset_that_has_lost_a_block_hides_nothing() {
    let losses: [fn(&mut Driver); 4] = [
        |driver| driver.evict(1, 1, 1),
        |driver| drop(driver.send(Event::DatasetReleased { dataset: DatasetId(1) })),
        |driver| driver.lose_executor(1),
        |driver| {
            driver.lose_executor(1);
            driver.store(1, 1, 1);
            driver.store(1, 2, 0);
        },
    ];
    for lose in losses {
        let mut driver = fully_cached(Settings::default());
        lose(&mut driver);
        let job = driver.submit(&plan());
        assert_eq!(driver.computing(), [(0, 0)]);
        driver.complete(job);
    }
}

#[test]
fn a_shuffle_that_is_also_read_around_the_cache_is_computed() {
    let mut driver = fully_cached(Settings::default());
    let job = driver.submit(&plan().join(&[0], 2).zip(&[2, 3]));
    assert_eq!(driver.computing(), [(0, 0)]);
    driver.complete(job);
}

#[test]
fn a_vanished_block_has_the_shuffle_computed_even_if_its_loss_is_never_announced() {
    let mut driver =
        fully_cached(Settings { max_stage_attempts: 1, max_task_failures: 1, ..Settings::default() });
    let job = driver.submit(&plan());
    driver.end(1, 0, corrupt(0, 0));
    assert_eq!(driver.computing(), [(1, 1), (0, 0)]);
    driver.succeed(0, &[0]);
    driver.end(1, 1, corrupt(0, 0));
    assert_eq!(driver.started_stages(), [1, 0, 1]);
    driver.complete(job);
}

#[test]
fn evictions_in_many_cached_datasets_cost_no_attempt_and_only_their_own_shuffles() {
    let mut plan = Plan::default();
    let mut driver = Driver::with_cores(&[1]);
    for branch in 0..8 {
        plan = plan.add(1, vec![]).shuffle(1);
        driver.store(2 * branch + 1, 0, 0);
    }
    let job = driver.submit(&plan.zip(&[1, 3, 5, 7, 9, 11, 13, 15]));
    for branch in 0..8 {
        driver.end(8, 0, corrupt(2 * branch, 0));
        assert_eq!(driver.computing(), [(branch, 0)]);
        driver.succeed(branch, &[0]);
    }
    driver.complete(job);
}

#[test]
fn losing_the_holder_of_a_block_restarts_the_attempts_that_counted_on_it() {
    let mut driver = fully_cached(Settings { max_stage_attempts: 1, ..Settings::default() });
    let job = driver.submit(&plan());
    driver.lose_executor(1);
    driver.succeed(1, &[0]);
    assert_eq!(driver.computing(), [(0, 0)]);
    driver.complete(job);
}
