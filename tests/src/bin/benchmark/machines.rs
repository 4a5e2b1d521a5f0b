//! The master and the scheduler as state machines, fed the events of a cluster that is too large to start.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use firesteel_conf::Conf;
use firesteel_master::{Cluster, Link, Now};
use firesteel_rpc::proto::{
    RegisterApplication, RegisterWorker, WorkerHeartbeat, from_application, from_worker, to_worker,
};
use firesteel_rpc::{Address, PROTOCOL_VERSION};
use firesteel_scheduler::{
    Action, Dataset, DatasetId, Dependency, Event, ExecutorId, JobId, Lineage, Outcome, Scheduler, Settings,
    ShuffleId,
};

use crate::job::memory_mb;
use crate::report::{mebibytes, millis};
use crate::{Inputs, Report, Result};

const WORKERS: u64 = 10_000;
const APPLICATIONS: u64 = 1_000;
const MAPS: u32 = 50_000;
const REDUCERS: u32 = 10_000;
const EXECUTORS: u32 = 1_000;
const MOST_SHUFFLE_MB: f64 = 1024.0;

pub(crate) fn run(_: &Inputs, report: &mut Report) -> Result<()> {
    report.table(&["State machine", "Time", "Memory"]);
    let shuffle_mb = measure(report, "A shuffle of 50,000 by 10,000 partitions on 1,000 executors", shuffle)?;
    report.at_most("the memory that tracks the shuffle in MiB", shuffle_mb, MOST_SHUFFLE_MB);

    let settings = firesteel_master::Settings::new(
        &Conf::default(),
        Address::new("master", 7077),
        Address::new("master", 8080),
    );
    let now = Now { monotonic: Duration::ZERO, wall: jiff::Timestamp::now() };
    let mut master = Cluster::new(settings, Vec::new(), now);
    let mut launches = |events: &mut dyn Iterator<Item = firesteel_master::Event>| {
        let actions = events.flat_map(|event| master.handle(event, now));
        actions
            .filter(|action| {
                matches!(action, firesteel_master::Action::ToWorker(_, to_worker::Message::Launch(_)))
            })
            .count()
    };
    let from_workers = |message: fn(u64) -> _| {
        (0..WORKERS).map(move |n| firesteel_master::Event::FromWorker(Link(n), message(n)))
    };
    let mut step = |label: &str, events: &mut dyn Iterator<Item = _>, expected: usize| {
        measure(report, label, || match launches(events) {
            found if found == expected => Ok(()),
            found => Err(format!("{label}: {found} executors were launched").into()),
        })
    };
    step("10,000 workers register", &mut from_workers(worker), 0)?;
    step("1,000 applications get 40 executors each", &mut (0..APPLICATIONS).map(application), 40_000)?;
    step(
        "Every worker sends a heartbeat",
        &mut from_workers(|_| from_worker::Message::Heartbeat(WorkerHeartbeat {})),
        0,
    )?;
    step(
        "1,000 workers die, and their executors are replaced",
        &mut (0..1000).map(|n| firesteel_master::Event::Closed(Link(10 * n))),
        4000,
    )?;
    Ok(())
}

/// Gives how far resident memory rose.
fn measure(report: &Report, label: &str, work: impl FnOnce() -> Result<()>) -> Result<f64> {
    // Resets the high-water mark.
    std::fs::write("/proc/self/clear_refs", "5")?;
    let (peak_mb, started) = (|| memory_mb(std::process::id(), "VmHWM").unwrap_or(f64::NAN), Instant::now());
    let before_mb = peak_mb();
    work()?;
    report.row(&[label.to_owned(), millis(started.elapsed()), mebibytes(peak_mb() - before_mb)]);
    Ok(peak_mb() - before_mb)
}

fn worker(n: u64) -> from_worker::Message {
    from_worker::Message::Register(RegisterWorker {
        protocol_version: PROTOCOL_VERSION,
        worker_id: format!("worker-{n}"),
        address: format!("host-{n}:7078"),
        cores: 32,
        memory_mb: 128 << 10,
        ..RegisterWorker::default()
    })
}

fn application(n: u64) -> firesteel_master::Event {
    let request = RegisterApplication {
        protocol_version: PROTOCOL_VERSION,
        driver_address: format!("driver-{n}:4000"),
        binary_hash: "0".repeat(64),
        executor_memory_mb: 8 << 10,
        executor_cores: Some(4),
        max_executors: Some(40),
        ..RegisterApplication::default()
    };
    firesteel_master::Event::FromApplication(Link(WORKERS + n), from_application::Message::Register(request))
}

fn shuffle() -> Result<()> {
    let dataset = |id, partitions, dependencies| Dataset {
        id: DatasetId(id),
        partitions,
        dependencies,
        preferred_hosts: [].into(),
    };
    let datasets = vec![
        dataset(0, MAPS, Vec::new()),
        dataset(1, REDUCERS, vec![Dependency::Shuffle { parent: 0, shuffle: ShuffleId(0) }]),
    ];
    let executor = |n| Event::ExecutorAdded {
        executor: ExecutorId(n),
        host: format!("host-{n}"),
        worker: n.to_string(),
        cores: 8,
    };
    let mut events: VecDeque<_> = (0..EXECUTORS).map(executor).collect();
    events.push_back(Event::JobSubmitted {
        job: JobId(0),
        lineage: Lineage { datasets },
        partitions: (0..REDUCERS).collect(),
        pool: None,
    });

    let mut scheduler = Scheduler::new(Settings::default());
    while let Some(event) = events.pop_front() {
        for action in scheduler.handle(event, Duration::ZERO) {
            match action {
                Action::Launch { task, .. } => {
                    events.push_back(Event::TaskEnded { task, outcome: Outcome::Succeeded })
                }
                Action::EndJob { result, .. } => {
                    return result.map_err(|failure| format!("{failure:?}").into());
                }
                _ => {}
            }
        }
    }
    Err("the shuffle never ended".into())
}
