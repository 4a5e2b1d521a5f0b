//! `firesteel-executor`: fetches the application's binary, verifies it, and becomes it.

use std::convert::Infallible;
use std::error::Error;
use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::time::SystemTime;

use firesteel_conf::{Conf, keys};
use firesteel_rpc::proto::blocks_client::BlocksClient;
use firesteel_rpc::proto::{self, block_id};
use firesteel_rpc::{Address, ExecutorLaunch, binary, root_cause};
use rustix::process::{Resource, getrlimit, setrlimit};
use tempfile::NamedTempFile;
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

    let path = launch.binary_cache.join(&launch.binary_hash);
    if !is_cached(&path, &launch.binary_hash) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        runtime.block_on(download(&launch, &path))?;
    }
    allow_more_open_files();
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

fn is_cached(path: &Path, hash: &str) -> bool {
    let Ok(file) = File::open(path) else { return false };
    // The worker evicts by this time; failing to set it only makes that come sooner.
    let _ = file.set_modified(SystemTime::now());
    binary::hash(file).is_ok_and(|found| found == hash)
}

async fn download(launch: &ExecutorLaunch, path: &Path) -> Result<(), Box<dyn Error>> {
    let failed = |status| {
        format!("cannot fetch the binary from the driver at {}: {}", launch.driver, root_cause(&status))
    };
    let unwritable =
        |error: io::Error| format!("cannot store the binary in {}: {error}", launch.binary_cache.display());

    let mut driver = BlocksClient::new(connect_to_driver(&launch.driver).await?);
    let id = proto::BlockId { id: Some(block_id::Id::Binary(launch.binary_hash.clone())) };
    let mut chunks = driver.fetch(id).await.map_err(failed)?.into_inner();
    fs::create_dir_all(&launch.binary_cache).map_err(unwritable)?;
    let mut file = NamedTempFile::new_in(&launch.binary_cache).map_err(unwritable)?;
    while let Some(chunk) = chunks.message().await.map_err(failed)? {
        file.write_all(&chunk.data).map_err(unwritable)?;
    }
    file.rewind()?;
    if binary::hash(&file)? != launch.binary_hash {
        return Err(format!("the binary from the driver at {} does not match its hash", launch.driver).into());
    }
    file.as_file().set_permissions(fs::Permissions::from_mode(0o700))?;
    // Closed before it has its name: nobody can run a file that is open for writing.
    file.into_temp_path().persist(path).map_err(|error| unwritable(error.error))?;
    Ok(())
}

pub(crate) async fn connect_to_driver(driver: &Address) -> Result<Channel, String> {
    // The application's own settings come over this very connection.
    let timeout = Conf::default().get(&keys::NETWORK_TIMEOUT);
    firesteel_rpc::connect(driver, timeout).await.map_err(|error| {
        format!(
            "the executor {error}. That is the driver's address: set spark.driver.host to one that the workers can \
             reach (and spark.driver.bindAddress, if the driver must listen on another)"
        )
    })
}

/// An executor serves many files and connections at once; the usual soft limit of 1,024 is too few.
fn allow_more_open_files() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    if let Err(error) = setrlimit(Resource::Nofile, limit) {
        eprintln!("warning: cannot raise the limit on open files: {error}");
    }
}
