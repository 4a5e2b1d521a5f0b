//! Runs one of a cluster's workers.

use std::io;
use std::num::NonZero;
use std::path::PathBuf;
use std::process::ExitCode;
use std::str::FromStr;

use clap::{ArgAction, Parser, ValueEnum};
use firesteel_cli::completions::{self, Shell};
use firesteel_cli::daemon::{self, Ports, Sockets, or_variable};
use firesteel_cli::{delivery, installation};
use firesteel_conf::{Conf, ConfError, keys, parse_memory_mb};
use firesteel_rpc::{Credential, MasterUrl, Network};
use firesteel_web::Access;
use firesteel_worker::{Housekeeping, Settings, Worker, default_cores, default_memory_mb};
use rustix::process::Signal;
use tokio::signal::unix::{SignalKind, signal};

/// Runs a worker of a Firesteel cluster, which offers this machine's cores and memory to the master.
#[derive(Debug, Parser)]
#[command(name = "firesteel-worker", version, disable_help_flag = true)]
struct Arguments {
    /// The master, as spark://HOST:PORT; with standbys, spark://HOST:PORT,HOST:PORT [default: spark.master]
    #[arg(value_name = "MASTER_URL")]
    master: Option<MasterUrl>,
    /// Name or address to listen on [default: $SPARK_LOCAL_IP, or the address that faces the master]
    #[arg(short, long)]
    host: Option<String>,
    /// Port to listen on [default: $SPARK_WORKER_PORT, or any free one]
    #[arg(short, long)]
    port: Option<u16>,
    /// Port of the status pages [default: $SPARK_WORKER_WEBUI_PORT, or the first free one from 8081]
    #[arg(long, value_name = "PORT")]
    webui_port: Option<u16>,
    /// Cores to offer [default: $SPARK_WORKER_CORES, or all that its cgroup allows]
    #[arg(short, long)]
    cores: Option<Cores>,
    /// Memory to offer, such as 512m or 16g [default: $SPARK_WORKER_MEMORY, or all but 1g of what its cgroup allows]
    #[arg(short, long)]
    memory: Option<Mebibytes>,
    /// Directory for executors' output and binaries [default: $SPARK_WORKER_DIR, $SPARK_HOME/work or ./work]
    #[arg(short = 'd', long, value_name = "DIR")]
    work_dir: Option<PathBuf>,
    /// File of settings [default: conf/spark-defaults.conf]
    #[arg(long, value_name = "FILE")]
    properties_file: Option<PathBuf>,
    /// Store the cluster's credential, read from standard input, where this worker looks for it, and exit
    #[arg(long)]
    receive_credential: bool,
    /// For the start scripts: print a setting, if it has a value, and exit
    #[arg(long, hide = true, conflicts_with = "receive_credential")]
    print: Option<Setting>,
    /// Print completions for a shell, and exit
    #[arg(long, value_name = "SHELL", exclusive = true)]
    completions: Option<Shell>,
    /// Print help
    #[arg(long, action = ArgAction::Help)]
    help: (),
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Setting {
    Master,
    CredentialFile,
}

#[derive(Clone, Debug)]
struct Cores(NonZero<u32>);

impl FromStr for Cores {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().map(Self).map_err(|_| "write a whole number of at least 1")
    }
}

#[derive(Clone, Debug)]
struct Mebibytes(u64);

impl FromStr for Mebibytes {
    type Err = ConfError;

    fn from_str(text: &str) -> Result<Self, ConfError> {
        parse_memory_mb(text).map(Self)
    }
}

