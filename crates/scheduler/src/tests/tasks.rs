//! The order of launches, retries and cancellation.

use super::driver::{Driver, failed};
use super::plan::Plan;
use crate::{Event, ExecutorId, JobFailure, JobId, Outcome, Settings, StageId, TaskId};

#[test]
fn partitions_launch_in_order_one_to_each_executor_in_a_pass() {
    let mut driver = Driver::with_cores(&[3, 1, 2]);
    let job = driver.submit(&Plan::source(7));
    assert_eq!(driver.placed(), [(0, 0, 0), (0, 1, 1), (0, 2, 2), (0, 3, 0), (0, 4, 2), (0, 5, 0)]);
    driver.complete(job);
}

#[test]
fn a_job_waits_for_the_first_executor() {
    let mut driver = Driver::with_cores(&[]);
    let job = driver.submit(&Plan::source(2));
    assert_eq!(driver.scheduler.deadline(), None);
    driver.add_executor(0, "h0", 2);
    assert_eq!(driver.computing(), [(0, 0), (0, 1)]);
    driver.complete(job);
}

#[test]
fn a_later_stage_of_an_earlier_job_goes_first() {
    let mut driver = Driver::with_cores(&[1]);
    driver.submit(&Plan::source(1).shuffle(1));
    let job = driver.submit(&Plan::source(1));
    driver.succeed(0, &[0]);
    assert_eq!(driver.computing(), [(1, 0)]);
    driver.complete(job);
}

#[test]
fn a_shared_stage_queues_with_the_earliest_job_that_still_needs_it() {
    let shared = Plan::source(2).shuffle(1);
    let mut driver = Driver::with_cores(&[1]);
    let first = driver.submit(&shared);
    driver.submit(&Plan::source(1));
    let third = driver.submit(&shared);
    driver.cancel(first);
    driver.succeed(0, &[0]);
    assert_eq!(driver.computing(), [(2, 0)]);
    driver.complete(third);
}

#[test]
fn a_retry_goes_to_another_executor_if_one_is_free() {
    let mut driver = Driver::with_cores(&[2, 2]);
    let job = driver.submit(&Plan::source(2));
    driver.end(0, 0, failed("oops"));
    assert_eq!(driver.placed(), [(0, 1, 1), (0, 0, 1)]);
    driver.lose_executor(0);
    driver.end(0, 0, failed("oops"));
    assert_eq!(driver.placed(), [(0, 1, 1), (0, 0, 1)]);
    driver.complete(job);
}

#[test]
fn too_many_failures_abort_the_job_with_the_last_and_kill_its_tasks() {
    let mut driver = Driver::with_cores(&[2]);
    let job = driver.submit(&Plan::source(3));
    for message in ["first", "second", "third", "fourth"] {
        driver.end(0, 1, failed(message));
    }
    let failure = JobFailure::Task {
        stage: StageId(0),
        partition: 1,
        failures: 4,
        executor: ExecutorId(0),
        host: "h0".to_owned(),
        message: "fourth".to_owned(),
    };
    assert_eq!(driver.results[&job], Err(failure));
    assert_eq!((driver.running.len(), driver.computing()), (1, vec![]));
}

#[test]
fn a_permanent_failure_is_not_retried() {
    let mut driver = Driver::with_cores(&[1]);
    let job = driver.submit(&Plan::source(1));
    driver.end(0, 0, Outcome::Failed { message: "result too large".to_owned(), permanent: true });
    assert!(matches!(driver.results[&job], Err(JobFailure::Task { failures: 1, .. })));
    driver.shut_down();
}

#[test]
fn a_task_killed_by_someone_else_runs_again_without_blame() {
    let mut driver = Driver::with_cores(&[1]);
    let job = driver.submit(&Plan::source(1));
    for _ in 0..10 {
        driver.end(0, 0, Outcome::Killed);
    }
    driver.complete(job);
}

