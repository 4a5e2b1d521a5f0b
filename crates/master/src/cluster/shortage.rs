//! Why an executor or a driver cannot be placed, in plain words.

use std::fmt;

use firesteel_rpc::Address;

use super::workers::Workers;
use crate::placement::Resources;

/// Holds nothing that changes as other applications come and go, so that a driver is not told again each time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shortage {
    NoWorkers,
    /// Even when idle, no worker would do. This one comes closest.
    TooSmall(Resources),
    Busy,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Seeker {
    Executor,
    Driver,
}

/// Prefers enough cores, then more memory: memory is what users most often ask too much of.
fn closest(need: Resources, offers: impl Iterator<Item = Resources>) -> Option<Resources> {
    offers.max_by_key(|offer| (offer.cores.min(need.cores), offer.memory_mb))
}

impl Shortage {
    pub(super) fn of(need: Resources, workers: &Workers) -> Self {
        match closest(need, workers.sizes()) {
            None => Self::NoWorkers,
            Some(size) if size.covers(need) => Self::Busy,
            Some(size) => Self::TooSmall(size),
        }
    }

    pub(super) fn explain(
        self,
        seeker: Seeker,
        need: Resources,
        workers: &Workers,
        master: &Address,
    ) -> String {
        let (who, kind) = match seeker {
            Seeker::Executor => ("an executor", "executor"),
            Seeker::Driver => ("the driver", "driver"),
        };
        let cause = match self {
            Self::NoWorkers => {
                format!(
                    "the master has no live worker. Start one with `start-worker.sh {}`",
                    master.master_url()
                )
            }
            Self::TooSmall(size) => {
                let flags = match (size.cores < need.cores, size.memory_mb < need.memory_mb) {
                    (true, true) => format!("--{kind}-cores and --{kind}-memory"),
                    (true, false) => format!("--{kind}-cores (spark.{kind}.cores)"),
                    (false, _) => format!("--{kind}-memory (spark.{kind}.memory)"),
                };
                format!(
                    "no worker is that large: the closest has {size}. Lower {flags}, or start a larger worker"
                )
            }
            Self::Busy => {
                let free = workers.iter().map(|(_, worker)| worker.on_offer());
                let free = closest(need, free).unwrap_or(Resources { cores: 0, memory_mb: 0 });
                format!(
                    "other applications and drivers hold the workers: the closest has {free} free. It starts when they end; \
                     to share the cluster, limit them with --total-executor-cores and --executor-memory"
                )
            }
        };
        format!("{who} needs {need}, but {cause}")
    }
}

impl fmt::Display for Resources {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} and ", self.cores, if self.cores == 1 { "core" } else { "cores" })?;
        match self.memory_mb {
            mb if mb > 0 && mb % 1024 == 0 => write!(f, "{} GiB", mb / 1024),
            mb => write!(f, "{mb} MiB"),
        }
    }
}
