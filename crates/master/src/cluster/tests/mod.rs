//! The state machine, driven as the network would drive it.

mod applications;
mod drivers;
mod failures;
mod recovery;
mod simulation;
mod workers;

use firesteel_conf::Conf;
use firesteel_rpc::proto::{
    DriverName, DriverReport, DriverState, ExecutorName, ExecutorReport, ExecutorState, HostedDriver,
    LaunchDriver, LaunchExecutor, RegisterApplication, RegisterWorker, ResumeApplication, RunningExecutor,
    UnregisterApplication, WorkerHeartbeat,
};
use firesteel_rpc::{Address, PROTOCOL_VERSION};
use firesteel_web::MasterSnapshot;
use jiff::tz::TimeZone;

use super::*;

fn worker(n: u64, cores: u32, gib: u64) -> RegisterWorker {
    RegisterWorker {
        protocol_version: PROTOCOL_VERSION,
        worker_id: format!("worker-{n}"),
        address: format!("host{n}:7078"),
        web_port: 8081,
        cores,
        memory_mb: gib << 10,
        ..Default::default()
    }
}

/// As a worker lists them, if each has one core and 1 GiB.
fn running<'a>(names: impl IntoIterator<Item = &'a ExecutorName>) -> Vec<RunningExecutor> {
    names
        .into_iter()
        .map(|name| RunningExecutor { name: Some(name.clone()), cores: 1, memory_mb: 1024 })
        .collect()
}

fn app() -> RegisterApplication {
    RegisterApplication {
        protocol_version: PROTOCOL_VERSION,
        name: "job".into(),
        driver_address: "driver:4000".into(),
        binary_hash: "ab".repeat(32),
        executor_memory_mb: 1024,
        ..Default::default()
    }
}

fn driver() -> DriverDescription {
    DriverDescription { binary_hash: "ab".repeat(32), cores: 1, memory_mb: 1024, ..Default::default() }
}

fn hosted(order: &LaunchDriver, state: DriverState) -> HostedDriver {
    let latest = DriverReport { name: order.name.clone(), state: state.into(), ..Default::default() };
    HostedDriver { order: Some(order.clone()), latest: Some(latest) }
}

struct Rig {
    cluster: Cluster,
    store: BTreeMap<String, Record>,
    now: Now,
}

impl Rig {
    fn new(entries: &[(&str, &str)]) -> Self {
        let conf =
            Conf::from_entries(entries.iter().map(|&(key, value)| (key.into(), value.into()))).unwrap();
        let settings = Settings::new(&conf, Address::new("master", 7077), Address::new("master", 8080));
        let now = Now { monotonic: Duration::ZERO, wall: "2025-03-04T05:06:07Z".parse().unwrap() };
        Self {
            cluster: Cluster::new(Settings { time_zone: TimeZone::UTC, ..settings }, Vec::new(), now),
            store: BTreeMap::new(),
            now,
        }
    }

    fn send(&mut self, event: Event) -> Done {
        let actions = self.cluster.handle(event, self.now);
        self.keep(&actions);
        Done(actions)
    }

    fn keep(&mut self, actions: &[Action]) {
        for action in actions {
            match action {
                Action::Save(record) => drop(self.store.insert(record.name(), record.clone())),
                Action::Forget(name) => drop(self.store.remove(name)),
                _ => {}
            }
        }
    }

    fn restart(&mut self) {
        self.cluster =
            Cluster::new(self.cluster.settings.clone(), self.store.values().cloned().collect(), self.now);
    }

    fn ask(&mut self, request: Request) -> Done {
        self.send(Event::Request(Link(u64::MAX), request))
    }

    fn report_driver(&mut self, link: u64, order: &LaunchDriver, state: DriverState) -> Done {
        self.send(Event::FromWorker(
            Link(link),
            from_worker::Message::Driver(hosted(order, state).latest.unwrap()),
        ))
    }

    fn driver_state(&mut self, order: &LaunchDriver) -> DriverState {
        self.ask(Request::DriverStatus(order.name.clone().unwrap().driver_id)).reply().unwrap().state()
    }

    fn join(&mut self, link: u64, worker: RegisterWorker) -> Done {
        self.send(Event::FromWorker(Link(link), from_worker::Message::Register(worker)))
    }

    fn heartbeat(&mut self, link: u64) -> Done {
        self.send(Event::FromWorker(Link(link), from_worker::Message::Heartbeat(WorkerHeartbeat {})))
    }

