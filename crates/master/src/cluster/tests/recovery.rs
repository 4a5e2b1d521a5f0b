use firesteel_rpc::Claim;
use firesteel_rpc::proto::ExecutorState::{Launching, Lost, Running};
use firesteel_web::{MasterState, WorkerState};

use super::*;

/// Two workers of one core, and an application with an executor on each.
fn busy(rig: &mut Rig) -> (Claim, Vec<ExecutorName>) {
    rig.join(1, worker(1, 1, 8));
    rig.join(2, worker(2, 1, 8));
    let request = RegisterApplication { max_cores: Some(2), ..app() };
    let done = rig.submit(10, request.clone());
    let Some(to_application::Message::Registered(registered)) = done.to_drivers().next() else { panic!() };
    let mut claim = Claim::new(request, registered);
    done.to_drivers().for_each(|message| claim.received(message));
    (claim, done.launched())
}

impl Rig {
    fn rejoin(&mut self, n: u64, executors: &[ExecutorName]) -> Done {
        self.join(20 + n, RegisterWorker { executors: running(executors), ..worker(n, 1, 8) })
    }

    fn resume(&mut self, claim: &Claim) -> Done {
        self.send(Event::FromApplication(Link(30), claim.resume()))
    }
}

#[test]
fn in_any_order_of_return_with_or_without_records_nothing_is_killed_or_launched() {
    for (has_records, app_position) in [true, false].into_iter().flat_map(|it| [(it, 0), (it, 1), (it, 2)]) {
        let mut rig = Rig::new(&[]);
        let (claim, executors) = busy(&mut rig);
        let before = rig.snapshot();
        rig.store.retain(|_, _| has_records);
        rig.restart();
        rig.join(3, worker(3, 4, 8));

        let mut order = vec![1, 2];
        order.insert(app_position, 0);
        let mut updates = Vec::new();
        for n in order {
            assert_eq!(rig.snapshot().state == MasterState::Recovering, has_records);
            let done =
                if n == 0 { rig.resume(&claim) } else { rig.rejoin(n, &executors[n as usize - 1..][..1]) };
            assert!(done.killed().is_empty() && done.launched().is_empty());
            updates.extend(done.updates());
        }
        assert_eq!(updates, [(0, Running), (1, Running)]);
        let after = rig.snapshot();
        assert_eq!(after.state, MasterState::Alive);
        assert_eq!(format!("{:?}", after.active_apps), format!("{:?}", before.active_apps));
        assert!(rig.submit(11, app()).launched()[0].app_id.ends_with("-0001"));
    }
}

#[test]
fn those_who_stay_silent_are_given_up_at_the_time_out_and_hold_nobody_up() {
    let mut rig = Rig::new(&[("spark.deploy.recoveryTimeout", "10s")]);
    let (claim, executors) = busy(&mut rig);
    rig.submit(11, app());
    rig.restart();
    assert!(rig.snapshot().workers.iter().all(|worker| worker.state == WorkerState::Unknown));
    rig.rejoin(1, &executors[..1]);
    rig.resume(&claim);
    rig.join(3, worker(3, 2, 8));
    assert_eq!(rig.submit(12, RegisterApplication { max_cores: Some(1), ..app() }).placed(), [(3, 1)]);

    assert_eq!(rig.wait(Duration::from_secs(10)).updates(), [(1, Lost), (2, Launching)]);
    let snapshot = rig.snapshot();
    assert_eq!((snapshot.state, snapshot.completed_apps.len()), (MasterState::Alive, 1));
    assert_eq!(rig.rejoin(2, &executors[1..]).killed(), executors[1..]);
}

#[test]
fn what_nobody_claims_is_killed_in_the_end() {
    let mut rig = Rig::new(&[("spark.deploy.recoveryTimeout", "10s")]);
    let (_, executors) = busy(&mut rig);
    rig.store.clear();
    rig.restart();
    assert_eq!(rig.rejoin(1, &executors[..1]).killed(), []);
    assert_eq!(rig.submit(11, app()).placed(), []);
    let done = rig.wait(Duration::from_secs(10));
    assert_eq!((done.killed(), done.placed()), (executors[..1].to_vec(), vec![(21, 1)]));
}

