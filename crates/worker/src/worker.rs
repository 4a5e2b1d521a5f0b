//! The worker's loop: orders from the master, reports from executors, requests from the status pages.

use std::collections::{BTreeMap, VecDeque};
use std::path;
use std::pin::pin;
use std::sync::Arc;
use std::{fs, io};

use firesteel_blocks::{Allowance, BlockService};
use firesteel_rpc::proto::worker_status_server::WorkerStatusServer;
use firesteel_rpc::proto::{
    Decommission, DriverReport, ExecutorName, ExecutorReport, ExecutorState, ExecutorSummary,
    HostedDriverSummary, LaunchExecutor, RegisterWorker, RunningExecutor, WorkerSnapshot, from_worker,
    to_worker,
};
use firesteel_rpc::{LeaderSearch, Listener, PROTOCOL_VERSION};
use rustix::fs::Access;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;

use crate::driver::Drivers;
use crate::executor::Host;
use crate::link::{Link, LinkEvent, Outbox};
use crate::scratch::{self, Scratch};
use crate::status::Status;
use crate::{Settings, WorkerError, executor};

/// Of finished executors, and of finished drivers.
const RETAINED: usize = 1000;

struct LiveExecutor {
    summary: ExecutorSummary,
    /// Dropping this kills it.
    keep_alive: Option<oneshot::Sender<()>>,
}

pub struct Worker {
    host: Arc<Host>,
    /// It takes no more executors, and leaves when it has none.
    decommissioned: bool,
    /// The latest stream to the master.
    outbox: Option<Outbox>,
    master_web_url: String,
    /// It is registered on that stream, which has not broken.
    attached: bool,
    /// By application and executor id.
    live: BTreeMap<(String, u32), LiveExecutor>,
    finished: VecDeque<ExecutorSummary>,
    drivers: Drivers,
    finished_drivers: VecDeque<HostedDriverSummary>,
    /// These outlast their entries in `live`, while they clean up.
    supervisors: JoinSet<()>,
}

impl Worker {
    /// Checks now all that would otherwise fail the first application, and sweeps what dead workers left.
    pub fn new(mut settings: Settings) -> Result<Self, WorkerError> {
        let program = &settings.executor_program;
        rustix::fs::access(program, Access::EXEC_OK)
            .map_err(|error| WorkerError::ExecutorProgram { path: program.clone(), source: error.into() })?;

        // Paths are made absolute because executors run in directories of their own.
        path::absolute(&settings.work_dir)
            .map(|path| settings.work_dir = path)
            .and_then(|()| prepare_work_dir(&settings))
            .map_err(|source| WorkerError::WorkDir { path: settings.work_dir.clone(), source })?;
        for parent in &mut settings.local_dirs {
            *parent = path::absolute(&parent)
                .map_err(|source| WorkerError::Scratch { path: parent.clone(), source })?;
            scratch::sweep(parent);
            Scratch::create(parent, "probe")?;
        }

        let started = jiff::ZonedDateTime::now().strftime("%Y%m%d%H%M%S");
        let worker_id = format!("worker-{started}-{}-{}", settings.address.host, settings.address.port);
        Ok(Self {
            host: Arc::new(Host { worker_id, settings, shuffles: Arc::default() }),
            decommissioned: false,
            outbox: None,
            master_web_url: String::new(),
            attached: false,
            finished_drivers: VecDeque::new(),
            live: BTreeMap::new(),
            finished: VecDeque::new(),
            drivers: Drivers::default(),
            supervisors: JoinSet::new(),
        })
    }

    pub fn id(&self) -> &str {
        &self.host.worker_id
    }

    /// Serves until `shutdown` completes, the master refuses the worker, or `decommission` has completed and the last
    /// executor has ended. Returns only when every executor and its scratch files are gone. Calls `ready` on the first registration.
    pub async fn run(
        mut self,
        rpc: Listener,
        web: Listener,
        ready: impl FnOnce(),
        decommission: impl Future,
        shutdown: impl Future,
    ) -> Result<(), WorkerError> {
        let Settings { housekeeping, work_dir, .. } = &self.host.settings;
        let _sweeper = housekeeping
            .start_sweeping(work_dir)
            .map_err(|source| WorkerError::WorkDir { path: work_dir.clone(), source })?;
        let (requests, snapshots) = mpsc::channel(1);
        let status = Status { requests, work_dir: work_dir.clone() };
        let pages = firesteel_web::serve(web, self.host.settings.access.clone(), || {
            firesteel_web::worker::routes(Arc::new(status.clone()))
        });
        let services = self
            .host
            .settings
            .network
            .server()
            .add_service(BlockService::server(self.host.shuffles.clone()))
            .add_service(WorkerStatusServer::new(status.clone()))
            .serve_with_incoming(rpc.incoming());
        let result = tokio::select! {
            result = self.serve(snapshots, ready, decommission, shutdown) => result,
            Err(error) = services => Err(WorkerError::Rpc(error)),
            never = pages => match never {},
        };
        // Leaving first makes the master count our executors as lost with us, not as failed.
        self.outbox = None;
        self.live.clear();
        self.drivers.evict();
        self.host.shuffles.app_ids().iter().for_each(|app_id| self.end_application(app_id));
        while self.supervisors.join_next().await.is_some() {}
        result
    }