    fn report(&mut self, link: u64, name: &ExecutorName, state: ExecutorState, message: &str) -> Done {
        let report =
            ExecutorReport { name: Some(name.clone()), state: state.into(), message: message.into() };
        self.send(Event::FromWorker(Link(link), from_worker::Message::Executor(report)))
    }

    fn submit(&mut self, link: u64, app: RegisterApplication) -> Done {
        self.send(Event::FromApplication(Link(link), from_application::Message::Register(app)))
    }

    fn unregister(&mut self, link: u64, killed: bool) -> Done {
        let message = from_application::Message::Unregister(UnregisterApplication { killed });
        self.send(Event::FromApplication(Link(link), message))
    }

    fn wait(&mut self, time: Duration) -> Done {
        self.now = Now { monotonic: self.now.monotonic + time, wall: self.now.wall + time };
        self.send(Event::Tick)
    }

    fn snapshot(&self) -> MasterSnapshot {
        self.cluster.snapshot(self.now)
    }
}

/// The actions of one event.
#[derive(Debug, PartialEq)]
struct Done(Vec<Action>);

impl Done {
    fn launches(&self) -> impl Iterator<Item = (u64, &LaunchExecutor)> {
        self.0.iter().filter_map(|action| match action {
            Action::ToWorker(link, to_worker::Message::Launch(launch)) => Some((link.0, launch)),
            _ => None,
        })
    }

    /// The worker's link and the cores of each launch.
    fn placed(&self) -> Vec<(u64, u32)> {
        self.launches().map(|(link, launch)| (link, launch.cores)).collect()
    }

    fn launched(&self) -> Vec<ExecutorName> {
        self.launches()
            .map(|(_, launch)| ExecutorName {
                app_id: launch.app_id.clone(),
                executor_id: launch.executor_id,
            })
            .collect()
    }

    fn killed(&self) -> Vec<ExecutorName> {
        let kills = self.0.iter().filter_map(|action| match action {
            Action::ToWorker(_, to_worker::Message::Kill(name)) => Some(name.clone()),
            _ => None,
        });
        kills.collect()
    }

    /// The worker's link and the order of each driver that is launched.
    fn drivers(&self) -> Vec<(u64, &LaunchDriver)> {
        let launches = self.0.iter().filter_map(|action| match action {
            Action::ToWorker(link, to_worker::Message::LaunchDriver(order)) => Some((link.0, order)),
            _ => None,
        });
        launches.collect()
    }

    fn killed_drivers(&self) -> Vec<DriverName> {
        let kills = self.0.iter().filter_map(|action| match action {
            Action::ToWorker(_, to_worker::Message::KillDriver(name)) => Some(name.clone()),
            _ => None,
        });
        kills.collect()
    }

    fn reply(mut self) -> Result<DriverStatus, Denial> {
        let Some(Action::Reply(_, reply)) = self.0.pop() else { panic!("no reply") };
        reply
    }

    fn to_drivers(&self) -> impl Iterator<Item = &to_application::Message> {
        self.0.iter().filter_map(|action| match action {
            Action::ToApplication(_, message) => Some(message),
            _ => None,
        })
    }

    fn updates(&self) -> Vec<(u32, ExecutorState)> {
        let updates = self.to_drivers().filter_map(|message| match message {
            to_application::Message::Executor(update) => Some((update.executor_id, update.state())),
            _ => None,
        });
        updates.collect()
    }

    fn waiting(&self) -> Option<&str> {
        self.to_drivers().find_map(|message| match message {
            to_application::Message::Waiting(waiting) => Some(waiting.reason.as_str()),
            _ => None,
        })
    }

    fn removed(&self) -> Option<&str> {
        self.to_drivers().find_map(|message| match message {
            to_application::Message::Removed(removed) => Some(removed.reason.as_str()),
            _ => None,
        })
    }

    fn refusal(&self) -> Option<&str> {
        self.0.iter().find_map(|action| match action {
            Action::Refuse(_, reason) => Some(reason.as_str()),
            _ => None,
        })
    }

    fn closed(&self, link: u64) -> bool {
        self.0.contains(&Action::Close(Link(link)))
    }
}

#[track_caller]
fn assert_says(text: Option<&str>, parts: &[&str]) {
    let text = text.expect("nothing was said");
    assert!(parts.iter().all(|part| text.contains(part)), "{text:?} lacks some of {parts:?}");
}