#[test]
fn a_task_that_crashes_its_executor_fails_the_job_although_each_crash_restarts_the_stage() {
    let mut driver = Driver::with_cores(&[]);
    let job = driver.submit(&Plan::source(1).shuffle(1));
    for executor in 0..4 {
        driver.add_executor(executor, "h", 1);
        driver.succeed(0, &[0]);
        driver.lose_executor(executor);
    }
    let Err(JobFailure::Task { failures: 4, message, .. }) = &driver.results[&job] else { panic!() };
    assert_eq!(message, "exited with signal 9");
    driver.shut_down();
}

#[test]
fn a_killed_task_keeps_its_core_and_its_success_is_ignored() {
    let plan = Plan::source(1).shuffle(1);
    let mut driver = Driver::with_cores(&[1]);
    let first = driver.submit(&plan);
    let task = driver.task(0, 0);
    driver.cancel(first);
    let second = driver.submit(&plan);
    assert_eq!(driver.computing(), []);
    driver.send(Event::TaskEnded { task, outcome: Outcome::Succeeded });
    assert_eq!(driver.computing(), [(0, 0)]);
    driver.complete(second);
}

#[test]
fn late_repeated_and_unknown_events_change_nothing() {
    let plan = Plan::source(3);
    let mut driver = Driver::with_cores(&[1, 1]);
    let job = driver.submit(&plan);
    let (finished, lost) = (driver.task(0, 0), driver.task(0, 1));
    driver.succeed(0, &[0]);
    driver.lose_executor(1);
    for event in [
        Event::TaskEnded { task: finished, outcome: Outcome::Succeeded },
        Event::TaskEnded { task: lost, outcome: Outcome::Succeeded },
        Event::TaskEnded { task: TaskId(99), outcome: failed("who?") },
        Event::ExecutorAdded {
            executor: ExecutorId(0),
            host: "h0".to_owned(),
            worker: "h0".to_owned(),
            cores: 1,
        },
        Event::ExecutorAdded {
            executor: ExecutorId(1),
            host: "h1".to_owned(),
            worker: "h1".to_owned(),
            cores: 1,
        },
        Event::ExecutorLost { executor: ExecutorId(1), reason: "again".to_owned(), caused_by_app: true },
        Event::JobSubmitted { job, lineage: plan.lineage(), partitions: vec![0], pool: None },
        Event::JobCancelled { job: JobId(99), reason: "who?".to_owned() },
        Event::Tick,
    ] {
        assert_eq!(driver.send(event), []);
    }
    driver.complete(job);
}

#[test]
fn a_task_books_all_its_cpus() {
    let mut driver = Driver::new(Settings { task_cpus: 2, ..Settings::default() }, &[5, 1, 2]);
    let job = driver.submit(&Plan::source(5));
    assert_eq!(driver.placed(), [(0, 0, 0), (0, 1, 2), (0, 2, 0)]);
    driver.complete(job);
}

#[test]
fn a_task_that_fits_no_executor_fails_its_job_unless_a_larger_one_comes() {
    let mut driver = Driver::new(Settings { task_cpus: 2, ..Settings::default() }, &[1]);
    let job = driver.submit(&Plan::source(1));
    driver.tick();
    assert_eq!(driver.results[&job], Err(JobFailure::TooFewCores { stage: StageId(0), task_cpus: 2 }));

    let job = driver.submit(&Plan::source(1));
    driver.add_executor(1, "h1", 2);
    assert_eq!(driver.scheduler.deadline(), None);
    driver.complete(job);
}

#[test]
fn a_task_that_fits_no_executor_waits_again_when_there_is_none() {
    let mut driver = Driver::new(Settings { task_cpus: 2, ..Settings::default() }, &[1]);
    let job = driver.submit(&Plan::source(1));
    driver.lose_executor(0);
    assert_eq!(driver.scheduler.deadline(), None);
    driver.add_executor(1, "h1", 2);
    driver.complete(job);
}
