//! What the application's code is given to run one task.

use std::any::Any;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use firesteel_conf::keys;
use firesteel_rpc::{Address, proto};
use firesteel_storage::{Scratch, ShuffleStore};
use tokio::sync::Notify;

use crate::Services;

/// One attempt at a stage, shared by its tasks.
pub struct Stage {
    pub spec: proto::Stage,
    /// For the application to keep its decoded plan in.
    pub decoded: OnceLock<Arc<dyn Any + Send + Sync>>,
    /// The map outputs of the other executors on this host, by executor.
    pub(crate) neighbours: HashMap<u32, Arc<ShuffleStore>>,
}

impl Stage {
    pub fn new(spec: proto::Stage, services: &Services) -> Self {
        let store = |dirs: &proto::ScratchDirs| {
            Some(ShuffleStore::new(Scratch::borrowed(dirs.paths.iter().map(Into::into).collect()).ok()?, 0))
        };
        let near = spec.scratch.iter().filter(|(_, dirs)| {
            dirs.host == services.identity.host && services.conf.get(&keys::READ_HOST_LOCAL_DISK)
        });
        let neighbours = near.filter_map(|(&executor, dirs)| Some((executor, store(dirs)?))).collect();
        Self { spec, decoded: OnceLock::new(), neighbours }
    }

    pub fn executor_address(&self, executor: u32) -> Option<Address> {
        self.spec.executors.get(&executor)?.parse().ok()
    }

    /// Who serves the map outputs that an executor wrote.
    pub(crate) fn shuffle_server(&self, executor: u32) -> Option<Address> {
        self.spec
            .shuffle_servers
            .get(&executor)
            .map_or_else(|| self.executor_address(executor), |address| address.parse().ok())
    }

    /// The executors that held a cached partition when the attempt began.
    pub fn holders(&self, dataset: u32, partition: u32) -> &[u32] {
        let cached = self.spec.cached.iter().find(|cached| cached.dataset_id == dataset);
        cached.and_then(|cached| cached.holders.get(partition as usize)).map_or(&[], |holders| &holders.ids)
    }
}

#[derive(Clone)]
pub struct Task {
    pub id: u64,
    pub partition: u32,
    pub attempt: u32,
    pub stage: Arc<Stage>,
    pub services: Arc<Services>,
    pub kill: KillSwitch,
}

#[derive(Clone, Debug, Default)]
pub struct KillSwitch(Arc<(AtomicBool, Notify)>);

impl KillSwitch {
    pub fn kill(&self) {
        self.0.0.store(true, Ordering::SeqCst);
        self.0.1.notify_waiters();
    }

    #[inline]
    pub fn is_killed(&self) -> bool {
        self.0.0.load(Ordering::SeqCst)
    }

    pub async fn killed(&self) {
        let notified = self.0.1.notified();
        if !self.is_killed() {
            notified.await;
        }
    }
}
