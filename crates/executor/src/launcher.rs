//! `firesteel-executor`: fetches the application's binary, verifies it, and becomes it.

use std::convert::Infallible;
use std::error::Error;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use firesteel_blocks::Binaries;
use firesteel_rpc::{Address, ExecutorLaunch, Network, allow_more_open_files, binary};
use tonic::transport::Channel;

use crate::process::die_with_the_worker;

/// Returns only on failure.
pub fn launch() -> Result<Infallible, Box<dyn Error>> {
    let launch = ExecutorLaunch::from_env()
        .ok_or("firesteel-executor is started by a worker. To run a job, use firesteel-submit")??;
    if !binary::is_hash(&launch.binary_hash) {
        return Err("the application's binary has no valid hash".into());
    }
    die_with_the_worker();

    let cache = Binaries::cache(launch.binary_cache.clone());
    let path = match cache.verified(&launch.binary_hash) {
        Some(path) => path,
        None => tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?
            .block_on(download(&launch, &cache))?,
    };
    if let Err(error) = allow_more_open_files() {
        eprintln!("warning: cannot raise the limit on open files: {error}");
    }
    let error = Command::new(&path)
        .arg0(format!("firesteel-executor[{}/{}]", launch.app_id, launch.executor_id))
        .exec();
    Err(format!(
        "cannot run the application's binary on {} ({} {}): {error}. Build it for this host's architecture and C \
         library, and keep the worker's work directory on a file system that allows execution",
        launch.host,
        std::env::consts::OS,
        std::env::consts::ARCH
    )
    .into())
}

async fn download(launch: &ExecutorLaunch, cache: &Binaries) -> Result<PathBuf, Box<dyn Error>> {
    let driver = connect_to_driver(&launch.network()?, &launch.driver).await?;
    let fetched = cache.fetch(driver, &launch.binary_hash).await;
    Ok(fetched
        .map_err(|error| format!("cannot fetch the binary from the driver at {}: {error}", launch.driver))?)
}

pub(crate) async fn connect_to_driver(network: &Network, driver: &Address) -> Result<Channel, String> {
    network.connect(driver).await.map_err(|error| {
        format!(
            "the executor {error}. That is the driver's address: set spark.driver.host to one that the workers can \
             reach (and spark.driver.bindAddress, if the driver must listen on another)"
        )
    })
}
