use firesteel_rpc::proto::ApplicationRegistered;

use super::*;

#[test]
fn the_answer_comes_first_and_tells_the_grant() {
    let mut rig = Rig::new(&[]);
    rig.join(1, worker(1, 4, 8));
    rig.join(2, worker(2, 2, 8));
    let done = rig.submit(10, app());
    let registered = ApplicationRegistered {
        app_id: "app-20250304050607-0000".into(),
        master_web_url: "http://master:8080".into(),
        granted_cores: 6,
        submitted_ms: 1741064767000,
    };
    assert_eq!(done.to_drivers().next(), Some(&to_application::Message::Registered(registered)));
    assert_eq!(done.placed(), [(1, 4), (2, 2)]);
    assert_eq!(done.updates(), [(0, ExecutorState::Launching), (1, ExecutorState::Launching)]);
    assert_eq!(rig.snapshot().active_apps[0].state, ApplicationState::Running);
}

#[test]
fn settings_and_limits_reach_placement() {
    let placed = |settings: &[(&str, &str)], app| {
        let mut rig = Rig::new(settings);
        rig.join(1, worker(1, 4, 8));
        rig.join(2, worker(2, 4, 8));
        rig.submit(10, app).placed()
    };
    let three = ("spark.deploy.defaultCores", "3");
    assert_eq!(placed(&[three], app()), [(1, 2), (2, 1)]);
    assert_eq!(placed(&[three, ("spark.deploy.spreadOut", "false")], app()), [(1, 3)]);
    assert_eq!(placed(&[three], RegisterApplication { max_cores: Some(6), ..app() }), [(1, 3), (2, 3)]);
    let limited = RegisterApplication { executor_cores: Some(1), max_executors: Some(3), ..app() };
    assert_eq!(placed(&[], limited), [(1, 1), (1, 1), (2, 1)]);
}

#[test]
fn an_ending_application_hands_its_cores_to_the_next_at_once() {
    let mut rig = Rig::new(&[]);
    rig.join(1, worker(1, 4, 8));
    let first = rig.submit(10, app()).launched();
    rig.submit(11, app());
    rig.submit(12, app());

    let done = rig.unregister(10, false);
    assert!(matches!(done.0[..2], [Action::Save(_), Action::ToWorker(_, to_worker::Message::Kill(_))]));
    assert_eq!(done.killed(), first);
    assert!(done.closed(10));
    assert!(matches!(&done.launched()[..], [name] if name.app_id.ends_with("-0001")));
    assert_eq!(rig.report(1, &first[0], ExecutorState::Killed, "").0, []);
    assert_eq!(rig.snapshot().workers[0].cores_used, 4);
}

#[test]
fn an_application_that_fits_nowhere_does_not_block_later_ones() {
    let mut rig = Rig::new(&[]);
    rig.submit(10, RegisterApplication { executor_cores: Some(8), ..app() });
    rig.submit(11, app());
    assert_eq!(rig.join(1, worker(1, 4, 8)).placed(), [(1, 4)]);
    let states: Vec<_> = rig.snapshot().active_apps.iter().map(|app| app.state).collect();
    assert_eq!(states, [ApplicationState::Waiting, ApplicationState::Running]);
}

#[test]
fn history_keeps_the_latest_with_how_they_ended() {
    let mut rig = Rig::new(&[("spark.deploy.retainedApplications", "3")]);
    rig.join(1, worker(1, 4, 8));
    for link in 10..14 {
        rig.submit(link, app());
    }
    rig.unregister(10, true);
    rig.unregister(11, false);
    rig.unregister(12, true);
    rig.wait(Duration::from_secs(2));
    rig.send(Event::Closed(Link(13)));
    rig.wait(Duration::from_secs(2));

    let snapshot = rig.snapshot();
    let ends: Vec<_> =
        snapshot.completed_apps.iter().map(|app| (app.state, app.cores, app.duration_ms)).collect();
    use ApplicationState::{Finished, Killed};
    assert_eq!(ends, [(Finished, 4, 0), (Killed, 4, 0), (Finished, 4, 2000)]);
    assert_eq!(snapshot.workers[0].cores_used, 0);
}

#[test]
fn a_waiting_driver_is_told_why_whenever_the_reason_changes() {
    let mut rig = Rig::new(&[]);
    let big = RegisterApplication { executor_memory_mb: 8192, executor_cores: Some(2), ..app() };
    assert_says(rig.submit(10, big.clone()).waiting(), &["2 cores and 8 GiB", "spark://master:7077"]);
    assert_says(rig.join(1, worker(1, 1, 16)).waiting(), &["1 core and 16 GiB", "--executor-cores"]);
    assert_says(rig.join(2, worker(2, 2, 4)).waiting(), &["2 cores and 4 GiB", "--executor-memory"]);
    assert_eq!(rig.join(3, worker(3, 2, 4)).waiting(), None);
    assert_eq!(rig.join(4, worker(4, 2, 8)).placed(), [(4, 2)]);
    assert_eq!(rig.snapshot().active_apps[0].waiting_reason, None);

    assert_says(rig.submit(11, big).waiting(), &["other applications", "--total-executor-cores"]);
    rig.send(Event::Closed(Link(4)));
    for app in rig.snapshot().active_apps {
        assert_says(app.waiting_reason.as_deref(), &["no worker is that large"]);
    }
}

#[test]
fn bad_requests_are_refused_with_the_remedy() {
    let variable = |name: &str| [(name.to_owned(), String::new())].into();
    for (request, remedy) in [
        (RegisterApplication { protocol_version: 0, ..app() }, "same release"),
        (RegisterApplication { name: "x".repeat(2000), ..app() }, "shorten"),
        (RegisterApplication { binary_hash: "../binary".into(), ..app() }, "hash"),
        (RegisterApplication { driver_address: "0.0.0.0:1".into(), ..app() }, "SPARK_LOCAL_IP"),
        (RegisterApplication { driver_address: "driver".into(), ..app() }, "HOST:PORT"),
        (RegisterApplication { executor_memory_mb: 0, ..app() }, "--executor-memory"),
        (RegisterApplication { executor_cores: Some(0), ..app() }, "--executor-cores"),
        (RegisterApplication { max_cores: Some(0), ..app() }, "--total-executor-cores"),
        (RegisterApplication { max_executors: Some(0), ..app() }, "--num-executors"),
        (RegisterApplication { executor_cores: Some(5), ..app() }, "spark.deploy.defaultCores"),
        (RegisterApplication { executor_environment: variable("A=B"), ..app() }, "spark.executorEnv"),
    ] {
        let mut rig = Rig::new(&[("spark.deploy.defaultCores", "4")]);
        assert_says(rig.submit(10, request).refusal(), &[remedy]);
        assert!(rig.snapshot().active_apps.is_empty());
    }
}

#[test]
fn messages_out_of_order_end_the_stream() {
    let mut rig = Rig::new(&[]);
    assert_says(rig.unregister(10, false).refusal(), &["register first"]);
    assert_says(rig.heartbeat(1).refusal(), &["register first"]);
    rig.submit(11, app());
    assert_says(rig.submit(11, app()).refusal(), &["only once"]);
    assert!(rig.snapshot().active_apps.is_empty());
}
