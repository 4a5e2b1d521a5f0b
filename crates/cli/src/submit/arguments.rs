//! The command line, which is spark-submit's.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{Args, Parser};
use firesteel_conf::{DeployMode, keys};

use crate::completions::Shell;

/// Runs a Firesteel job, on a cluster or on this machine.
#[derive(Debug, Parser)]
#[command(
    name = "firesteel-submit",
    version,
    args_override_self = true,
    arg_required_else_help = true,
    override_usage = "firesteel-submit [OPTIONS] BINARY [ARGS]...\n       firesteel-submit --master URL --status [ID]\n       firesteel-submit --master URL --kill ID",
    after_help = "The job's code overrides these options, which override the properties file, which overrides \
                  the environment.\nOptions that only serve a JVM, such as --class and --jars, are accepted \
                  and ignored."
)]
pub struct Arguments {
    /// spark://HOST:PORT[,HOST:PORT], local, local[N] or local[*] [default: local[*]]
    #[arg(long, value_name = "URL")]
    master: Option<String>,
    /// The application's name
    #[arg(long)]
    name: Option<String>,
    /// Any setting; may be repeated
    #[arg(long, short, value_name = "KEY=VALUE", value_parser = key_and_value)]
    conf: Vec<(String, String)>,
    /// Settings to read instead of conf/spark-defaults.conf
    #[arg(long, value_name = "FILE")]
    pub(super) properties_file: Option<PathBuf>,
    /// Files to ship to executors, where `firesteel::side_file` finds them by name
    #[arg(long, value_name = "PATH[#NAME],...")]
    files: Option<String>,
    /// The memory of each executor, such as 512m or 4g [default: 1g]
    #[arg(long, value_name = "SIZE")]
    executor_memory: Option<String>,
    /// The cores of each executor [default: all that its worker grants]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    executor_cores: Option<String>,
    /// The most cores to take in the whole cluster [default: all]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    total_executor_cores: Option<String>,
    /// The most executors to take
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    num_executors: Option<String>,
    /// What a cluster-mode driver takes of its worker, and the memory budget of local mode [default: 1g]
    #[arg(long, value_name = "SIZE")]
    driver_memory: Option<String>,
    /// Where the driver runs: `client`, on this machine, or `cluster`, on a worker [default: client]
    #[arg(long, value_name = "MODE")]
    deploy_mode: Option<String>,
    /// In cluster mode, the cores that the driver takes of its worker [default: 1]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    driver_cores: Option<String>,
    /// In cluster mode, start the driver again when it fails or loses its worker
    #[arg(long)]
    supervise: bool,
    /// Print the cluster's workers, applications and drivers, or the state of one
    #[arg(long, value_name = "ID", group = "errand")]
    pub(super) status: Option<Option<String>>,
    /// Kill an application or a cluster-mode driver, and wait until it has ended
    #[arg(long, value_name = "ID", group = "errand")]
    pub(super) kill: Option<String>,
    /// Print completions for a shell
    #[arg(long, value_name = "SHELL", group = "errand")]
    pub(super) completions: Option<Shell>,
    /// Print the settings before the job starts
    #[arg(long, short)]
    pub(super) verbose: bool,
    #[command(flatten)]
    ignored: Ignored,
    /// The job's binary; everything after it goes to the job
    #[arg(
        value_name = "BINARY",
        required_unless_present = "errand",
        conflicts_with = "errand",
        trailing_var_arg = true
    )]
    job: Vec<OsString>,
}

/// Accepted so that a spark-submit command line carries over.
#[derive(Debug, Args)]
struct Ignored {
    #[arg(long, hide = true)]
    class: Option<OsString>,
    #[arg(long, hide = true)]
    jars: Option<OsString>,
    #[arg(long, hide = true)]
    packages: Option<OsString>,
    #[arg(long, hide = true)]
    exclude_packages: Option<OsString>,
    #[arg(long, hide = true)]
    repositories: Option<OsString>,
    #[arg(long, hide = true, allow_hyphen_values = true)]
    driver_java_options: Option<OsString>,
    #[arg(long, hide = true)]
    driver_class_path: Option<OsString>,
    #[arg(long, hide = true)]
    driver_library_path: Option<OsString>,
}

impl Arguments {
    /// The binary and its own arguments.
    pub(super) fn job(&self) -> (&Path, &[OsString]) {
        self.job.split_first().map_or((Path::new(""), &[]), |(binary, rest)| (Path::new(binary), rest))
    }

    /// Flag, key and value, in rising order of precedence.
    pub(super) fn settings(&self) -> impl Iterator<Item = (&'static str, &str, &str)> {
        let general = self.conf.iter().map(|(key, value)| ("--conf", key.as_str(), value.as_str()));
        let named = [
            ("--master", keys::MASTER.name(), &self.master),
            ("--name", keys::APP_NAME.name(), &self.name),
            ("--files", keys::FILES.name(), &self.files),
            ("--executor-memory", keys::EXECUTOR_MEMORY_MB.name(), &self.executor_memory),
            ("--executor-cores", keys::EXECUTOR_CORES.name(), &self.executor_cores),
            ("--total-executor-cores", keys::CORES_MAX.name(), &self.total_executor_cores),
            ("--num-executors", keys::EXECUTOR_INSTANCES.name(), &self.num_executors),
            ("--driver-memory", keys::DRIVER_MEMORY_MB.name(), &self.driver_memory),
            ("--deploy-mode", keys::DEPLOY_MODE.name(), &self.deploy_mode),
            ("--driver-cores", keys::DRIVER_CORES.name(), &self.driver_cores),
        ];
        let supervise = self.supervise.then_some(("--supervise", keys::DRIVER_SUPERVISE.name(), "true"));
        general
            .chain(supervise)
            .chain(named.into_iter().filter_map(|(flag, key, value)| Some((flag, key, value.as_deref()?))))
    }

    /// One sentence for each flag that was given and does nothing.
    pub(super) fn notes(&self, mode: DeployMode) -> impl Iterator<Item = String> {
        const JVM: &str = "it is for the JVM, and Firesteel runs none";
        const CLUSTER_MODE: &str = "it has no meaning in client mode";
        let (flags, is_client) = (&self.ignored, mode == DeployMode::Client);
        [
            ("--class", flags.class.is_some(), JVM),
            ("--jars", flags.jars.is_some(), JVM),
            ("--packages", flags.packages.is_some(), JVM),
            ("--exclude-packages", flags.exclude_packages.is_some(), JVM),
            ("--repositories", flags.repositories.is_some(), JVM),
            ("--driver-java-options", flags.driver_java_options.is_some(), JVM),
            ("--driver-class-path", flags.driver_class_path.is_some(), JVM),
            ("--driver-library-path", flags.driver_library_path.is_some(), JVM),
            ("--driver-cores", is_client && self.driver_cores.is_some(), CLUSTER_MODE),
            ("--supervise", is_client && self.supervise, CLUSTER_MODE),
        ]
        .into_iter()
        .filter(|&(_, given, _)| given)
        .map(|(flag, _, reason)| format!("{flag} is ignored: {reason}"))
    }
}

fn key_and_value(text: &str) -> Result<(String, String), &'static str> {
    match text.split_once('=') {
        Some((key, value)) if !key.trim().is_empty() => Ok((key.to_owned(), value.to_owned())),
        _ => Err("write KEY=VALUE with no space around the sign, such as spark.cores.max=4"),
    }
}