    async fn serve(
        &mut self,
        mut snapshots: mpsc::Receiver<oneshot::Sender<WorkerSnapshot>>,
        ready: impl FnOnce(),
        decommission: impl Future,
        shutdown: impl Future,
    ) -> Result<(), WorkerError> {
        let (events, mut link_events) = mpsc::unbounded_channel();
        let masters = Arc::new(LeaderSearch::start(&self.host.settings.network, &self.host.settings.master));
        let link = Link { masters: masters.clone(), events };
        let mut link = pin!(link.maintain());
        let (reporter, mut reports) = mpsc::unbounded_channel();
        let (mut ready, mut decommission) = (Some(ready), pin!(decommission));
        let (driver_reporter, mut driver_reports) = mpsc::unbounded_channel();
        let (mut shutdown, mut stopping) = (pin!(shutdown), false);
        // Drivers end before the worker leaves, or a supervised one would for a while run in two places.
        while !self.may_leave(stopping) {
            tokio::select! {
                _ = &mut shutdown, if !stopping => {
                    stopping = true;
                    if self.drivers.any_running() && !self.decommissioned {
                        self.decommission();
                    }
                }
                Some(report) = driver_reports.recv() => self.relay_driver(report),
                error = &mut link => return Err(error),
                _ = &mut decommission, if !self.decommissioned => self.decommission(),
                Some(event) = link_events.recv() => match event {
                    LinkEvent::Opened(outbox) => self.register(outbox),
                    LinkEvent::Closed => self.attached = false,
                    LinkEvent::Received(order) => match *order {
                        to_worker::Message::Registered(answer) => {
                            (self.master_web_url, self.attached) = (answer.master_web_url, true);
                            ready.take().into_iter().for_each(|ready| ready());
                        }
                        to_worker::Message::Launch(order) => self.launch(order, reporter.clone()),
                        to_worker::Message::Kill(name) => self.kill(name),
                        to_worker::Message::ApplicationEnded(app) => self.end_application(&app.app_id),
                        to_worker::Message::LaunchDriver(order) => {
                            if let Some(run) = self.drivers.launch(order, self.host.clone(), masters.clone(), driver_reporter.clone()) {
                                self.supervisors.spawn(run);
                            }
                        }
                        to_worker::Message::KillDriver(name) => self.drivers.kill(&name),
                        to_worker::Message::ForgetDriver(name) => self.drivers.forget(&name),
                    },
                },
                Some(report) = reports.recv() => self.relay(report),
                Some(reply) = snapshots.recv() => drop(reply.send(self.snapshot())),
                Some(_) = self.supervisors.join_next() => {}
            }
        }
        Ok(())
    }

    /// Also stops the drivers that are all that keeps it.
    fn may_leave(&mut self, stopping: bool) -> bool {
        let is_drained = self.decommissioned && self.live.is_empty() && !self.drivers.any_irreplaceable();
        if stopping || is_drained {
            self.drivers.evict();
        }
        (stopping || is_drained) && !self.drivers.any_running()
    }

    fn decommission(&mut self) {
        tracing::info!(
            "decommissioning: leaving when the {} executors have finished their tasks",
            self.live.len()
        );
        self.decommissioned = true;
        if let Some(outbox) = &self.outbox {
            outbox.send(from_worker::Message::Decommission(Decommission {}));
        }
    }

    fn end_application(&mut self, app_id: &str) {
        let files = self.host.shuffles.application_ended(app_id);
        self.supervisors.spawn_blocking(move || drop(files));
    }

