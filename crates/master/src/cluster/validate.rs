//! Checks on registrations. Each error is shown to whoever started the peer.

use std::collections::BTreeMap;
use std::net::IpAddr;

use firesteel_conf::Conf;
use firesteel_rpc::proto::{DriverDescription, RegisterApplication, RegisterWorker, ResumeApplication};
use firesteel_rpc::{Address, PROTOCOL_VERSION, binary};

const MAX_NAME_BYTES: usize = 1024;
const MAX_ENVIRONMENT_BYTES: usize = 64 << 10;
/// Its settings reach a driver in one environment variable, which Linux limits to 128 KiB.
const MAX_DRIVER_BYTES: usize = 100 << 10;
/// Placement takes a step for each core, so a mistyped count must not be believed.
const MAX_WORKER_CORES: u32 = 1 << 14;
/// A pebibyte, so that no sum overflows.
const MAX_MEMORY_MB: u64 = 1 << 30;

fn require(condition: bool, otherwise: impl FnOnce() -> String) -> Result<(), String> {
    if condition { Ok(()) } else { Err(otherwise()) }
}

/// Returns the address of the worker, and the port of its status pages.
pub(super) fn worker(request: &RegisterWorker) -> Result<(Address, u16), String> {
    version("worker", request.protocol_version)?;
    let id = &request.worker_id;
    require((1..=MAX_NAME_BYTES).contains(&id.len()) && id.bytes().all(|b| b.is_ascii_graphic()), || {
        format!("a worker id must be 1 to {MAX_NAME_BYTES} printable characters")
    })?;
    require((1..=MAX_WORKER_CORES).contains(&request.cores), || {
        format!("the worker offers {} cores: set --cores from 1 to {MAX_WORKER_CORES}", request.cores)
    })?;
    require((1..=MAX_MEMORY_MB).contains(&request.memory_mb), || {
        format!("the worker offers {} MiB of memory: set --memory from 1m to 1024t", request.memory_mb)
    })?;
    let address = reachable("worker", &request.address)?;
    let web_port = request.web_port.try_into().map_err(|_| format!("{} is not a port", request.web_port))?;
    Ok((address, web_port))
}

pub(super) fn application(request: &RegisterApplication, default_cores: Option<u32>) -> Result<(), String> {
    version("application", request.protocol_version)?;
    for (what, text) in
        [("name", &request.name), ("user name", &request.user), ("driver id", &request.driver_id)]
    {
        require(text.len() <= MAX_NAME_BYTES, || {
            format!("the application's {what} has {} bytes: shorten it to {MAX_NAME_BYTES}", text.len())
        })?;
    }
    reachable("driver", &request.driver_address)?;
    require(binary::is_hash(&request.binary_hash), || {
        "the binary's hash is not 64 lower-case hex digits".into()
    })?;
    require((1..=MAX_MEMORY_MB).contains(&request.executor_memory_mb), || {
        "--executor-memory (spark.executor.memory) must be from 1m to 1024t".into()
    })?;
    for (setting, value) in [
        ("--executor-cores (spark.executor.cores)", request.executor_cores),
        ("--total-executor-cores (spark.cores.max)", request.max_cores),
        ("--num-executors (spark.executor.instances)", request.max_executors),
    ] {
        require(value != Some(0), || format!("{setting} must be at least 1"))?;
    }
    if let (Some(each), Some(total)) = (request.executor_cores, request.max_cores.or(default_cores)) {
        require(each <= total, || {
            let source = if request.max_cores.is_some() { "" } else { " by spark.deploy.defaultCores" };
            format!(
                "no executor could ever start: each needs {each} cores, but the application is limited to \
                 {total}{source}. Lower --executor-cores or raise --total-executor-cores"
            )
        })?;
    }
    environment("spark.executorEnv.*", &request.executor_environment)
}

/// So that no sum over what it holds overflows.
pub(super) fn claim(claim: &ResumeApplication) -> Result<(), String> {
    let cores: u64 = claim.executors.iter().map(|held| u64::from(held.cores)).sum();
    require(cores <= u64::from(u32::MAX / 2), || format!("the application claims {cores} cores"))
}

pub(super) fn driver(driver: &DriverDescription) -> Result<(), String> {
    for (what, text) in
        [("name", &driver.program), ("user name", &driver.user), ("request id", &driver.request_id)]
    {
        require(text.len() <= MAX_NAME_BYTES && !text.contains('\0'), || {
            format!("the driver's {what} must have at most {MAX_NAME_BYTES} bytes, and no NUL")
        })?;
    }
    require(driver.files.values().chain([&driver.binary_hash]).all(|hash| binary::is_hash(hash)), || {
        "the hash of an upload is not 64 lower-case hex digits".into()
    })?;
    if let Some(name) = driver.files.keys().find(|name| !firesteel_conf::is_side_file_name(name)) {
        return Err(format!("{name:.64} is not the name of a file"));
    }
    require((1..=MAX_WORKER_CORES).contains(&driver.cores), || {
        format!("--driver-cores (spark.driver.cores) must be from 1 to {MAX_WORKER_CORES}")
    })?;
    require((1..=MAX_MEMORY_MB).contains(&driver.memory_mb), || {
        "--driver-memory (spark.driver.memory) must be from 1m to 1024t".into()
    })?;
    require(!driver.arguments.iter().any(|argument| argument.contains('\0')), || {
        "an argument holds a NUL".into()
    })?;
    let bytes = serde_json::to_vec(driver).map_or(usize::MAX, |json| json.len());
    require(bytes <= MAX_DRIVER_BYTES, || {
        format!(
            "the driver's arguments, settings and environment have {bytes} bytes, and the limit is {MAX_DRIVER_BYTES}: \
             pass what is large as a file, with --files"
        )
    })?;
    Conf::from_entries(driver.settings.clone()).map_err(|error| error.to_string())?;
    environment("environmentVariables", &driver.environment)
}

fn environment(source: &str, variables: &BTreeMap<String, String>) -> Result<(), String> {
    let bytes: usize = variables.iter().map(|(name, value)| name.len() + value.len()).sum();
    require(bytes <= MAX_ENVIRONMENT_BYTES, || {
        format!("{source} holds {bytes} bytes: keep it within {MAX_ENVIRONMENT_BYTES}")
    })?;
    variables.iter().try_for_each(|(name, value)| {
        require(!name.is_empty() && !name.contains(['=', '\0']) && !value.contains('\0'), || {
            format!("{source} sets {name:?}: a variable needs a name without `=`, and holds no NUL")
        })
    })
}

fn version(peer: &str, version: u32) -> Result<(), String> {
    require(version == PROTOCOL_VERSION, || {
        format!(
            "the {peer} speaks protocol version {version} and the master version {PROTOCOL_VERSION}: \
             build both from the same release of Firesteel"
        )
    })
}

fn reachable(peer: &str, text: &str) -> Result<Address, String> {
    let address: Address = text.parse().map_err(|_| format!("the {peer}'s address is not HOST:PORT"))?;
    let wildcard = address.host.parse().is_ok_and(|ip: IpAddr| ip.is_unspecified());
    require(!wildcard && address.port != 0, || {
        format!("nobody can dial the {peer} at {address}: set SPARK_LOCAL_IP to an address of its host")
    })?;
    Ok(address)
}
