//! With the shuffle service: which worker serves the map outputs of each executor.

use std::collections::{BTreeMap, HashMap};

use firesteel_rpc::proto::RemoveShuffleRequest;
use firesteel_rpc::proto::blocks_client::BlocksClient;
use firesteel_rpc::{Address, ChannelPool, Network};
use firesteel_scheduler::{ExecutorId, ShuffleId};

struct Server {
    address: Address,
    /// It has files that no executor will remove.
    has_orphans: bool,
}

pub(super) struct ShuffleServers {
    app_id: String,
    workers: HashMap<ExecutorId, String>,
    /// By worker id.
    servers: HashMap<String, Server>,
    channels: ChannelPool,
}

impl ShuffleServers {
    pub(super) fn new(app_id: String, network: Network) -> Self {
        Self { app_id, workers: HashMap::new(), servers: HashMap::new(), channels: ChannelPool::new(network) }
    }

    pub(super) fn add(&mut self, executor: ExecutorId, worker: &str, address: &str) {
        if let Ok(address) = address.parse() {
            self.workers.insert(executor, worker.to_owned());
            self.servers.entry(worker.to_owned()).or_insert(Server { address, has_orphans: false });
        }
    }

    pub(super) fn executor_ended(&mut self, executor: ExecutorId) {
        if let Some(server) = self.workers.get(&executor).and_then(|worker| self.servers.get_mut(worker)) {
            server.has_orphans = true;
        }
    }

    pub(super) fn worker_lost(&mut self, worker: &str) {
        self.servers.remove(worker);
        self.workers.retain(|_, its_worker| its_worker != worker);
    }

    /// The address that serves each of `executors`.
    pub(super) fn of(&self, executors: impl Iterator<Item = ExecutorId>) -> BTreeMap<u32, String> {
        let mut addresses = BTreeMap::new();
        for executor in executors {
            if let Some(server) = self.workers.get(&executor).and_then(|worker| self.servers.get(worker)) {
                addresses.entry(executor.0).or_insert_with(|| server.address.to_string());
            }
        }
        addresses
    }

    /// In the background. What a worker fails to remove now goes when the application ends.
    pub(super) fn remove(&self, shuffle: ShuffleId) {
        let with_orphans = self.servers.values().filter(|server| server.has_orphans);
        for channel in with_orphans.filter_map(|server| self.channels.get(&server.address).ok()) {
            let request = RemoveShuffleRequest { app_id: self.app_id.clone(), shuffle_id: shuffle.0 };
            tokio::spawn(async move { BlocksClient::new(channel).remove_shuffle(request).await });
        }
    }
}
