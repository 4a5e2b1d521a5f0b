use ExecutorState::{Exited, Failed, Killed, Launching, Running};
use firesteel_rpc::proto::RemoveExecutor;

use super::*;
use crate::cluster::executors::SETTLING_TIME;

const THREE_RETRIES: &[(&str, &str)] =
    &[("spark.deploy.maxExecutorRetries", "3"), ("spark.worker.timeout", "1h")];

fn crash(rig: &mut Rig, link: u64, name: &ExecutorName) -> Done {
    rig.report(link, name, Running, "");
    rig.report(link, name, Failed, "exit code 127\nlibfoo.so: not found")
}

#[test]
fn crashing_at_start_everywhere_fails_the_application_with_the_last_output() {
    let mut rig = Rig::new(THREE_RETRIES);
    rig.join(1, worker(1, 2, 8));
    let mut live =
        VecDeque::from(rig.submit(10, RegisterApplication { executor_cores: Some(1), ..app() }).launched());
    for _ in 0..3 {
        // One is always RUNNING while the other crashes.
        rig.report(1, &live[1], Running, "");
        let done = crash(&mut rig, 1, &live.pop_front().unwrap());
        assert_eq!(done.removed(), None);
        live.extend(done.launched());
    }
    assert_eq!(live.len(), 1);
    let done = crash(&mut rig, 1, &live[0]);
    assert_says(done.removed(), &["spark.deploy.maxExecutorRetries", "worker-1", "libfoo.so: not found"]);
    assert_eq!(done.0.last(), Some(&Action::Close(Link(10))));
    assert_eq!(rig.snapshot().completed_apps[0].state, ApplicationState::Failed);
    assert_eq!(rig.snapshot().workers[0].cores_used, 0);
}

#[test]
fn a_bad_worker_beside_a_good_one_is_retried_in_bursts() {
    let mut rig = Rig::new(THREE_RETRIES);
    rig.join(1, worker(1, 1, 8));
    rig.join(2, worker(2, 1, 8));
    let mut launched = rig.submit(10, app()).launched();
    rig.report(2, &launched[1], Running, "");
    for _ in 0..3 {
        launched = crash(&mut rig, 1, &launched[0]).launched();
    }
    assert_eq!(launched, []);
    assert_eq!(rig.wait(SETTLING_TIME / 2).0, []);
    assert_eq!(rig.wait(SETTLING_TIME / 2).placed(), [(1, 1)]);
}

#[test]
fn executors_that_ran_for_a_while_are_always_replaced() {
    let mut rig = Rig::new(THREE_RETRIES);
    rig.join(1, worker(1, 1, 8));
    let mut launched = rig.submit(10, app()).launched();
    for id in 0..10 {
        rig.report(1, &launched[0], Running, "");
        rig.now.monotonic += SETTLING_TIME;
        let done = rig.report(1, &launched[0], Failed, "");
        assert_eq!(done.updates(), [(id, Failed), (id + 1, Launching)]);
        launched = done.launched();
    }
}

#[test]
fn the_cap_also_counts_clean_exits_and_can_be_lifted() {
    for (retries, expected) in [("0", 1), ("1", 1), ("10", 10), ("-1", 50)] {
        let mut rig = Rig::new(&[("spark.deploy.maxExecutorRetries", retries)]);
        rig.join(1, worker(1, 1, 8));
        let first = rig.submit(10, app()).launched().pop();
        let launches = std::iter::successors(first, |name| rig.report(1, name, Exited, "").launched().pop());
        assert_eq!(launches.take(50).count(), expected, "with {retries} retries");
    }
}

#[test]
fn lost_workers_never_fail_an_application() {
    let mut rig = Rig::new(THREE_RETRIES);
    rig.submit(100, app());
    for n in 0..10 {
        assert_eq!(rig.join(n, worker(n, 1, 8)).placed(), [(n, 1)]);
        assert_eq!(rig.send(Event::Closed(Link(n))).removed(), None);
    }
}

#[test]
fn an_executor_that_the_driver_gave_up_on_is_killed_then_replaced() {
    let mut rig = Rig::new(&[]);
    rig.join(1, worker(1, 1, 8));
    let executors = rig.submit(10, app()).launched();
    let remove = from_application::Message::RemoveExecutor(RemoveExecutor::default());
    assert_eq!(rig.send(Event::FromApplication(Link(10), remove)).killed(), executors);

    // The kill may have gone with a stream.
    assert_eq!(
        rig.join(2, RegisterWorker { executors: running(&executors), ..worker(1, 1, 8) }).killed(),
        executors
    );
    assert_eq!(rig.report(2, &executors[0], Killed, "").updates(), [(0, Killed), (1, Launching)]);
}
