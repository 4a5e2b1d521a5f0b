//! Setting an application up, locally or on a cluster.

use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc as std_mpsc};
use std::time::{SystemTime, UNIX_EPOCH};

use firesteel_blocks::BlockService;
use firesteel_conf::{Conf, keys};
use firesteel_executor::{DriverLink, Executor, Identity, Outbox, Services};
use firesteel_rpc::proto::{self, driver_server::DriverServer};
use firesteel_rpc::{
    Address, DRIVER_VARIABLE, Listener, MasterUrl, Network, PROTOCOL_VERSION, TransportError, binary,
    user_name,
};
use firesteel_scheduler::{ExecutorId, Settings};
use firesteel_storage::Scratch;
use tokio::sync::{mpsc, watch};

use super::event_loop::{EventLoop, Input, Place};
use super::executor_link::ExecutorService;
use super::executors::{Attached, Link};
use super::master_link::MasterLink;
use super::{Inbox, Shared, Target, scheduling};
use crate::{Error, Result, exec};

pub(super) struct Startup {
    pub(super) conf: Conf,
    pub(super) target: Target,
    pub(super) app_name: String,
    pub(super) inbox: Inbox,
    pub(super) shared: Arc<Shared>,
}

impl Startup {
    /// The whole life of the driver's thread. `ready` gets the application's id, or the reason for having none.
    pub(super) fn run(
        self,
        inputs: mpsc::UnboundedReceiver<Input>,
        ready: &std_mpsc::Sender<Result<String>>,
    ) {
        let runtime = match tokio::runtime::Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => runtime,
            Err(error) => return drop(ready.send(Err(error.into()))),
        };
        runtime.block_on(async {
            match self.start().await {
                Ok((app_id, event_loop)) => {
                    tracing::info!(app = app_id, "application started");
                    drop(ready.send(Ok(app_id)));
                    event_loop.run(inputs).await;
                }
                Err(error) => drop(ready.send(Err(error))),
            }
        });
        runtime.shutdown_background();
    }

    async fn start(self) -> Result<(String, EventLoop)> {
        let settings = scheduling::settings(&self.conf, &self.target)?;
        let (app_id, place) = match &self.target {
            Target::Local { threads, .. } => self.start_local(*threads)?,
            Target::Cluster(master) => self.join_cluster(master, &settings).await?,
        };
        Ok((app_id.clone(), EventLoop::new(&self.conf, settings, app_id, place, self.shared)))
    }

    fn start_local(&self, threads: u32) -> Result<(String, Place)> {
        let app_id =
            format!("local-{}", SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis());
        let id = ExecutorId(0);
        let inbox = self.inbox.clone();
        // Tasks that outlive the driver have nobody to report to.
        let outbox: Outbox = Arc::new(move |message| drop(inbox.send(Input::FromExecutor(id, message))));
        let memory_mb = self.conf.get(&keys::DRIVER_MEMORY_MB);
        let identity = Identity {
            app_id: app_id.clone(),
            executor_id: id.0,
            host: "localhost".to_owned(),
            cores: threads,
            memory_mb,
        };
        let host = identity.host.clone();
        let scratch = Scratch::private(&self.conf.get(&keys::LOCAL_DIRS))?;
        let driver = DriverLink::InProcess(self.shared.blocks.clone());
        let services = Services::new(identity, self.conf.clone(), scratch.clone(), driver, outbox.clone());
        let link = Link::Local(Executor::start(services, exec::run_task, &outbox)?);

        self.shared.cores.store(threads, Ordering::Relaxed);
        drop(self.inbox.send(Input::Attached(Attached {
            id,
            host,
            address: String::new(),
            worker_id: String::new(),
            worker_address: String::new(),
            cores: threads,
            link,
        })));
        Ok((app_id, Place::Local(scratch)))
    }

    async fn join_cluster(&self, master: &MasterUrl, settings: &Settings) -> Result<(String, Place)> {
        let network = Network::from_conf(&self.conf).map_err(|error| Error::usage(error.to_string()))?;
        let (listener, address) = self.listen(&network, master).await?;
        let unreadable =
            |error| Error::io(format!("cannot read the running binary, which executors need: {error}"));
        let file = binary::open_running().map_err(unreadable)?;
        let binary_hash = binary::hash(&file).map_err(unreadable)?;
        self.shared.blocks.set_binary(binary_hash.clone(), file)?;

        let (app_id, awaited_id) = watch::channel(None);
        let executors = ExecutorService {
            inbox: self.inbox.clone(),
            app_id: awaited_id,
            binary_hash: binary_hash.clone(),
            conf: self.conf.clone(),
        };
        let server = network
            .server()
            .add_service(DriverServer::new(executors))
            .add_service(BlockService::server(self.shared.blocks.clone()));
        tokio::spawn(server.serve_with_incoming(listener.incoming()));

        let environment = self.conf.with_prefix("spark.executorEnv.");
        let request = proto::RegisterApplication {
            protocol_version: PROTOCOL_VERSION,
            name: self.app_name.clone(),
            user: user_name(),
            driver_address: address.to_string(),
            binary_hash,
            executor_memory_mb: self.conf.get(&keys::EXECUTOR_MEMORY_MB),
            executor_cores: self.conf.get(&keys::EXECUTOR_CORES),
            max_cores: self.conf.get(&keys::CORES_MAX),
            max_executors: self.conf.get(&keys::EXECUTOR_INSTANCES),
            initial_executors: settings.dynamic_allocation.map(|allocation| allocation.initial),
            shuffle_service: settings.shuffle_service,
            driver_id: std::env::var(DRIVER_VARIABLE).unwrap_or_default(),
            web_port: 0,
            executor_environment: environment
                .map(|(name, value)| (name.to_owned(), value.to_owned()))
                .collect(),
        };
        let (link, registered) =
            MasterLink::register(&network, master, &self.conf, request, self.inbox.clone()).await?;
        app_id.send_replace(Some(registered.app_id.clone()));
        self.shared.cores.store(registered.granted_cores, Ordering::Relaxed);
        Ok((registered.app_id, Place::Cluster(link, network)))
    }

    /// Also gives the address that executors are to dial.
    async fn listen(&self, network: &Network, master: &MasterUrl) -> Result<(Listener, Address)> {
        let is_wildcard = |host: &str| host.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_unspecified());
        let host = self.conf.get(&keys::DRIVER_HOST).or_else(|| self.conf.get(&keys::LOCAL_IP));
        let bind = self.conf.get(&keys::DRIVER_BIND_ADDRESS).or_else(|| host.clone());
        let advertised = match host.or_else(|| bind.clone()).filter(|host| !is_wildcard(host)) {
            Some(host) => host,
            None => {
                let unrouted = |error| {
                    Error::cluster(format!(
                        "cannot reach the master at {master}: {error}. Use the URL that sbin/start-master.sh prints"
                    ))
                };
                master.local_ip().map_err(unrouted)?.to_string()
            }
        };
        let bind =
            Address::new(bind.unwrap_or_else(|| advertised.clone()), self.conf.get(&keys::DRIVER_PORT));
        let listener = network.listen(&bind).await.map_err(|error| match error {
            TransportError::Unprotected { .. } => Error::usage(format!("the driver {error}")),
            _ => Error::usage(format!(
                "the driver {error}. Check spark.driver.port, and that spark.driver.bindAddress (or else \
                 spark.driver.host or SPARK_LOCAL_IP) is an address of this host"
            )),
        })?;
        network.warn_if_open(&listener);
        let address = Address::new(advertised, listener.bound().port());
        Ok((listener, address))
    }
}
