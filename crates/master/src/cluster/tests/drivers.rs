use firesteel_rpc::proto::DriverState::{
    Error, Failed, Finished, Killed, Relaunching, Running, Submitted, Unknown,
};

use super::*;

fn supervised() -> DriverDescription {
    DriverDescription { supervise: true, ..driver() }
}

#[test]
fn drivers_go_before_applications_and_spread_out() {
    let mut rig = Rig::new(&[]);
    rig.submit(10, app());
    let first = rig.ask(Request::SubmitDriver(driver())).reply().unwrap();
    assert_eq!((first.id.as_str(), first.state()), ("driver-20250304050607-0000", Submitted));
    assert_says(Some(&first.message), &["the driver needs 1 core and 1 GiB", "no live worker"]);

    let done = rig.join(1, worker(1, 4, 8));
    assert_eq!((done.drivers().len(), done.placed()), (1, vec![(1, 3)]));
    rig.unregister(10, false);
    rig.join(2, worker(2, 4, 8));
    let hosts = [(); 3].map(|()| rig.ask(Request::SubmitDriver(driver())).drivers()[0].0);
    assert_eq!(hosts, [2, 1, 2]);
}

#[test]
fn a_driver_that_fits_nowhere_says_so_and_holds_up_no_other() {
    let mut rig = Rig::new(&[]);
    rig.join(1, worker(1, 2, 2));
    let large =
        rig.ask(Request::SubmitDriver(DriverDescription { memory_mb: 4096, ..driver() })).reply().unwrap();
    assert_says(Some(&large.message), &["4 GiB", "Lower --driver-memory"]);
    assert_eq!(rig.ask(Request::SubmitDriver(driver())).reply().unwrap().state(), Running);
    assert_eq!(rig.ask(Request::KillDriver(large.id)).reply().unwrap().state(), Killed);
}

#[test]
fn an_end_frees_the_worker_and_leaves_no_secret_on_record() {
    let mut rig = Rig::new(&[("spark.deploy.retainedDrivers", "2")]);
    rig.join(1, worker(1, 1, 1));
    for state in [Finished, Failed, Killed, Error] {
        let secretive = DriverDescription { arguments: vec!["hunter2".into()], ..driver() };
        let order = rig.ask(Request::SubmitDriver(secretive)).drivers()[0].1.clone();
        assert_eq!(rig.cluster.uploads_in_use().count(), 1);
        rig.report_driver(1, &order, state);
        assert_eq!(rig.driver_state(&order), state);
        assert_eq!(rig.cluster.uploads_in_use().count(), 0);
        assert!(!format!("{:?}", rig.store).contains("hunter2"));
    }
    assert_eq!((rig.snapshot().completed_drivers.len(), rig.store.len()), (2, 3));
}

#[test]
fn a_lost_worker_ends_a_driver_or_moves_it_under_the_same_id() {
    let mut rig = Rig::new(&[]);
    rig.join(1, worker(1, 2, 8));
    let [plain, watched] =
        [driver(), supervised()].map(|it| rig.ask(Request::SubmitDriver(it)).drivers()[0].1.clone());
    rig.send(Event::Closed(Link(1)));
    assert_eq!((rig.driver_state(&plain), rig.driver_state(&watched)), (Error, Relaunching));

    let moved = rig.join(2, worker(2, 2, 8)).drivers()[0].1.clone();
    assert_eq!(moved.name, watched.name.clone().map(|name| DriverName { launch: 2, ..name }));
    let drivers = vec![hosted(&plain, Running), hosted(&watched, Running)];
    let done = rig.join(3, RegisterWorker { drivers, ..worker(1, 2, 8) });
    assert_eq!(done.killed_drivers(), [plain.name.unwrap(), watched.name.clone().unwrap()]);
    rig.report_driver(3, &watched, Killed);
    assert_eq!(rig.driver_state(&moved), Running);
}

#[test]
fn a_supervised_driver_that_was_not_yet_replaced_just_goes_on() {
    let mut rig = Rig::new(&[]);
    rig.join(1, worker(1, 1, 1));
    let order = rig.ask(Request::SubmitDriver(supervised())).drivers()[0].1.clone();
    rig.send(Event::Closed(Link(1)));
    let done = rig.join(2, RegisterWorker { drivers: vec![hosted(&order, Running)], ..worker(1, 1, 1) });
    assert!(done.drivers().is_empty() && done.killed_drivers().is_empty());
    assert_eq!(rig.driver_state(&order), Running);
}

#[test]
fn a_kill_outlasts_a_change_of_master() {
    let mut rig = Rig::new(&[]);
    rig.join(1, worker(1, 1, 1));
    let order = rig.ask(Request::SubmitDriver(supervised())).drivers()[0].1.clone();
    rig.restart();
    let id = order.name.clone().unwrap().driver_id;
    assert_eq!(rig.ask(Request::KillDriver(id)).reply().unwrap().state(), Unknown);
    rig.restart();
    let done = rig.join(2, RegisterWorker { drivers: vec![hosted(&order, Running)], ..worker(1, 1, 1) });
    assert_eq!(done.killed_drivers(), [order.name.unwrap()]);
}

