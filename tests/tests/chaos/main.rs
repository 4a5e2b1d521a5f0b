//! Runs jobs on a real cluster while it is being damaged, and compares their answers with a fault-free run.
//!
//! `CHAOS_ROUNDS=0..200 cargo test --workspace --test chaos` runs other rounds. A round's number is its seed.

#![allow(clippy::panic, clippy::unwrap_used)]

mod faults;
mod hosts;
mod workloads;

use std::ops::Range;
use std::process::ExitCode;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;
use firesteel::Context;
use firesteel_tests::wait_for_executors;

use crate::faults::Fault;
use crate::hosts::{Hosts, WORKERS};
use crate::workloads::{Answer, WORKLOADS, Workload};

/// A job that takes longer has hung.
const DEADLINE: Duration = Duration::from_secs(120);
/// Each kind of fault leads two of these.
const ROUNDS_IN_CI: Range<u64> = 0..2 * Fault::ALL.len() as u64;

fn main() -> ExitCode {
    firesteel::init();
    // Like any test, it is left out by a filter that names something else.
    let mut filters = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).peekable();
    if std::env::args().any(|argument| argument == "--list")
        || (filters.peek().is_some() && !filters.any(|name| "chaos".contains(&name)))
    {
        return ExitCode::SUCCESS;
    }
    let mut hosts = Hosts::start();
    let (possible, skipped): (Vec<Fault>, Vec<Fault>) =
        Fault::ALL.into_iter().partition(|fault| hosts.is_isolated() || !fault.needs_privileges());
    if !skipped.is_empty() {
        println!("SKIPPED {skipped:?}: they need network and mount namespaces, `ip` and `nft`");
    }
    let clean =
        WORKLOADS.map(|workload| run(&mut hosts, workload, &mut Rng::with_seed(0), &[], Duration::ZERO));

    let (mut passed, mut failed, mut landed, mut refused) = (0, 0, 0, 0);
    for round in rounds() {
        let mut random = Rng::with_seed(round);
        let (workload, reference) =
            (WORKLOADS[round as usize % WORKLOADS.len()], &clean[round as usize % WORKLOADS.len()]);
        let mut faults = vec![possible[round as usize % possible.len()]];
        faults.extend((0..random.usize(..3)).map(|_| possible[random.usize(..possible.len())]));

        let Run { answer, time, injected } = run(&mut hosts, workload, &mut random, &faults, reference.time);
        let verdict = match &answer {
            Ok(answer) if Some(answer) == reference.answer.as_ref().ok() => Ok("right"),
            Ok(_) => Err("WRONG ANSWER".to_owned()),
            // No retry can help while the disk stays full, but the error must say so.
            Err(error)
                if faults.contains(&Fault::FillDisk) && error.to_string().contains("No space left") =>
            {
                refused += 1;
                Ok("failed, naming the full disk")
            }
            Err(error) => Err(format!("FAILED: {error}")),
        };
        println!(
            "round {round}: {} with {:?} in {time:.1?}: {}",
            workload.name,
            &faults[..injected],
            verdict.clone().map_or_else(|complaint| complaint, str::to_owned)
        );
        landed += injected;
        *(if verdict.is_ok() { &mut passed } else { &mut failed }) += 1;
    }
    println!("{landed} faults struck a running job; {refused} jobs ended on a full disk");
    println!("chaos: {passed} passed, {failed} failed");
    assert!(failed == 0, "replay a round with CHAOS_ROUNDS=N..N+1");
    assert!(landed >= passed / 2, "the jobs ended before the faults came");
    ExitCode::SUCCESS
}

fn rounds() -> Range<u64> {
    let Ok(rounds) = std::env::var("CHAOS_ROUNDS") else { return ROUNDS_IN_CI };
    let (start, end) = rounds.split_once("..").unwrap_or(("0", &rounds));
    start.parse().unwrap()..end.parse().unwrap()
}

struct Run {
    answer: firesteel::Result<Answer>,
    time: Duration,
    /// How many of the faults came before the job ended.
    injected: usize,
}

/// The faults are spread over `usual`, the time that the job takes without them.
fn run(hosts: &mut Hosts, workload: Workload, random: &mut Rng, faults: &[Fault], usual: Duration) -> Run {
    let mut builder = Context::builder();
    if let Some(path) = hosts.credential() {
        builder = builder.set("firesteel.credential.file", path.display());
    }
    let sc = builder
        .master(hosts.url())
        .set("spark.log.level", "ERROR")
        .set("spark.network.timeout", "2s")
        .set("spark.executor.heartbeatInterval", "200ms")
        .set("spark.locality.wait", "100ms")
        // A busy machine can miss time-outs this short, which makes for more faults than were planned.
        .set("spark.task.maxFailures", 8)
        .set("spark.stage.maxConsecutiveAttempts", 8)
        .set("spark.shuffle.service.enabled", random.bool())
        .set("spark.speculation", random.u8(..4) == 0)
        .set("spark.memory.fraction", [0.6, 0.0005][random.usize(..2)])
        .build()
        .unwrap();
    wait_for_executors(&sc, WORKERS);

    let (output, started) = (hosts.path(format!("output-{}", sc.app_id())), Instant::now());
    let (sender, ended) = mpsc::channel();
    thread::spawn(move || {
        let answer = (workload.run)(&sc, &output);
        let time = started.elapsed();
        sc.stop();
        sender.send((answer, time))
    });

    let (mut outcome, mut injected, mut repairs) = (None, 0, Vec::new());
    for fault in faults {
        outcome = ended.recv_timeout(usual.mul_f64(0.9 * random.f64() / faults.len() as f64)).ok();
        if outcome.is_some() {
            break;
        }
        repairs.push(fault.inject(hosts, random));
        injected += 1;
    }
    let (answer, time) = outcome
        .or_else(|| ended.recv_timeout(DEADLINE).ok())
        .unwrap_or_else(|| panic!("{} hung after {faults:?}", workload.name));
    repairs.into_iter().for_each(faults::Repair::finish);
    Run { answer, time, injected }
}
