//! Asking for executors and giving them back.

use super::driver::{Driver, failed, secs};
use super::plan::Plan;
use crate::{Action, DynamicAllocation, Event, Exclusion, Settings, ShuffleId, Speculation};

fn dynamic(change: impl FnOnce(&mut DynamicAllocation)) -> Settings {
    let mut allocation = DynamicAllocation::default();
    change(&mut allocation);
    Settings { dynamic_allocation: Some(allocation), ..Settings::default() }
}

fn targets(driver: &Driver) -> Vec<u32> {
    let targets = driver.log.iter().filter_map(|action| match action {
        Action::RequestExecutors { total } => Some(*total),
        _ => None,
    });
    targets.collect()
}

#[test]
fn a_backlog_adds_ever_more_executors_up_to_the_demand() {
    let settings = dynamic(|it| (it.backlog_timeout, it.cores_per_executor) = (secs(5), 4));
    let mut driver = Driver::new(Settings { task_cpus: 2, ..settings }, &[]);
    driver.submit(&Plan::source(19));
    for (time, target) in [(5, 1), (6, 3), (7, 7), (8, 10)] {
        driver.tick();
        assert_eq!((driver.now, targets(&driver).pop()), (secs(time), Some(target)));
    }
    assert_eq!(driver.scheduler.deadline(), None);
}

#[test]
fn the_target_stays_within_its_bounds_and_is_sent_only_when_it_changes() {
    let mut driver = Driver::new(dynamic(|it| (it.min, it.initial, it.max) = (2, 2, 4)), &[1, 1]);
    let job = driver.submit(&Plan::source(9));
    driver.wait_until(secs(10));
    driver.run();
    assert_eq!(targets(&driver), [3, 4, 3, 2]);
    assert_eq!(driver.scheduler.deadline(), None, "the minimum is never released");
    driver.complete(job);
}

#[test]
fn a_short_backlog_asks_for_nothing_and_the_next_starts_afresh() {
    let mut driver = Driver::new(dynamic(|it| (it.min, it.initial) = (1, 1)), &[1]);
    driver.submit(&Plan::source(9));
    driver.run();
    driver.wait_until(secs(10));
    let job = driver.submit(&Plan::source(9));
    assert_eq!((targets(&driver), driver.scheduler.deadline()), (vec![], Some(secs(11))));
    driver.complete(job);
}

#[test]
fn the_initial_executors_wait_one_time_out_for_a_job_and_the_target_falls_before_they_go() {
    let mut driver = Driver::new(dynamic(|it| (it.min, it.initial) = (1, 3)), &[1, 1, 1]);
    assert_eq!(driver.log, []);
    driver.tick();
    assert_eq!((driver.now, driver.released()), (secs(60), vec![0, 1]));
    assert_eq!(driver.log[0], Action::RequestExecutors { total: 1 });
    let job = driver.submit(&Plan::source(2));
    assert_eq!(driver.placed(), [(0, 0, 2)]);
    assert_eq!(driver.end_executor(0, true), []);
    driver.complete(job);
}

#[test]
fn idleness_counts_from_the_last_task() {
    let mut driver = Driver::new(dynamic(|_| {}), &[1, 1]);
    let job = driver.submit(&Plan::source(2));
    driver.wait_until(secs(100));
    driver.succeed(0, &[1]);
    driver.tick();
    assert_eq!((driver.now, driver.released()), (secs(160), vec![1]));
    driver.complete(job);
}

#[test]
fn map_outputs_keep_their_executor_until_the_shuffle_is_released_unless_the_service_has_them() {
    for shuffle_service in [false, true] {
        let mut driver = Driver::new(Settings { shuffle_service, ..dynamic(|_| {}) }, &[1, 1]);
        driver.submit(&Plan::source(1).shuffle(1));
        driver.run();
        driver.wait_until(secs(1000));
        assert_eq!(driver.released(), if shuffle_service { &[0, 1][..] } else { &[1] });
        driver.send(Event::ShuffleReleased { shuffle: ShuffleId(0) });
        assert_eq!(driver.released().len(), 2);
    }
}

#[test]
fn cached_blocks_keep_their_executor_for_their_own_time_out_or_until_they_go() {
    for (timeout, released) in [(None, vec![]), (Some(secs(500)), vec![0, 1])] {
        let mut driver = Driver::new(dynamic(|it| it.cached_idle_timeout = timeout), &[1, 1]);
        driver.store(0, 0, 0);
        driver.store(0, 1, 1);
        driver.wait_until(secs(499));
        assert_eq!(driver.released(), []);
        driver.wait_until(secs(500));
        assert_eq!(driver.released(), released);
        driver.evict(0, 0, 0);
        assert!(driver.released().contains(&0));
    }
}

#[test]
fn a_task_that_is_excluded_everywhere_asks_for_one_more_executor() {
    let settings = dynamic(|it| (it.initial, it.cores_per_executor) = (1, 4));
    let mut driver = Driver::new(Settings { exclusion: Some(Exclusion::default()), ..settings }, &[4]);
    driver.submit(&Plan::source(1));
    driver.end(0, 0, failed("oops"));
    driver.tick();
    assert_eq!(targets(&driver), [2]);
}

#[test]
fn a_slow_task_asks_for_an_executor_for_its_copy() {
    let settings = dynamic(|it| (it.initial, it.cores_per_executor) = (1, 4));
    let mut driver = Driver::new(Settings { speculation: Some(Speculation::default()), ..settings }, &[4]);
    driver.submit(&Plan::source(2));
    driver.succeed(0, &[0]);
    driver.wait_until(secs(2));
    assert_eq!(targets(&driver), [2]);
}
