use ExecutorState::{Launching, Lost, Running};
use firesteel_web::WorkerState::{self, Alive, Dead};

use super::*;

fn states(rig: &Rig) -> Vec<WorkerState> {
    rig.snapshot().workers.iter().map(|worker| worker.state).collect()
}

#[test]
fn a_broken_stream_moves_executors_at_once() {
    let mut rig = Rig::new(&[]);
    rig.join(1, worker(1, 4, 8));
    rig.join(2, worker(2, 2, 8));
    rig.submit(10, RegisterApplication { max_cores: Some(1), ..app() });
    let done = rig.send(Event::Closed(Link(1)));
    assert_eq!(done.updates(), [(0, Lost), (1, Launching)]);
    assert_eq!(done.placed(), [(2, 1)]);
    assert_eq!(states(&rig), [Alive, Dead]);
}

#[test]
fn a_silent_worker_dies_and_is_later_forgotten() {
    let mut rig = Rig::new(&[("spark.worker.timeout", "8s")]);
    rig.join(1, worker(1, 4, 8));
    rig.submit(10, app());
    rig.wait(Duration::from_secs(7));
    assert_eq!(rig.heartbeat(1).0, []);
    assert_eq!(rig.wait(Duration::from_secs(8)).0, []);

    let done = rig.wait(Duration::from_secs(1));
    assert!(done.closed(1));
    assert_eq!(done.updates(), [(0, Lost)]);
    rig.wait(Duration::from_secs(15 * 8));
    assert_eq!(states(&rig), [Dead]);
    rig.wait(Duration::from_secs(1));
    assert_eq!(states(&rig), []);
}

#[test]
fn reconnecting_keeps_what_both_sides_know_and_settles_the_rest() {
    let mut rig = Rig::new(&[]);
    rig.wait(Duration::from_secs(60));
    rig.join(1, worker(1, 2, 8));
    let launched = rig.submit(10, RegisterApplication { executor_cores: Some(1), ..app() }).launched();
    let of_an_earlier_master = ExecutorName { app_id: "app-20200101000000-0000".into(), executor_id: 1 };

    let executors = running([&launched[0], &of_an_earlier_master]);
    let done = rig.join(2, RegisterWorker { executors, ..worker(1, 2, 8) });
    assert!(done.closed(1));
    assert_eq!(done.killed(), [of_an_earlier_master]);
    assert_eq!(done.updates(), [(0, Running), (1, Lost), (2, Launching)]);
    assert_eq!(done.placed(), [(2, 1)]);
    assert_eq!(rig.send(Event::Closed(Link(1))).0, []);
    assert_eq!(states(&rig), [Alive]);
}

#[test]
fn a_worker_back_from_the_dead_kills_what_was_given_up() {
    let mut rig = Rig::new(&[]);
    rig.join(1, worker(1, 2, 8));
    let executors = rig.submit(10, app()).launched();
    rig.send(Event::Closed(Link(1)));
    let done = rig.join(2, RegisterWorker { executors: running(&executors), ..worker(1, 2, 8) });
    assert_eq!(done.killed(), executors);
    assert_eq!(done.updates(), [(1, Launching)]);
    assert_eq!(states(&rig), [Alive]);
}

#[test]
fn a_worker_speaks_only_for_its_own_executors() {
    let mut rig = Rig::new(&[]);
    rig.join(1, worker(1, 2, 8));
    rig.join(2, worker(2, 2, 8));
    let launched = rig.submit(10, app()).launched();
    assert_eq!(rig.report(2, &launched[0], ExecutorState::Failed, "").0, []);
}

#[test]
fn bad_registrations_are_refused_with_the_remedy() {
    for (request, remedy) in [
        (RegisterWorker { protocol_version: 99, ..worker(2, 1, 1) }, "version 99"),
        (RegisterWorker { worker_id: "two\nlines".into(), ..worker(2, 1, 1) }, "printable"),
        (RegisterWorker { address: "[::]:7078".into(), ..worker(2, 1, 1) }, "SPARK_LOCAL_IP"),
        (RegisterWorker { web_port: 1 << 16, ..worker(2, 1, 1) }, "not a port"),
        (RegisterWorker { address: "host1:7078".into(), ..worker(2, 1, 1) }, "worker-1 is alive"),
        (RegisterWorker { worker_id: "worker-1".into(), ..worker(2, 1, 1) }, "worker-1 is alive"),
        (worker(2, 0, 1), "--cores"),
        (worker(2, u32::MAX, 1), "--cores"),
        (worker(2, 1, 0), "--memory"),
    ] {
        let mut rig = Rig::new(&[]);
        rig.join(1, worker(1, 1, 1));
        assert_says(rig.join(2, request).refusal(), &[remedy]);
        assert_eq!(states(&rig), [Alive]);
    }
}
