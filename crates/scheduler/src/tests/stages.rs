//! Cutting jobs into stages, and sharing them.

use super::driver::{Driver, failed};
use super::plan::Plan;
use crate::{Action, DatasetId, Event, JobFailure, MapOutput, Outcome, ShuffleId, StageKey, StageOutput};

#[test]
fn a_stage_starts_when_its_parent_has_finished_and_is_told_where_the_outputs_are() {
    let mut driver = Driver::with_cores(&[1, 1]);
    let job = driver.submit(&Plan::source(2).map().shuffle(1).map());
    assert_eq!(driver.starts()[0].output, StageOutput::Shuffle(ShuffleId(1), DatasetId(1)));
    let maps = driver.running.iter().map(|(&id, task)| Some(MapOutput { executor: task.executor, task: id }));
    let maps = maps.collect();

    driver.succeed(0, &[1]);
    assert_eq!(driver.computing(), [(0, 0)]);
    driver.succeed(0, &[0]);
    assert_eq!(driver.starts()[1].output, StageOutput::Result);
    assert_eq!(driver.starts()[1].inputs, [(ShuffleId(1), maps)]);
    driver.complete(job);
}

#[test]
fn only_the_partitions_asked_for_run_and_results_name_their_position() {
    let mut driver = Driver::with_cores(&[4]);
    let job = driver.submit_partitions(&Plan::source(10), vec![7, 2]);
    assert_eq!(driver.computing(), [(0, 2), (0, 7)]);
    driver.succeed(0, &[2]);

    let task = driver.task(0, 7);
    let expected = [
        Action::Accept { task, result: Some((job, 0)) },
        Action::EndJob { job, result: Ok(()) },
        Action::EndStage { stage: StageKey(0) },
    ];
    assert_eq!(driver.end(0, 7, Outcome::Succeeded), expected);
}

#[test]
fn parents_start_in_order_of_id() {
    let mut driver = Driver::with_cores(&[1]);
    let job = driver.submit(&Plan::source(1).add(1, vec![]).add(1, vec![]).join(&[0, 1, 2], 1));
    assert_eq!(driver.started_stages(), [0, 1, 2]);
    driver.complete(job);
}

#[test]
fn a_job_without_partitions_succeeds_at_once() {
    let mut driver = Driver::with_cores(&[]);
    let job = driver.submit(&Plan::source(3).shuffle(0));
    assert_eq!(driver.log, [Action::EndJob { job, result: Ok(()) }]);
    driver.shut_down();
}

#[test]
fn a_map_stage_without_partitions_is_finished_from_the_start() {
    let mut driver = Driver::with_cores(&[1]);
    let job = driver.submit(&Plan::source(0).shuffle(1));
    assert_eq!(driver.starts()[0].inputs, [(ShuffleId(0), vec![])]);
    driver.complete(job);
}

#[test]
fn an_invalid_job_fails_and_says_why() {
    let cases = [
        (Plan::source(2), vec![2], "partition 2 does not exist: the dataset has 2"),
        (Plan::source(2), vec![1, 0, 1], "partition 1 is asked for more than once"),
        (Plan::default(), vec![], "the lineage has no dataset"),
        (Plan::default().join(&[0], 1), vec![0], "the lineage does not list dataset 0 after its parents"),
    ];
    for (plan, partitions, reason) in cases {
        let mut driver = Driver::with_cores(&[1]);
        let job = driver.submit_partitions(&plan, partitions);
        assert_eq!(driver.results[&job], Err(JobFailure::Invalid { reason: reason.to_owned() }));
        driver.shut_down();
    }
}

#[test]
fn concurrent_and_later_jobs_share_a_map_stage() {
    let plan = Plan::source(2).shuffle(1);
    let mut driver = Driver::with_cores(&[4]);
    driver.submit(&plan);
    driver.submit(&plan);
    driver.run();
    let job = driver.submit(&plan);
    assert_eq!(driver.started_stages(), [0, 1, 2, 3]);
    driver.complete(job);
}

#[test]
fn a_finished_shuffle_hides_the_loss_of_earlier_ones() {
    let plan = Plan::source(1).shuffle(1).shuffle(1);
    let mut driver = Driver::with_cores(&[1, 1]);
    driver.submit(&plan);
    driver.run();
    driver.lose_executor(0);
    let job = driver.submit(&plan);
    assert_eq!(driver.computing(), [(3, 0)]);
    driver.complete(job);
}

#[test]
fn a_shared_stage_outlives_the_job_that_started_it() {
    let plan = Plan::source(3).shuffle(1);
    let mut driver = Driver::with_cores(&[2]);
    let (first, second) = (driver.submit(&plan), driver.submit(&plan));
    driver.cancel(first);
    assert_eq!(driver.results[&first], Err(JobFailure::Cancelled { reason: "by request".to_owned() }));
    assert_eq!(driver.computing(), [(0, 0), (0, 1)]);
    driver.complete(second);
}

#[test]
fn a_shared_stage_outlives_a_job_that_fails_elsewhere() {
    let mut driver = Driver::with_cores(&[2]);
    let first = driver.submit(&Plan::source(1).add(1, vec![]).join(&[0, 1], 1));
    let second = driver.submit(&Plan::source(1).shuffle(1));
    driver.end(1, 0, Outcome::Failed { message: "no such file".to_owned(), permanent: true });
    assert!(driver.results[&first].is_err());
    assert_eq!(driver.computing(), [(0, 0)]);
    driver.complete(second);
}

#[test]
fn a_failed_stage_fails_all_its_jobs_and_a_later_job_starts_afresh() {
    let plan = Plan::source(2).shuffle(1);
    let mut driver = Driver::with_cores(&[2]);
    let jobs = [driver.submit(&plan), driver.submit(&plan)];
    driver.succeed(0, &[0]);
    for _ in 0..4 {
        driver.end(0, 1, failed("disk full"));
    }
    assert!(jobs.iter().all(|job| driver.results[job].is_err()));

    let job = driver.submit(&plan);
    driver.end(0, 1, failed("disk full"));
    assert_eq!(driver.computing(), [(0, 1)]);
    driver.complete(job);
}

#[test]
fn a_job_whose_lineage_was_cut_does_not_wait_for_the_old_parents() {
    let whole = Plan::source(1).shuffle(1).shuffle(1);
    let mut checkpointed = whole.clone();
    checkpointed.datasets[1].dependencies.clear();
    let mut driver = Driver::with_cores(&[2]);
    let first = driver.submit(&whole);
    let second = driver.submit(&checkpointed);
    assert_eq!(driver.starts()[1].job, second);

    driver.succeed(1, &[0]);
    assert_eq!(driver.computing(), [(2, 0)], "stage 0 is of no use to anyone now");
    driver.complete(first);
}

#[test]
fn a_released_shuffle_lasts_until_its_running_jobs_end() {
    let mut driver = Driver::with_cores(&[1, 1]);
    let job = driver.submit(&Plan::source(2).shuffle(3));
    driver.send(Event::ShuffleReleased { shuffle: ShuffleId(0) });
    driver.succeed(0, &[0, 1]);
    driver.lose_executor(0);
    driver.run();
    assert_eq!(driver.results[&job], Ok(()));
    assert!(driver.scheduler.holds_only_executors());
}
