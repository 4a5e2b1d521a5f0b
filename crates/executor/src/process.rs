//! The life of an executor process: register with the driver, work, and die with the driver or the worker.

use std::error::Error;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use firesteel_blocks::BlockService;
use firesteel_conf::{Conf, keys, logging};
use firesteel_rpc::proto::driver_client::DriverClient;
use firesteel_rpc::proto::{self, from_executor, to_executor};
use firesteel_rpc::{Address, ExecutorLaunch, binary, root_cause};
use firesteel_storage::Scratch;
use rustix::process::{Signal, getpgrp, getpid, kill_current_process_group};
use tokio::sync::mpsc;
use tokio::time::MissedTickBehavior;
use tokio_stream::wrappers::UnboundedReceiverStream;

use crate::launcher::connect_to_driver;
use crate::{DriverLink, Executor, Identity, Outbox, Runner, Services};

/// One thread carries the connections of about this many busy cores.
const CORES_PER_NETWORK_THREAD: u32 = 8;

/// How long a task that was sent ahead waits for a core here, before another executor may have it.
const QUEUE_PATIENCE: Duration = Duration::from_millis(50);

pub fn run(launch: &ExecutorLaunch, runner: Runner) -> ! {
    die_with_the_worker();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(launch.cores.div_ceil(CORES_PER_NETWORK_THREAD) as usize)
        .thread_name("network")
        .enable_all()
        .build();
    // The runtime is never dropped: that would wait for tasks.
    let outcome = runtime.as_ref().map_err(ToString::to_string).and_then(|runtime| {
        let launch = launch.clone();
        let serving =
            runtime.spawn(async move { serve(launch, runner).await.map_err(|error| error.to_string()) });
        runtime.block_on(serving).map_err(|error| error.to_string())?
    });
    if let Err(error) = &outcome {
        eprintln!("error: {error}");
    }
    std::process::exit(i32::from(outcome.is_err()))
}

/// The worker holds standard input open for as long as it lives.
pub(crate) fn die_with_the_worker() {
    std::thread::spawn(|| {
        // Whether it ends or fails, the pipe is gone.
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        eprintln!("error: the worker is gone");
        if getpgrp() == getpid() {
            // Takes along whatever the tasks have started.
            let _ = kill_current_process_group(Signal::KILL);
        }
        std::process::exit(1)
    });
}

async fn serve(launch: ExecutorLaunch, runner: Runner) -> Result<(), Box<dyn Error + Send + Sync>> {
    let network = launch.network()?;
    let listener = network.listen(&Address::new(&launch.host, 0)).await?;
    let (sender, receiver) = mpsc::unbounded_channel();
    let outbox: Outbox = Arc::new(move |message| {
        // The end of the driver's stream is noticed on the receiving side.
        let _ = sender.send(proto::FromExecutor { message: Some(message) });
    });
    outbox(from_executor::Message::Register(proto::RegisterExecutor {
        app_id: launch.app_id.clone(),
        executor_id: launch.executor_id,
        host: launch.host.clone(),
        address: Address::new(&launch.host, listener.bound().port()).to_string(),
        cores: launch.cores,
        worker_id: launch.worker_id.clone(),
        worker_address: launch.worker.to_string(),
        scratch_dirs: launch.scratch_dirs.iter().map(|dir| dir.to_string_lossy().into_owned()).collect(),
        binary_hash: binary::hash(binary::open_running()?)?,
    }));

    let refused =
        |status| format!("the driver at {} refused this executor: {}", launch.driver, root_cause(&status));
    let mut driver = DriverClient::new(connect_to_driver(&network, &launch.driver).await?);
    let mut orders =
        driver.attach_executor(UnboundedReceiverStream::new(receiver)).await.map_err(refused)?.into_inner();
    let Some(to_executor::Message::Registered(registered)) =
        orders.message().await.map_err(refused)?.and_then(|first| first.message)
    else {
        // The application ended first.
        return Ok(());
    };
    let conf = Conf::from_entries(registered.settings)?;
    logging::init(&conf, tracing::Level::INFO);
    tracing::info!(app = launch.app_id, executor = launch.executor_id, driver = %launch.driver, "registered");

    let mut heartbeat = tokio::time::interval(conf.get(&keys::HEARTBEAT_INTERVAL));
    let kill_timeout = conf.get(&keys::KILL_TIMEOUT);
    let mut reaper = tokio::time::interval(kill_timeout.div_f64(10.0).max(Duration::from_millis(1)));
    reaper.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut queue_check = tokio::time::interval(QUEUE_PATIENCE / 2);
    queue_check.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let network = network.with_timeout(conf.get(&keys::NETWORK_TIMEOUT));
    let mut server = network.server();
    let ExecutorLaunch { app_id, executor_id, host, cores, memory_mb, scratch_dirs, driver, .. } = launch;
    let identity = Identity { app_id, executor_id, host, cores, memory_mb };
    let services = Services::new(
        identity,
        conf,
        Scratch::borrowed(scratch_dirs)?,
        DriverLink::Remote(driver, network),
        outbox.clone(),
    );
    tokio::spawn(
        server.add_service(BlockService::server(services.clone())).serve_with_incoming(listener.incoming()),
    );

    let mut executor = Executor::start(services, runner, &outbox)?;
    loop {
        tokio::select! {
            _ = heartbeat.tick() => outbox(from_executor::Message::Heartbeat(proto::ExecutorHeartbeat {})),
            _ = queue_check.tick(), if executor.has_queue() => executor.hand_back_overdue(QUEUE_PATIENCE, &outbox),
            _ = reaper.tick(), if executor.is_killing() => {
                if let Some(task) = executor.ignoring_its_kill_for(kill_timeout) {
                    return Err(format!(
                        "task {task} was killed {kill_timeout:?} ago (spark.task.reaper.killTimeout), but its closure has \
                         not returned. The executor exits to stop it"
                    )
                    .into());
                }
            }
            order = orders.message() => match order {
                Ok(Some(order)) => order.message.map_or(Ok(()), |message| executor.handle(message))?,
                Ok(None) | Err(_) => {
                    tracing::info!("the driver has gone");
                    return Ok(());
                }
            },
        }
    }
}