#[test]
fn a_repeated_request_gives_the_same_driver_and_too_many_are_refused() {
    let mut rig = Rig::new(&[("firesteel.master.maxDrivers", "1")]);
    let request = Request::SubmitDriver(DriverDescription { request_id: "r".into(), ..driver() });
    let first = rig.ask(request.clone()).reply();
    rig.restart();
    assert_eq!(rig.ask(request).reply(), first);
    assert!(matches!(rig.ask(Request::SubmitDriver(driver())).reply(), Err(Denial::OverLimit(_))));
}

#[test]
fn what_could_never_start_is_refused() {
    let map = |key: &str, value: &str| BTreeMap::from([(key.to_owned(), value.to_owned())]);
    let hash = "ab".repeat(32);
    for (description, phrase) in [
        (DriverDescription { cores: 0, ..driver() }, "--driver-cores"),
        (DriverDescription { binary_hash: "../job".into(), ..driver() }, "hex digits"),
        (DriverDescription { files: map("../up", &hash), ..driver() }, "not the name of a file"),
        (DriverDescription { files: map("a,b", &hash), ..driver() }, "not the name of a file"),
        (DriverDescription { arguments: vec!["a\0".into()], ..driver() }, "NUL"),
        (DriverDescription { arguments: vec!["x".repeat(200_000)], ..driver() }, "--files"),
        (DriverDescription { environment: map("A=B", ""), ..driver() }, "without `=`"),
        (DriverDescription { settings: map("spark.cores.max", "all"), ..driver() }, "spark.cores.max"),
    ] {
        let denial = Rig::new(&[]).ask(Request::SubmitDriver(description)).reply().unwrap_err();
        assert_says(Some(&denial.to_string()), &[phrase]);
    }
}

/// The master dies with any of an event's records written, or with all of them and any of its messages sent.
#[test]
fn whenever_the_master_dies_an_accepted_driver_runs_exactly_once() {
    for seed in 0..500 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut rig = Rig::new(&[]);
        let mut hosts: [Vec<HostedDriver>; 2] = Default::default();
        let (mut accepted, mut runs, mut absent) = (Vec::new(), Vec::new(), vec![0, 1]);
        for step in 0..120 {
            let (host, is_calm, before) = (rng.usize(..2), step >= 50, rig.store.clone());
            let mut done = if let Some(position) = absent.iter().position(|&it| it == host) {
                absent.remove(position);
                rig.join(
                    host as u64,
                    RegisterWorker { drivers: hosts[host].clone(), ..worker(host as u64, 2, 8) },
                )
            } else if !is_calm && rng.u32(..3) == 0 {
                rig.ask(Request::SubmitDriver(driver()))
            } else if let Some(it) =
                hosts[host].iter_mut().find(|it| it.latest.as_ref().unwrap().state() == Running)
            {
                *it = hosted(it.order.as_ref().unwrap(), Finished);
                rig.report_driver(host as u64, it.order.as_ref().unwrap(), Finished)
            } else {
                continue;
            };
            let dies = !is_calm && rng.u32(..4) == 0;
            if dies && rng.bool() {
                rig.store = before;
                done.0.retain(|action| matches!(action, Action::Save(_) | Action::Forget(_)) && rng.bool());
                rig.keep(&done.0);
            } else if dies {
                done.0.truncate(rng.usize(..=done.0.len()));
            }
            for action in done.0 {
                match action {
                    Action::Reply(_, status) => accepted.push(status.unwrap().id),
                    Action::ToWorker(link, to_worker::Message::LaunchDriver(order)) => {
                        runs.push(order.name.clone().unwrap().driver_id);
                        hosts[link.0 as usize].push(hosted(&order, Running));
                    }
                    Action::ToWorker(link, to_worker::Message::ForgetDriver(name)) => {
                        hosts[link.0 as usize]
                            .retain(|it| it.order.as_ref().unwrap().name.as_ref() != Some(&name));
                    }
                    Action::ToWorker(_, to_worker::Message::KillDriver(name)) => {
                        panic!("seed {seed} kills {name:?}")
                    }
                    _ => {}
                }
            }
            if dies {
                rig.restart();
                absent = vec![0, 1];
            }
        }
        for id in accepted {
            assert_eq!(runs.iter().filter(|run| **run == id).count(), 1, "seed {seed}: {id}");
            assert_eq!(rig.ask(Request::DriverStatus(id)).reply().unwrap().state(), Finished, "seed {seed}");
        }
        assert!(hosts.iter().all(Vec::is_empty) && rig.snapshot().active_drivers.is_empty(), "seed {seed}");
    }
}