    fn register(&mut self, outbox: Outbox) {
        let running = self.live.values().filter(|executor| executor.keep_alive.is_some()).map(|executor| {
            let ExecutorSummary { id, ref app_id, cores, memory_mb, .. } = executor.summary;
            RunningExecutor {
                name: Some(ExecutorName { app_id: app_id.clone(), executor_id: id }),
                cores,
                memory_mb,
            }
        });
        outbox.send(from_worker::Message::Register(RegisterWorker {
            protocol_version: PROTOCOL_VERSION,
            worker_id: self.host.worker_id.clone(),
            address: self.host.settings.address.to_string(),
            web_port: self.host.settings.web_port.into(),
            cores: self.host.settings.cores,
            memory_mb: self.host.settings.memory_mb,
            executors: running.collect(),
            drivers: self.drivers.inventory(),
            decommissioned: self.decommissioned,
            served_app_ids: self.host.shuffles.app_ids(),
        }));
        self.outbox = Some(outbox);
    }

    fn launch(&mut self, order: LaunchExecutor, reporter: mpsc::UnboundedSender<ExecutorReport>) {
        let key = (order.app_id.clone(), order.executor_id);
        if self.live.contains_key(&key) {
            return;
        }
        let application = order.application.clone().unwrap_or_default();
        tracing::info!("starting executor {}/{} of {:?}", key.0, key.1, application.name);
        if application.shuffle_service {
            self.host.shuffles.admit(&order.app_id);
        }
        let summary = ExecutorSummary {
            id: order.executor_id,
            app_id: order.app_id.clone(),
            cores: order.cores,
            memory_mb: application.executor_memory_mb,
            app_name: application.name,
            user: application.user,
            app_max_cores: application.max_cores,
            state: ExecutorState::Running.into(),
            message: String::new(),
        };
        let (keep_alive, kill) = oneshot::channel();
        self.live.insert(key, LiveExecutor { summary, keep_alive: Some(keep_alive) });
        let Settings { housekeeping, work_dir, .. } = &self.host.settings;
        let name = format!("{}/{}", order.app_id, order.executor_id);
        let supervisor = executor::supervise(self.host.clone(), order, kill, reporter);
        self.supervisors.spawn(housekeeping.attend(work_dir.clone(), name, supervisor));
    }

    fn kill(&mut self, name: ExecutorName) {
        if let Some(executor) = self.live.get_mut(&(name.app_id, name.executor_id)) {
            executor.keep_alive = None;
        }
    }

    fn relay(&mut self, report: ExecutorReport) {
        if report.state() != ExecutorState::Running
            && let Some(ExecutorName { app_id, executor_id }) = &report.name
            && let Some(executor) = self.live.remove(&(app_id.clone(), *executor_id))
        {
            let headline = report.message.lines().next().unwrap_or_default();
            if report.state() == ExecutorState::Failed {
                tracing::warn!("executor {app_id}/{executor_id} {}", report.message);
            } else {
                tracing::info!("executor {app_id}/{executor_id} {headline}");
            }
            remember(
                &mut self.finished,
                ExecutorSummary { state: report.state, message: headline.to_owned(), ..executor.summary },
            );
        }
        if let Some(outbox) = &self.outbox {
            outbox.send(from_worker::Message::Executor(report));
        }
    }

    fn relay_driver(&mut self, report: DriverReport) {
        let ended = report.name.clone().filter(|_| report.state().is_final());
        if let (Some(report), Some(outbox)) = (self.drivers.note(report), &self.outbox) {
            outbox.send(from_worker::Message::Driver(report));
        }
        if let Some(summary) = ended.and_then(|name| self.drivers.summary(&name)) {
            remember(&mut self.finished_drivers, summary);
        }
    }

    fn snapshot(&self) -> WorkerSnapshot {
        WorkerSnapshot {
            id: self.host.worker_id.clone(),
            master_url: self.host.settings.master.to_string(),
            master_web_url: self.master_web_url.clone(),
            cores: self.host.settings.cores,
            memory_mb: self.host.settings.memory_mb,
            attached: self.attached,
            decommissioned: self.decommissioned,
            executor_program: self.host.settings.executor_program.display().to_string(),
            drivers: self.drivers.running(),
            finished_drivers: self.finished_drivers.iter().cloned().collect(),
            executors: self.live.values().map(|executor| executor.summary.clone()).collect(),
            finished_executors: self.finished.iter().cloned().collect(),
        }
    }
}

fn remember<T>(finished: &mut VecDeque<T>, latest: T) {
    if finished.len() == RETAINED {
        finished.pop_front();
    }
    finished.push_back(latest);
}

fn prepare_work_dir(settings: &Settings) -> io::Result<()> {
    fs::create_dir_all(&settings.work_dir)?;
    let cache = settings.binary_cache();
    cache.create()?;
    for directory in [&settings.work_dir, cache.directory()] {
        rustix::fs::access(directory, Access::WRITE_OK)?;
    }
    cache.trim(Allowance::OF_A_WORKER, |_| false);
    Ok(())
}
