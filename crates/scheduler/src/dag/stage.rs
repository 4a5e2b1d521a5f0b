//! A stage, and what each attempt at it was told.

use std::collections::{BTreeMap, BTreeSet};

use super::map_outputs::Epoch;
use crate::{ExecutorId, JobId, MapOutput, ShuffleId, StageId, StageKey, StageStart};

#[derive(Debug)]
pub(super) struct Stage {
    pub(super) kind: Kind,
    /// The jobs that are waiting for the stage. While there are none, the fields below are empty too.
    pub(super) jobs: BTreeSet<JobId>,
    /// The attempt that may launch tasks. Every map output in its snapshot still exists, as far as is known.
    pub(super) open: Option<StageKey>,
    pub(super) failed_attempts: BTreeSet<StageKey>,
    /// Shuffles that a task had to read although a cached dataset seemed to hide them.
    pub(super) exposed: BTreeSet<ShuffleId>,
}

#[derive(Debug)]
pub(super) enum Kind {
    /// `accepted` is by partition, and outlives the loss of an output.
    Map { shuffle: ShuffleId, accepted: Vec<bool> },
    /// `unfinished` gives each partition's position in the job's list.
    Result { job: JobId, unfinished: BTreeMap<u32, usize> },
}

impl Stage {
    pub(super) fn new(kind: Kind) -> Self {
        Self {
            kind,
            jobs: BTreeSet::new(),
            open: None,
            failed_attempts: BTreeSet::new(),
            exposed: BTreeSet::new(),
        }
    }

    pub(super) fn rest(&mut self) {
        self.open = None;
        self.failed_attempts.clear();
        self.exposed.clear();
    }
}

/// The locations that an attempt's tasks were given, kept until the last of them ends.
#[derive(Debug)]
pub(super) struct Snapshot {
    pub(super) stage: StageId,
    pub(super) epoch: Epoch,
    pub(super) inputs: BTreeMap<ShuffleId, Vec<Option<MapOutput>>>,
    pub(super) block_holders: BTreeSet<ExecutorId>,
}

impl Snapshot {
    pub(super) fn new(start: &StageStart, epoch: Epoch) -> Self {
        Self {
            stage: start.id,
            epoch,
            inputs: start.inputs.iter().cloned().collect(),
            block_holders: start.cached.iter().flat_map(|(_, holders)| holders).flatten().copied().collect(),
        }
    }
}
