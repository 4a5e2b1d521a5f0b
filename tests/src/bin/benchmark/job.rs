//! Running one job on any system: its time, its memory and its answer.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hasher};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use firesteel_tests::{Cluster, Sandbox, binary, children_of, files_under, is_running};

use crate::{Inputs, Result};

pub(crate) const ROUNDS: usize = 3;
/// How far an executor's resident memory may pass `--executor-memory`.
pub(crate) const MEMORY_TOLERANCE: f64 = 1.25;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Answer {
    pub printed: String,
    /// The number of lines that were saved, and a hash of them.
    saved: (u64, u64),
}

impl Answer {
    /// Of a job that has printed it so many times.
    pub(crate) fn keep_first_of(&mut self, times: usize) {
        self.printed.truncate(self.printed.len() / times);
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Run {
    /// From the start of the command to its exit.
    pub time: Duration,
    /// Of the largest executor.
    pub peak_mb: f64,
    pub answer: Answer,
    pub log: String,
}

/// `job` is the words of a command line, in which a `.txt` is an input and `OUT` a new directory. The first word is left
/// to the caller. Executors are the children of `workers`.
pub(crate) fn run(
    sandbox: &Sandbox,
    command: &mut Command,
    workers: &[u32],
    inputs: &Inputs,
    job: &str,
) -> Result<Run> {
    let output = tempfile::tempdir_in(sandbox.path(""))?;
    for word in job.split(' ').skip(1) {
        match word {
            "OUT" => command.arg(output.path().join("out")),
            _ if word.ends_with(".txt") => command.arg(inputs.file(word)?),
            _ => command.arg(word),
        };
    }
    // What the run before has left unwritten is not to be this one's burden.
    rustix::fs::sync();
    let find_executors = || workers.iter().flat_map(|&worker| children_of(worker)).collect::<Vec<_>>();
    let (started, mut driver) = (Instant::now(), sandbox.spawn(command));
    let (mut executors, mut peak_mb) = (Vec::new(), 0.0);
    while is_running(driver.pid()) {
        executors.retain(|&pid| is_running(pid));
        if executors.len() < workers.len() && started.elapsed() > Duration::from_millis(100) {
            executors = find_executors();
        }
        peak_mb = executors.iter().filter_map(|&pid| memory_mb(pid, "VmHWM")).fold(peak_mb, f64::max);
        std::thread::sleep(Duration::from_millis(1).max(started.elapsed() / 200));
    }
    let (time, outcome) = (started.elapsed(), driver.wait().succeeded());
    firesteel_tests::wait_until("the executors have gone", || find_executors().is_empty());
    let saved = digest(&output.path().join("out"), job.starts_with("sort"))?;
    Ok(Run { time, peak_mb, answer: Answer { printed: outcome.stdout, saved }, log: outcome.stderr })
}

/// The fastest of `rounds`, with the highest peak.
pub(crate) fn best_of(rounds: usize, round: impl Fn() -> Result<Run>) -> Result<Run> {
    let mut best = round()?;
    for _ in 1..rounds {
        let next = round()?;
        agree("two rounds", &best.answer, &next.answer)?;
        best = Run { time: best.time.min(next.time), peak_mb: best.peak_mb.max(next.peak_mb), ..best };
    }
    Ok(best)
}

pub(crate) fn agree(who: &str, one: &Answer, other: &Answer) -> Result<()> {
    if one == other { Ok(()) } else { Err(format!("{who} differ: {one:?} and {other:?}").into()) }
}

pub(crate) fn name(job: &str) -> &str {
    job.split(' ').next().unwrap_or(job)
}

pub(crate) fn on_firesteel(cluster: &Cluster, flags: &[&str], inputs: &Inputs, job: &str) -> Result<Run> {
    let workers: Vec<_> = cluster.workers().iter().map(|worker| worker.pid()).collect();
    run(cluster, cluster.submit().args(flags).arg(binary(name(job))), &workers, inputs, job)
}

/// `VmHWM` is the kernel's own high-water mark, so no peak between two samples is missed.
pub(crate) fn memory_mb(pid: u32, field: &str) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))?;
    Some(line.trim().strip_suffix(" kB")?.parse::<f64>().ok()? / 1024.0)
}

fn digest(dir: &Path, is_ordered: bool) -> Result<(u64, u64)> {
    let (mut lines, mut sum, mut line) = (0, 0u64, Vec::new());
    let is_part = |path: &&std::path::PathBuf| {
        path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"part-"))
    };
    for part in files_under(dir).iter().filter(is_part) {
        let mut part = BufReader::with_capacity(1 << 20, File::open(part)?);
        while part.read_until(b'\n', &mut line)? > 0 {
            let mut hasher = DefaultHasher::new();
            hasher.write_u64(if is_ordered { lines } else { 0 });
            hasher.write(&line);
            (lines, sum) = (lines + 1, sum.wrapping_add(hasher.finish()));
            line.clear();
        }
    }
    Ok((lines, sum))
}