#[test]
fn a_new_worker_at_an_awaited_address_ends_the_wait_for_the_old() {
    let mut rig = Rig::new(&[]);
    rig.join(1, worker(1, 1, 8));
    rig.restart();
    rig.join(2, RegisterWorker { worker_id: "worker-reborn".into(), ..worker(1, 1, 8) });
    let snapshot = rig.snapshot();
    assert_eq!((snapshot.state, snapshot.workers.len(), rig.store.len()), (MasterState::Alive, 1, 1));
}

#[test]
fn an_application_that_was_taken_for_dead_carries_on_but_not_one_that_was_killed() {
    let mut rig = Rig::new(&[]);
    let (claim, _) = busy(&mut rig);
    rig.send(Event::Closed(Link(10)));
    assert_eq!(rig.resume(&claim).updates(), [(0, Lost), (1, Lost), (2, Launching), (3, Launching)]);
    assert!(rig.snapshot().completed_apps.is_empty());
    rig.unregister(30, true);
    rig.restart();
    assert_says(rig.resume(&claim).refusal(), &["killed"]);
}

#[test]
fn no_name_from_the_network_is_the_name_of_a_record() {
    let mut rig = Rig::new(&[]);
    rig.join(1, RegisterWorker { worker_id: "../../etc/passwd".into(), ..worker(1, 1, 8) });
    for app_id in ["../app-20250304050607-0001", "app-20250304050607-0001/..", "app-20250304050607-+001", ""]
    {
        let claim =
            ResumeApplication { app_id: app_id.into(), application: Some(app()), ..Default::default() };
        assert_says(
            rig.send(Event::FromApplication(Link(2), from_application::Message::Resume(claim))).refusal(),
            &["malformed"],
        );
    }
    assert!(rig.store.keys().all(|name| name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-')));
}

#[test]
fn the_records_of_format_1_open_whole() {
    let mut rig = Rig::new(&[]);
    for line in include_str!("../../../tests/records-1.jsonl").lines() {
        let record = Record::decode(line.as_bytes()).unwrap();
        assert_eq!(String::from_utf8(record.encode().unwrap()).unwrap(), line);
        rig.keep(&[Action::Save(record)]);
    }
    rig.restart();
    let snapshot = rig.snapshot();
    let apps = [&snapshot.active_apps, &snapshot.completed_apps].map(|apps| apps[0].state);
    assert_eq!(apps, [ApplicationState::Unknown, ApplicationState::Failed]);
    let drivers: Vec<_> = snapshot
        .active_drivers
        .iter()
        .chain(&snapshot.completed_drivers)
        .map(|it| it.status.state())
        .collect();
    assert_eq!(drivers, [DriverState::Unknown, DriverState::Submitted, DriverState::Failed]);
    let waiting = rig.join(1, worker(7, 8, 8)).drivers()[0].1.description.clone().unwrap();
    assert_eq!((waiting.arguments, waiting.files.len()), (vec!["in".to_owned(), "out".to_owned()], 1));

    assert_says(
        Some(&Record::decode(br#"{"version":2,"kind":"new"}"#).unwrap_err().to_string()),
        &["newer release"],
    );
}

#[test]
fn a_killed_application_stays_dead_whether_or_not_it_had_returned() {
    for has_returned in [true, false] {
        let mut rig = Rig::new(&[]);
        let (claim, executors) = busy(&mut rig);
        rig.restart();
        rig.rejoin(1, &executors[..1]);
        if has_returned {
            rig.send(Event::FromApplication(Link(29), claim.resume()));
        }
        let done = rig.send(Event::KillApplication(executors[0].app_id.clone()));
        assert_eq!((done.killed(), done.removed().is_some()), (executors[..1].to_vec(), has_returned));
        assert_eq!(rig.rejoin(2, &executors[1..]).killed(), executors[1..]);
        assert_says(rig.resume(&claim).refusal(), &["killed"]);
        assert!(rig.snapshot().active_apps.is_empty());
    }
}
