//! Executors, cached data and accumulators.

use std::collections::{BTreeMap, HashMap};

use firesteel_history::{Accumulator, CachedDataset, Executor, Footprint};
use firesteel_scheduler::{DatasetId, ExecutorId, Outcome};

use super::{Recorder, first_line};
use crate::driver::executors::Attached;
use crate::plan::JobPlan;

/// The copies of each partition of one dataset.
pub(super) type Blocks = HashMap<u32, BTreeMap<ExecutorId, Footprint>>;

impl Recorder {
    pub(in crate::driver) fn add_executor(&mut self, executor: Executor) {
        let mut history = self.journal.open();
        let slots = executor.cores / self.task_cpus;
        self.slots += slots;
        for open in self.attempts.values() {
            history
                .attempts
                .edit(open.id)
                .into_iter()
                .for_each(|it| it.stage.slots = it.stage.slots.max(self.slots));
        }
        if !history.application().waiting_reason.is_empty() {
            history.edit_application().waiting_reason.clear();
        }
        let added_us = history.now_us;
        history.executors.put(executor.id, Executor { slots, added_us, ..executor });
    }

    /// A later call has a better `reason`.
    pub(in crate::driver) fn end_executor(&mut self, id: ExecutorId, reason: &str) {
        let reason = first_line(reason);
        let its_tasks = self.running.iter().filter(|(_, running)| running.executor == id);
        for task in its_tasks.map(|(&task, _)| task).collect::<Vec<_>>() {
            let message = format!("the executor was lost: {reason}");
            self.end_task(task, &Outcome::Failed { message, permanent: false }, None);
        }
        let blocks = self.cached.iter().flat_map(|(&dataset, blocks)| {
            blocks
                .iter()
                .filter(|(_, copies)| copies.contains_key(&id))
                .map(move |(&partition, _)| (dataset, partition))
        });
        for (dataset, partition) in blocks.collect::<Vec<_>>() {
            self.update_block(dataset, partition, id, None);
        }
        let mut history = self.journal.open();
        let now_us = history.now_us;
        if let Some(executor) = history.executors.edit(id.0) {
            self.slots -= if executor.ended_us.is_none() { executor.slots } else { 0 };
            executor.ended_us.get_or_insert(now_us);
            executor.end_reason = reason;
        }
        history.trim_executors();
    }

    pub(in crate::driver) fn wait_for_executors(&self, reason: &str) {
        self.journal.open().edit_application().waiting_reason = first_line(reason);
    }

    pub(super) fn expect_blocks(&mut self, plan: &JobPlan) {
        for (id, site, level, partitions) in plan.persisted() {
            self.cached.entry(id).or_insert_with(|| {
                let (site, storage_level) = (Some(site.into()), format!("{level:?}"));
                let dataset =
                    CachedDataset { id: id.0, site, storage_level, partitions, ..CachedDataset::default() };
                self.journal.open().cached.put(id.0, dataset);
                Blocks::new()
            });
        }
    }

    /// `size` is `None` if the executor no longer has the block.
    pub(in crate::driver) fn update_block(
        &mut self,
        id: DatasetId,
        partition: u32,
        executor: ExecutorId,
        size: Option<Footprint>,
    ) {
        let mut history = self.journal.open();
        let (Some(blocks), Some(dataset)) = (self.cached.get_mut(&id), history.cached.edit(id.0)) else {
            return;
        };
        let (copies, held) =
            (blocks.entry(partition).or_default(), dataset.holders.entry(executor.0).or_default());
        if let Some(former) = copies.remove(&executor) {
            held.blocks -= 1;
            held.memory_bytes -= former.memory_bytes;
            held.disk_bytes -= former.disk_bytes;
        }
        if let Some(size) = size {
            copies.insert(executor, size);
            *held += size;
        }
        if held.blocks == 0 {
            dataset.holders.remove(&executor.0);
        }
        if copies.is_empty() {
            blocks.remove(&partition);
        }
        dataset.cached_partitions = blocks.len() as u32;
    }

    pub(in crate::driver) fn release_dataset(&mut self, id: DatasetId) {
        if self.cached.remove(&id).is_some() {
            self.journal.open().cached.edit(id.0).into_iter().for_each(|dataset| dataset.released = true);
        }
    }

    pub(in crate::driver) fn update_accumulators(&self, accumulators: Vec<Accumulator>) {
        let mut history = self.journal.open();
        accumulators
            .into_iter()
            .for_each(|accumulator| history.accumulators.put(accumulator.id, accumulator));
        history.trim();
    }
}

impl From<&Attached> for Executor {
    fn from(attached: &Attached) -> Self {
        Self {
            id: attached.id.0,
            host: attached.host.clone(),
            address: attached.address.clone(),
            worker_id: attached.worker_id.clone(),
            cores: attached.cores,
            ..Self::default()
        }
    }
}
