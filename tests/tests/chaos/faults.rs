//! What is done to the cluster, and how it is undone.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use fastrand::Rng;
use firesteel_tests::{Signal, children_of, files_under};
use rustix::process::{Pid, kill_process};

use crate::hosts::{Hosts, WORKERS, cut_off};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    KillExecutor,
    KillWorker,
    Decommission,
    FreezeExecutor,
    FreezeHost,
    DeleteFiles,
    CorruptFiles,
    FillDisk,
    Partition,
}

impl Fault {
    pub(crate) const ALL: [Self; 9] = [
        Self::KillExecutor,
        Self::KillWorker,
        Self::Decommission,
        Self::FreezeExecutor,
        Self::FreezeHost,
        Self::DeleteFiles,
        Self::CorruptFiles,
        Self::FillDisk,
        Self::Partition,
    ];

    pub(crate) fn needs_privileges(self) -> bool {
        matches!(self, Self::FillDisk | Self::Partition)
    }

    pub(crate) fn inject(self, hosts: &mut Hosts, random: &mut Rng) -> Repair {
        let host = random.usize(..WORKERS);
        let (worker, executors) = (hosts.worker(host).pid(), children_of(hosts.worker(host).pid()));
        // On either side of the time-outs, so that some victims come back in time and others too late.
        let outage = Duration::from_millis(random.u64(200..4000));
        match self {
            Self::KillExecutor => signal(&executors, Signal::KILL),
            Self::KillWorker | Self::Decommission => {
                signal(&[worker], if self == Self::KillWorker { Signal::KILL } else { Signal::POWER });
                hosts.replace_worker(host);
            }
            Self::FreezeExecutor | Self::FreezeHost => {
                let frozen =
                    [executors, Vec::from_iter((self == Self::FreezeHost).then_some(worker))].concat();
                signal(&frozen, Signal::STOP);
                return Repair::after(outage, move || signal(&frozen, Signal::CONT));
            }
            // Files come and go meanwhile, so any of these may find nothing.
            Self::DeleteFiles => {
                half_of_the_files(hosts, random).into_iter().for_each(|path| drop(fs::remove_file(path)))
            }
            Self::CorruptFiles => {
                half_of_the_files(hosts, random).into_iter().for_each(|path| drop(corrupt(&path, random)))
            }
            Self::FillDisk => {
                let filler = hosts.disk(host).join(format!("filler-{}", random.u64(..)));
                let full = File::create(&filler).and_then(|mut file| io::copy(&mut io::repeat(1), &mut file));
                assert_eq!(full.unwrap_err().kind(), io::ErrorKind::StorageFull);
                return Repair::after(outage, move || fs::remove_file(filler).unwrap());
            }
            Self::Partition => {
                cut_off(host, true);
                return Repair::after(outage, move || cut_off(host, false));
            }
        }
        Repair(None)
    }
}

/// An earlier fault may have ended them already.
fn signal(pids: &[u32], signal: Signal) {
    for pid in pids.iter().filter_map(|&pid| Pid::from_raw(pid.cast_signed())) {
        let _ = kill_process(pid, signal);
    }
}

/// Of every host: shuffle data and indexes, cached blocks, and files still being written.
fn half_of_the_files(hosts: &Hosts, random: &mut Rng) -> Vec<PathBuf> {
    let files = (0..WORKERS).flat_map(|host| files_under(&hosts.disk(host)));
    files.filter(|path| !path.to_string_lossy().contains("filler-") && random.bool()).collect()
}

fn corrupt(path: &Path, random: &mut Rng) -> io::Result<()> {
    let file = File::options().read(true).write(true).open(path)?;
    let (at, mut byte) = (random.u64(..file.metadata()?.len().max(1)), [0]);
    if random.u8(..4) == 0 {
        return file.set_len(at);
    }
    file.read_exact_at(&mut byte, at)?;
    file.write_all_at(&[byte[0] ^ 1 << random.u8(..8)], at)
}

/// Ends a fault when its time is up, or when the round is.
pub(crate) struct Repair(Option<(mpsc::Sender<()>, JoinHandle<()>)>);

impl Repair {
    fn after(outage: Duration, repair: impl FnOnce() + Send + 'static) -> Self {
        let (round, round_ended) = mpsc::channel();
        let thread = thread::spawn(move || {
            let _ = round_ended.recv_timeout(outage);
            repair();
        });
        Self(Some((round, thread)))
    }

    pub(crate) fn finish(self) {
        if let Some((round, thread)) = self.0 {
            drop(round);
            thread.join().unwrap();
        }
    }
}
