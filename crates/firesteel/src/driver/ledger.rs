//! Noticing that a map task has given other output the second time.
//!
//! The engine repeats itself exactly, but a closure need not: it may iterate a `HashMap`, or draw random numbers. If
//! some reducers read the first output and others the second, records would be lost and doubled.

use std::collections::{HashMap, HashSet};

use firesteel_rpc::proto::MapSummary;
use firesteel_scheduler::{ShuffleId, StageOutput, StageStart, TaskId};

#[derive(Default)]
struct Account {
    /// The digest of each task's output.
    written: HashMap<TaskId, u64>,
    /// By map partition, the digest of the output that readers have been sent to.
    offered: HashMap<usize, u64>,
    /// The map partitions whose accumulator updates have been taken. A restart leaves them.
    counted: HashSet<u32>,
}

#[derive(Default)]
pub(super) struct Ledger(HashMap<ShuffleId, Account>);

impl Ledger {
    pub(super) fn record(&mut self, task: TaskId, summary: &MapSummary) {
        if let (Some(account), Some(digest)) =
            (self.0.get_mut(&ShuffleId(summary.shuffle_id)), summary.digest)
        {
            account.written.insert(task, digest);
        }
    }

    /// True only the first time for a map partition.
    pub(super) fn count(&mut self, summary: &MapSummary) -> bool {
        self.0
            .get_mut(&ShuffleId(summary.shuffle_id))
            .is_some_and(|account| account.counted.insert(summary.partition))
    }

    /// Returns an input of the stage that is not what an earlier stage was given.
    pub(super) fn start(&mut self, stage: &StageStart) -> Option<ShuffleId> {
        if let StageOutput::Shuffle(id, _) = stage.output {
            self.0.entry(id).or_default();
        }
        let changed = stage.inputs.iter().find(|(id, outputs)| {
            let Some(Account { written, offered, .. }) = self.0.get_mut(id) else { return false };
            let mut digests = outputs
                .iter()
                .enumerate()
                .filter_map(|(map, output)| Some((map, *written.get(&output.as_ref()?.task)?)));
            digests.any(|(map, digest)| *offered.entry(map).or_insert(digest) != digest)
        });
        changed.map(|(id, _)| *id)
    }

    pub(super) fn restart(&mut self, shuffle: ShuffleId) {
        if let Some(account) = self.0.get_mut(&shuffle) {
            (account.written, account.offered) = Default::default();
        }
    }

    pub(super) fn close(&mut self, shuffle: ShuffleId) {
        self.0.remove(&shuffle);
    }
}
