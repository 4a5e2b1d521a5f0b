//! `firesteel-submit`: settles a job's settings, checks its binary, and becomes it or hands it to the master.

mod arguments;
mod job_file;
mod remote;

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitCode};

pub use arguments::Arguments;
use firesteel_conf::{Conf, DeployMode, keys, logging};
use job_file::JobFileError;

use crate::completions;
use crate::daemon::Result;

/// In client mode this process is replaced by the job, whose exit status and signals therefore need no passing on.
pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    if let Some(shell) = arguments.completions {
        return Ok(completions::print::<Arguments>(shell));
    }
    let conf = settings(arguments)?;
    match (&arguments.status, &arguments.kill) {
        (Some(None), _) => return with_master(&conf, remote::describe_cluster(&conf, "")),
        (Some(Some(id)), _) if id.starts_with("app-") => {
            return with_master(&conf, remote::describe_cluster(&conf, id));
        }
        (Some(Some(id)), _) => return with_master(&conf, remote::status(&conf, id)),
        (_, Some(id)) if id.starts_with("app-") => {
            return with_master(&conf, remote::kill_application(&conf, id));
        }
        (_, Some(id)) => return with_master(&conf, remote::kill(&conf, id)),
        (None, None) => {}
    }
    let (binary, job_arguments) = arguments.job();
    job_file::check(binary)?;

    let mode = conf.get(&keys::DEPLOY_MODE);
    for note in arguments.notes(mode) {
        eprintln!("note: {note}");
    }
    if arguments.verbose {
        describe(binary, &conf);
    }
    if mode == DeployMode::Cluster {
        // Otherwise the driver warns of keys, because it also sees those that the job's code sets.
        conf.warnings().iter().for_each(|warning| eprintln!("warning: {warning}"));
        return with_master(&conf, remote::submit(&conf, binary, as_text(job_arguments)?));
    }

    // With a directory in front, a bare name is the file that was checked and not one on the PATH.
    let mut job = Command::new(Path::new(".").join(binary));
    let cause = job.arg0(binary).args(job_arguments).envs([conf.handover()]).exec();
    Err(JobFileError::from_exec(binary, cause).into())
}

fn with_master(conf: &Conf, errand: impl Future<Output = Result<ExitCode>>) -> Result<ExitCode> {
    logging::init(conf, tracing::Level::WARN);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(errand);
    // A look-up of some standby's name may still be under way.
    runtime.shutdown_background();
    outcome
}

fn as_text(arguments: &[OsString]) -> Result<Vec<String>> {
    let not_text = |argument: OsString| {
        format!("in cluster mode, arguments must be UTF-8, and {argument:?} is not").into()
    };
    arguments.iter().map(|argument| argument.clone().into_string().map_err(not_text)).collect()
}

fn settings(arguments: &Arguments) -> Result<Conf> {
    let mut conf = Conf::load(arguments.properties_file.as_deref())?;
    for (flag, key, value) in arguments.settings() {
        conf.set(key, value).map_err(|cause| format!("{flag}: {cause}"))?;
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
