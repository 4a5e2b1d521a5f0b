//! `firesteel-submit`: settles a job's settings, checks its binary, and becomes it.

mod arguments;
mod job_file;

use std::convert::Infallible;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

pub use arguments::Arguments;
use firesteel_conf::{Conf, ConfError, keys};
pub use job_file::JobFileError;

const DEPLOY_MODE: &str = "spark.submit.deployMode";

#[derive(Debug, thiserror::Error)]
pub enum SubmitError {
    #[error(transparent)]
    Conf(#[from] ConfError),
    #[error("{flag}: {cause}")]
    Flag { flag: &'static str, cause: ConfError },
    #[error(
        "cluster mode is not supported: use `--deploy-mode client`, which runs the driver on this machine"
    )]
    ClusterMode,
    #[error("`{0}` is not a deploy mode: use `--deploy-mode client`")]
    DeployMode(String),
    #[error(transparent)]
    JobFile(#[from] JobFileError),
}

/// Replaces this process with the job, whose exit status and signals therefore need no passing on.
pub fn run(arguments: &Arguments) -> Result<Infallible, SubmitError> {
    let conf = settings(arguments)?;
    match conf.raw(DEPLOY_MODE) {
        None | Some("client") => {}
        Some("cluster") => return Err(SubmitError::ClusterMode),
        Some(other) => return Err(SubmitError::DeployMode(other.to_owned())),
    }
    let (binary, job_arguments) = arguments.job();
    job_file::check(binary)?;

    // The driver warns of keys, because it also sees those that the job's code sets.
    for note in arguments.notes() {
        eprintln!("note: {note}");
    }
    if arguments.verbose {
        describe(binary, &conf);
    }

    // With a directory in front, a bare name is the file that was checked and not one on the PATH.
    let mut job = Command::new(Path::new(".").join(binary));
    let cause = job.arg0(binary).args(job_arguments).envs([conf.handover()]).exec();
    Err(JobFileError::from_exec(binary, cause).into())
}

fn settings(arguments: &Arguments) -> Result<Conf, SubmitError> {
    let mut conf = Conf::load(arguments.properties_file.as_deref())?;
    for (flag, key, value) in arguments.settings() {
        conf.set(key, value).map_err(|cause| SubmitError::Flag { flag, cause })?;
    }
    // Not in the registry: the name is too common to be trusted in a job that was started directly.
    if !conf.is_set(&keys::MASTER)
        && let Some(url) = std::env::var("MASTER").ok().filter(|url| !url.trim().is_empty())
    {
        conf.set(keys::MASTER.name(), &url)?;
    }
    Ok(conf)
}

fn describe(binary: &Path, conf: &Conf) {
    eprintln!("Running {} on {} with:", binary.display(), conf.get(&keys::MASTER));
    for (key, value) in conf.redacted() {
        eprintln!("  {key} = {value}");
    }
}
