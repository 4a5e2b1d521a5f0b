//! Which executors hold which cached partitions.

use std::collections::{BTreeMap, BTreeSet};

use crate::{Dataset, DatasetId, ExecutorId};

#[derive(Debug, Default)]
pub(crate) struct BlockTracker {
    /// No inner collection is empty.
    holders: BTreeMap<DatasetId, BTreeMap<u32, Vec<ExecutorId>>>,
    by_executor: BTreeSet<(ExecutorId, DatasetId, u32)>,
    /// The executors that have lost a block since this was last taken.
    pub(super) relieved: BTreeSet<ExecutorId>,
}

impl BlockTracker {
    pub(crate) fn insert(&mut self, dataset: DatasetId, partition: u32, executor: ExecutorId) {
        if self.by_executor.insert((executor, dataset, partition)) {
            self.holders.entry(dataset).or_default().entry(partition).or_default().push(executor);
        }
    }

    pub(crate) fn remove(&mut self, dataset: DatasetId, partition: u32, executor: ExecutorId) {
        self.by_executor.remove(&(executor, dataset, partition));
        self.relieved.insert(executor);
        let Some(partitions) = self.holders.get_mut(&dataset) else { return };
        let Some(holders) = partitions.get_mut(&partition) else { return };
        holders.retain(|holder| *holder != executor);
        if holders.is_empty() {
            partitions.remove(&partition);
        }
        if partitions.is_empty() {
            self.holders.remove(&dataset);
        }
    }

    pub(crate) fn remove_dataset(&mut self, dataset: DatasetId) {
        for (partition, holders) in self.holders.remove(&dataset).unwrap_or_default() {
            for executor in holders {
                self.by_executor.remove(&(executor, dataset, partition));
                self.relieved.insert(executor);
            }
        }
    }

    pub(super) fn remove_executor(&mut self, executor: ExecutorId) {
        let held: Vec<_> = self.on(executor).copied().collect();
        for (_, dataset, partition) in held {
            self.remove(dataset, partition, executor);
        }
    }

    fn on(&self, executor: ExecutorId) -> impl Iterator<Item = &(ExecutorId, DatasetId, u32)> {
        self.by_executor.range((executor, DatasetId(0), 0)..=(executor, DatasetId(u32::MAX), u32::MAX))
    }

    pub(super) fn any_on(&self, executor: ExecutorId) -> bool {
        self.on(executor).next().is_some()
    }

    pub(super) fn has_any(&self, dataset: &Dataset) -> bool {
        self.holders.contains_key(&dataset.id)
    }

    pub(super) fn has_all(&self, dataset: &Dataset) -> bool {
        self.holders.get(&dataset.id).is_some_and(|partitions| {
            let strays = partitions.range(dataset.partitions..).count();
            partitions.len() - strays == dataset.partitions as usize
        })
    }

    pub(super) fn holders(&self, dataset: &Dataset, partition: u32) -> &[ExecutorId] {
        let holders = self.holders.get(&dataset.id).and_then(|partitions| partitions.get(&partition));
        holders.map_or(&[], Vec::as_slice)
    }

    pub(super) fn holders_by_partition(&self, dataset: &Dataset) -> Vec<Vec<ExecutorId>> {
        (0..dataset.partitions).map(|partition| self.holders(dataset, partition).to_vec()).collect()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.holders.is_empty() && self.by_executor.is_empty()
    }
}
