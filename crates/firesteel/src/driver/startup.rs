//! Setting an application up, locally or on a cluster.

use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc as std_mpsc};

use firesteel_blocks::BlockService;
use firesteel_conf::{Conf, keys};
use firesteel_executor::{DriverLink, Executor, Identity, Outbox, Services};
use firesteel_history::Application;
use firesteel_rpc::proto::{self, driver_server::DriverServer};
use firesteel_rpc::{
    Address, DRIVER_VARIABLE, LeaderSearch, Listener, MasterUrl, Network, PROTOCOL_VERSION, TransportError,
    binary, user_name,
};
use firesteel_scheduler::{ExecutorId, Settings};
use firesteel_storage::Scratch;
use tokio::sync::{mpsc, watch};

use super::event_loop::{EventLoop, Input, Place};
use super::executor_link::ExecutorService;
use super::executors::{Attached, Link};
use super::history_link::HistoryLink;
use super::master_link::MasterLink;
use super::recorder::{Journal, Recorder};
use super::{Inbox, Shared, Target, pages, scheduling};
use crate::{Error, Result, exec};

pub(super) struct Startup {
    pub(super) conf: Conf,
    pub(super) target: Target,
    pub(super) journal: Journal,
    pub(super) inbox: Inbox,
    pub(super) shared: Arc<Shared>,
}

pub(super) struct Started {
    pub(super) app_id: String,
    pub(super) ui_url: Option<String>,
}

impl Startup {
    /// The whole life of the driver's thread. `ready` hears when the application is registered, or why it is not.
    pub(super) fn run(
        self,
        inputs: mpsc::UnboundedReceiver<Input>,
        ready: &std_mpsc::Sender<Result<Started>>,
    ) {
        let runtime = match tokio::runtime::Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => runtime,
            Err(error) => return drop(ready.send(Err(error.into()))),
        };
        runtime.block_on(async {
            match self.start().await {
                Ok((started, event_loop)) => {
                    tracing::info!(app = started.app_id, "application started");
                    drop(ready.send(Ok(started)));
                    event_loop.run(inputs).await;
                }
                Err(error) => drop(ready.send(Err(error))),
            }
        });
        runtime.shutdown_background();
    }

    async fn start(self) -> Result<(Started, EventLoop)> {
        let settings = scheduling::settings(&self.conf, &self.target)?;
        let (place, pages) = match &self.target {
            Target::Local { threads, .. } => self.start_local(*threads).await?,
            Target::Cluster(master) => self.join_cluster(master, &settings).await?,
        };
        let app_id = self.journal.open().application().id.clone();
        let has_readers = pages.is_some() || matches!(place, Place::Cluster { history: Some(_), .. });
        let recorder = Recorder::new(&self.conf, self.journal, has_readers);
        let event_loop = EventLoop::new(&self.conf, settings, app_id.clone(), place, self.shared, recorder);
        Ok((Started { app_id, ui_url: pages.map(|address| format!("http://{address}")) }, event_loop))
    }

    async fn start_local(&self, threads: u32) -> Result<(Place, Option<Address>)> {
        let app_id = format!("local-{}", self.journal.open().application().started_ms);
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
        self.describe(|app| (app.id, app.executor_memory_mb) = (app_id, memory_mb));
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
            scratch_dirs: Vec::new(),
            cores: threads,
            link,
        })));
        Ok((Place::Local(scratch), self.serve_local_pages().await))
    }

    async fn serve_local_pages(&self) -> Option<Address> {
        let network = self
            .conf
            .get(&keys::UI_ENABLED)
            .then(|| Network::from_conf(&self.conf))?
            .inspect_err(pages::explain)
            .ok()?;
        let host = self.conf.get(&keys::DRIVER_BIND_ADDRESS).unwrap_or_else(|| "127.0.0.1".to_owned());
        pages::serve(&self.conf, &network, &host, &host, &self.journal).await
    }

    fn describe(&self, change: impl FnOnce(&mut Application)) {
        change(self.journal.open().edit_application());
    }

    async fn join_cluster(
        &self,
        master: &MasterUrl,
        settings: &Settings,
    ) -> Result<(Place, Option<Address>)> {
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
        let bound = listener.bound().ip().to_string();
        tokio::spawn(server.serve_with_incoming(listener.incoming()));

        let environment = self.conf.with_prefix("spark.executorEnv.");
        let name = self.journal.open().application().name.clone();
        let request = proto::RegisterApplication {
            protocol_version: PROTOCOL_VERSION,
            name,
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
            executor_environment: environment
                .map(|(name, value)| (name.to_owned(), value.to_owned()))
                .collect(),
        };
        let masters = Arc::new(LeaderSearch::start(&network, master));
        let (link, registered) =
            MasterLink::register(&network, &masters, &self.conf, request, self.inbox.clone()).await?;
        app_id.send_replace(Some(registered.app_id.clone()));
        self.shared.cores.store(registered.granted_cores, Ordering::Relaxed);
        self.describe(|app| {
            (app.id, app.master_web_url) = (registered.app_id, registered.master_web_url);
            (app.driver_address, app.executor_memory_mb) =
                (address.to_string(), self.conf.get(&keys::EXECUTOR_MEMORY_MB));
        });
        let history = self
            .conf
            .get(&keys::EVENT_LOG_ENABLED)
            .then(|| HistoryLink::start(masters, self.journal.clone()));
        let pages = if self.conf.get(&keys::UI_ENABLED) {
            pages::serve(&self.conf, &network, &bound, &address.host, &self.journal).await
        } else {
            None
        };
        Ok((Place::Cluster { master: link, history, network }, pages))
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
