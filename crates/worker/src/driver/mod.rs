//! The cluster-mode drivers on this worker.

mod run;

use std::collections::BTreeMap;
use std::sync::Arc;

use firesteel_rpc::LeaderSearch;
use firesteel_rpc::proto::{
    DriverName, DriverReport, DriverState, HostedDriver, HostedDriverSummary, LaunchDriver,
};
use tokio::sync::{mpsc, oneshot};

use self::run::Supervisor;
use crate::executor::Host;

struct Placement {
    order: LaunchDriver,
    latest: DriverReport,
    /// Dropping this kills it.
    keep_alive: Option<oneshot::Sender<()>>,
    /// It is being stopped because the worker leaves, which is for the master to learn as the worker's loss.
    evicted: bool,
}

impl Placement {
    fn is_running(&self) -> bool {
        !self.latest.state().is_final()
    }

    fn summary(&self) -> Option<HostedDriverSummary> {
        let (id, description) =
            (self.order.name.as_ref()?.driver_id.clone(), self.order.description.as_ref()?);
        let (program, cores, memory_mb) =
            (description.program.clone(), description.cores, description.memory_mb);
        Some(HostedDriverSummary { id, program, cores, memory_mb, state: self.latest.state })
    }
}

/// Each is remembered after its end, until the master has that on record.
#[derive(Default)]
pub(crate) struct Drivers(BTreeMap<(String, u32), Placement>);

fn key(name: &DriverName) -> (String, u32) {
    (name.driver_id.clone(), name.launch)
}

impl Drivers {
    /// Returns the task that runs it, unless it is here already.
    pub(crate) fn launch(
        &mut self,
        order: LaunchDriver,
        host: Arc<Host>,
        masters: Arc<LeaderSearch>,
        reports: mpsc::UnboundedSender<DriverReport>,
    ) -> Option<impl Future<Output = ()> + use<>> {
        let name = order.name.clone().filter(|name| !self.0.contains_key(&key(name)))?;
        let description = order.description.clone()?;
        tracing::info!("starting {}, {:?}", name.driver_id, description.program);
        let (keep_alive, kill) = oneshot::channel();
        let latest = DriverReport {
            name: Some(name.clone()),
            state: DriverState::Running.into(),
            ..Default::default()
        };
        self.0.insert(key(&name), Placement { order, latest, keep_alive: Some(keep_alive), evicted: false });
        let (housekeeping, work_dir, id) =
            (host.settings.housekeeping, host.settings.work_dir.clone(), name.driver_id.clone());
        Some(housekeeping.attend(
            work_dir,
            id,
            Supervisor { host, masters, name, description, reports }.run(kill),
        ))
    }

    pub(crate) fn kill(&mut self, name: &DriverName) {
        if let Some(placement) = self.0.get_mut(&key(name)) {
            (placement.keep_alive, placement.evicted) = (None, false);
        }
    }

    pub(crate) fn forget(&mut self, name: &DriverName) {
        self.0.remove(&key(name));
    }

    /// Stops them all, since the worker leaves.
    pub(crate) fn evict(&mut self) {
        for placement in self.0.values_mut().filter(|it| it.is_running()) {
            placement.evicted |= placement.keep_alive.take().is_some();
        }
    }

    /// Returns the report if the master should hear it.
    pub(crate) fn note(&mut self, report: DriverReport) -> Option<DriverReport> {
        let name = report.name.as_ref()?;
        let placement = self.0.get_mut(&key(name))?;
        tracing::info!("{} {}", name.driver_id, report.message.lines().next().unwrap_or_default());
        placement.latest = report.clone();
        placement.evicted &= report.state() == DriverState::Killed;
        (!placement.evicted).then_some(report)
    }

    pub(crate) fn any_running(&self) -> bool {
        self.0.values().any(Placement::is_running)
    }

    /// Whether one would be lost for good, or its outcome, if the worker left now.
    pub(crate) fn any_irreplaceable(&self) -> bool {
        self.0.values().any(|it| match &it.order.description {
            Some(description) if description.supervise => !it.is_running() && !it.evicted,
            _ => true,
        })
    }

    pub(crate) fn running(&self) -> Vec<HostedDriverSummary> {
        self.0.values().filter(|it| it.is_running()).filter_map(Placement::summary).collect()
    }

    pub(crate) fn summary(&self, name: &DriverName) -> Option<HostedDriverSummary> {
        self.0.get(&key(name))?.summary()
    }

    /// For a registration. To the master, one that was evicted runs until the worker has left.
    pub(crate) fn inventory(&self) -> Vec<HostedDriver> {
        let hosted = |it: &Placement| {
            let state = if it.evicted { DriverState::Running.into() } else { it.latest.state };
            HostedDriver {
                order: Some(it.order.clone()),
                latest: Some(DriverReport { state, ..it.latest.clone() }),
            }
        };
        self.0.values().map(hosted).collect()
    }
}