fn main() -> ExitCode {
    installation::enter();
    let arguments = Arguments::parse();
    if let Some(shell) = arguments.completions {
        return completions::print::<Arguments>(shell);
    }
    if arguments.receive_credential || arguments.print.is_some() {
        // Without the daemon's logging, whose warnings the scripts would show once for every question.
        let Err(error) = assist_script(&arguments) else { return ExitCode::SUCCESS };
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    daemon::run(arguments.properties_file.clone().as_deref(), async |conf| serve(arguments, conf).await)
}

fn assist_script(arguments: &Arguments) -> daemon::Result<()> {
    let conf = Conf::load(arguments.properties_file.as_deref())?;
    let answer = match arguments.print {
        Some(Setting::Master) => configured_master(&conf)?.map(|url| url.to_string()),
        Some(Setting::CredentialFile) => {
            Credential::find(&conf)?.map(|found| found.path().display().to_string())
        }
        None => Some(delivery::receive(io::stdin(), &Credential::location(&conf))?),
    };
    answer.iter().for_each(|line| daemon::announce(line));
    Ok(())
}

/// `spark.master` may also say `local`, which is for jobs alone.
fn configured_master(conf: &Conf) -> daemon::Result<Option<MasterUrl>> {
    let url = Some(conf.get(&keys::MASTER)).filter(|url| !url.starts_with("local"));
    Ok(url.map(|url| url.parse()).transpose().map_err(|error| format!("spark.master: {error}"))?)
}

async fn serve(arguments: Arguments, conf: Conf) -> daemon::Result<()> {
    let shutdown = daemon::shutdown_signal()?;
    // Spark's signal for it.
    let mut decommission = signal(SignalKind::from_raw(Signal::POWER.as_raw()))?;
    let master = arguments.master.map_or_else(|| configured_master(&conf), |url| Ok(Some(url)))?.ok_or(
        "there is no master to join: give its URL, as in `firesteel-worker spark://HOST:PORT`, or set spark.master",
    )?;
    let cores = or_variable(arguments.cores, "SPARK_WORKER_CORES")?.map_or_else(default_cores, |n| n.0.get());
    let memory_mb =
        or_variable(arguments.memory, "SPARK_WORKER_MEMORY")?.map_or_else(default_memory_mb, |mb| mb.0);
    let home: PathBuf = or_variable(None, "SPARK_HOME")?.unwrap_or_default();
    let work_dir = or_variable(arguments.work_dir, "SPARK_WORKER_DIR")?.unwrap_or_else(|| home.join("work"));

    let ports = Ports {
        host: arguments.host.or(conf.get(&keys::LOCAL_IP)).map_or_else(|| host_facing(&master), Ok)?,
        rpc: or_variable(arguments.port, "SPARK_WORKER_PORT")?.unwrap_or(0),
        web: or_variable(
            arguments.webui_port.or(conf.get(&keys::WORKER_UI_PORT)),
            "SPARK_WORKER_WEBUI_PORT",
        )?,
        default_web: 8081,
    };
    let network = Network::from_conf(&conf)?;
    let Sockets { rpc, web, address, web_address } = ports.bind(&network, || host_facing(&master)).await?;

    tracing::info!(cores, memory_mb, "serving at {address}, with status at http://{web_address}");
    let worker = Worker::new(Settings {
        master,
        access: Access::new(&conf, &network, &address.host),
        address,
        web_port: web_address.port,
        cores,
        memory_mb,
        work_dir,
        driver_terminate_timeout: conf.get(&keys::DRIVER_TERMINATE_TIMEOUT),
        local_dirs: conf.get(&keys::LOCAL_DIRS),
        executor_program: std::env::current_exe()?.with_file_name("firesteel-executor"),
        network,
        housekeeping: Housekeeping::new(&conf),
    })?;
    let ready = format!("worker ready: {} http://{web_address}", worker.id());
    Ok(worker.run(rpc, web, || daemon::announce(&ready), decommission.recv(), shutdown).await?)
}

fn host_facing(master: &MasterUrl) -> daemon::Result<String> {
    let ip = master.local_ip().map_err(|error| {
        format!(
            "cannot find a route to the master at {master}: {error}. Check the URL; to wait for that host, \
             name this machine's address with --host"
        )
    })?;
    Ok(ip.to_string())
}
