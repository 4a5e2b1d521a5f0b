//! The worker's loop: orders from the master, reports from executors, requests from the status pages.

use std::collections::{BTreeMap, VecDeque};
use std::path;
use std::pin::pin;
use std::sync::Arc;
use std::{fs, io};

use firesteel_blocks::{Allowance, BlockService};
use firesteel_rpc::proto::{
    Decommission, ExecutorName, ExecutorReport, ExecutorState, LaunchDriver, LaunchExecutor, RegisterWorker,
    RunningExecutor, from_worker, to_worker,
};
use firesteel_rpc::{LeaderSearch, Listener, PROTOCOL_VERSION};
use firesteel_web::{ApplicationDescription, ExecutorSummary, HostedDriverSummary, Routes, WorkerSnapshot};
use rustix::fs::Access;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;

use crate::driver::Drivers;
use crate::executor::Host;
use crate::link::{Link, LinkEvent, Outbox};
use crate::scratch::{self, Scratch};
use crate::{Settings, WorkerError, executor};

/// Spark's default for `spark.worker.ui.retainedExecutors`.
const RETAINED_EXECUTORS: usize = 1000;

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
    /// By application and executor id.
    live: BTreeMap<(String, u32), LiveExecutor>,
    finished: VecDeque<ExecutorSummary>,
    drivers: Drivers,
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
        let shuffle_service = self
            .host
            .settings
            .network
            .server()
            .add_service(BlockService::server(self.host.shuffles.clone()))
            .serve_with_incoming(rpc.incoming());
        let result = tokio::select! {
            result = self.serve(web, ready, decommission, shutdown) => result,
            Err(error) = shuffle_service => Err(WorkerError::Rpc(error)),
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
        web: Listener,
        ready: impl FnOnce(),
        decommission: impl Future,
        shutdown: impl Future,
    ) -> Result<(), WorkerError> {
        let (events, mut link_events) = mpsc::unbounded_channel();
        let masters = Arc::new(LeaderSearch::start(&self.host.settings.network, &self.host.settings.master));
        let link = Link { masters: masters.clone(), events };
        let (state, mut snapshots) = firesteel_web::json_routes();
        let web = firesteel_web::serve(
            web,
            self.host.settings.access.clone(),
            Routes { state, ..Routes::default() },
        );
        let (mut link, mut web) = (pin!(link.maintain()), pin!(web));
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
                Some(report) = driver_reports.recv() => {
                    if let (Some(report), Some(outbox)) = (self.drivers.note(report), &self.outbox) {
                        outbox.send(from_worker::Message::Driver(report));
                    }
                }
                error = &mut link => return Err(error),
                _ = &mut decommission, if !self.decommissioned => self.decommission(),
                never = &mut web => match never {},
                Some(event) = link_events.recv() => match event {
                    LinkEvent::Opened(outbox) => self.register(outbox),
                    LinkEvent::Received(to_worker::Message::Registered(answer)) => {
                        self.master_web_url = answer.master_web_url;
                        if let Some(ready) = ready.take() {
                            ready();
                        }
                    }
                    LinkEvent::Received(to_worker::Message::Launch(order)) => self.launch(order, reporter.clone()),
                    LinkEvent::Received(to_worker::Message::Kill(name)) => self.kill(name),
                    LinkEvent::Received(to_worker::Message::ApplicationEnded(app)) => self.end_application(&app.app_id),
                    LinkEvent::Received(to_worker::Message::LaunchDriver(order)) => {
                        if let Some(run) = self.drivers.launch(order, self.host.clone(), masters.clone(), driver_reporter.clone()) {
                            self.supervisors.spawn(run);
                        }
                    }
                    LinkEvent::Received(to_worker::Message::KillDriver(name)) => self.drivers.kill(&name),
                    LinkEvent::Received(to_worker::Message::ForgetDriver(name)) => self.drivers.forget(&name),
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
            application: ApplicationDescription {
                name: application.name,
                user: application.user,
                max_cores: application.max_cores,
                command: self.host.settings.executor_program.display().to_string(),
            },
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
            if report.state() == ExecutorState::Failed {
                tracing::warn!("executor {app_id}/{executor_id} {}", report.message);
            } else {
                let headline = report.message.lines().next().unwrap_or_default();
                tracing::info!("executor {app_id}/{executor_id} {headline}");
            }
            if self.finished.len() == RETAINED_EXECUTORS {
                self.finished.pop_front();
            }
            self.finished.push_back(executor.summary);
        }
        if let Some(outbox) = &self.outbox {
            outbox.send(from_worker::Message::Executor(report));
        }
    }

    fn snapshot(&self) -> WorkerSnapshot {
        WorkerSnapshot {
            id: self.host.worker_id.clone(),
            master_url: self.host.settings.master.to_string(),
            master_web_url: self.master_web_url.clone(),
            cores: self.host.settings.cores,
            memory_mb: self.host.settings.memory_mb,
            drivers: self.drivers.running().filter_map(summarise).collect(),
            executors: self.live.values().map(|executor| executor.summary.clone()).collect(),
            finished_executors: self.finished.iter().cloned().collect(),
        }
    }
}

fn summarise(order: &LaunchDriver) -> Option<HostedDriverSummary> {
    let (id, description) = (order.name.as_ref()?.driver_id.clone(), order.description.as_ref()?);
    Some(HostedDriverSummary {
        id,
        program: description.program.clone(),
        cores: description.cores,
        memory_mb: description.memory_mb,
    })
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
