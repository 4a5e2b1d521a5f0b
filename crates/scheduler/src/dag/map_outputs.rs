//! The map output tracker: where each shuffle's outputs are, and since when.

use std::collections::{BTreeMap, BTreeSet};

use crate::{ExecutorId, MapOutput, ShuffleId};

/// Advances with each output registered, so it tells whether a snapshot could have held a given output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Epoch(u64);

#[derive(Clone, Copy, Debug)]
pub(super) struct LostOutput {
    pub(super) shuffle: ShuffleId,
    pub(super) partition: u32,
    pub(super) registered: Epoch,
}

#[derive(Debug, Default)]
pub(super) struct MapOutputTracker {
    shuffles: BTreeMap<ShuffleId, Shuffle>,
    by_executor: BTreeMap<(ExecutorId, Epoch), (ShuffleId, u32)>,
    epoch: Epoch,
    /// The executors that have lost an output since this was last taken.
    pub(super) relieved: BTreeSet<ExecutorId>,
}

#[derive(Debug)]
struct Shuffle {
    outputs: Vec<Option<(MapOutput, Epoch)>>,
    missing: u32,
}

impl MapOutputTracker {
    pub(super) fn add_shuffle(&mut self, shuffle: ShuffleId, maps: u32) {
        self.shuffles.insert(shuffle, Shuffle { outputs: vec![None; maps as usize], missing: maps });
    }

    pub(super) fn remove_shuffle(&mut self, shuffle: ShuffleId) {
        let Some(shuffle) = self.shuffles.remove(&shuffle) else { return };
        for (output, epoch) in shuffle.outputs.into_iter().flatten() {
            self.by_executor.remove(&(output.executor, epoch));
            self.relieved.insert(output.executor);
        }
    }

    /// Fills a hole. An output that exists is never replaced, since snapshots may name it.
    pub(super) fn register(&mut self, id: ShuffleId, partition: u32, output: MapOutput) {
        let Some(shuffle) = self.shuffles.get_mut(&id) else { return };
        let Some(hole @ None) = shuffle.outputs.get_mut(partition as usize) else { return };
        self.epoch.0 += 1;
        *hole = Some((output, self.epoch));
        shuffle.missing -= 1;
        self.by_executor.insert((output.executor, self.epoch), (id, partition));
    }

    /// Removes an output, unless it was registered after `seen`.
    pub(super) fn lose(&mut self, id: ShuffleId, partition: u32, seen: Epoch) -> Option<LostOutput> {
        let shuffle = self.shuffles.get_mut(&id)?;
        let slot = shuffle.outputs.get_mut(partition as usize)?;
        let (output, registered) = slot.take_if(|(_, registered)| *registered <= seen)?;
        shuffle.missing += 1;
        self.by_executor.remove(&(output.executor, registered));
        self.relieved.insert(output.executor);
        Some(LostOutput { shuffle: id, partition, registered })
    }

    /// Removes an executor's outputs of every shuffle, except those registered after `seen`.
    pub(super) fn lose_executor(&mut self, executor: ExecutorId, seen: Epoch) -> Vec<LostOutput> {
        let held = self.by_executor.range((executor, Epoch(0))..=(executor, seen));
        let held: Vec<_> = held.map(|(_, output)| *output).collect();
        held.into_iter().filter_map(|(shuffle, partition)| self.lose(shuffle, partition, seen)).collect()
    }

    pub(super) fn epoch(&self) -> Epoch {
        self.epoch
    }

    pub(super) fn is_complete(&self, shuffle: ShuffleId) -> bool {
        self.shuffles.get(&shuffle).is_some_and(|shuffle| shuffle.missing == 0)
    }

    /// By map partition.
    pub(super) fn outputs(&self, shuffle: ShuffleId) -> impl Iterator<Item = Option<MapOutput>> {
        let slots = self.shuffles.get(&shuffle).map_or(&[][..], |shuffle| &shuffle.outputs);
        slots.iter().map(|slot| slot.map(|(output, _)| output))
    }

    pub(super) fn missing(&self, shuffle: ShuffleId) -> Vec<u32> {
        (0..).zip(self.outputs(shuffle)).filter(|(_, output)| output.is_none()).map(|(map, _)| map).collect()
    }

    pub(super) fn any_on(&self, executor: ExecutorId) -> bool {
        self.by_executor.range((executor, Epoch(0))..=(executor, self.epoch)).next().is_some()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.shuffles.is_empty() && self.by_executor.is_empty()
    }
}
