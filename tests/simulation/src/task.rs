//! What a task does: it walks its lineage, and reads the blocks and files that really exist.

use std::collections::BTreeSet;
use std::fmt;
use std::rc::Rc;

use firesteel_scheduler::{
    DatasetId, Dependency, ExecutorId, Lineage, MapOutput, Mapping, Outcome, ShuffleId, StageOutput,
    StageStart, TaskId,
};

use crate::driver::Report;
use crate::executor::Name;
use crate::world::World;

/// What an executor is sent of a stage.
pub(crate) struct Attempt {
    pub(crate) start: StageStart,
    pub(crate) lineage: Rc<Lineage>,
}

#[derive(Clone)]
pub(crate) struct Task {
    pub(crate) id: TaskId,
    pub(crate) attempt: Rc<Attempt>,
    pub(crate) partition: u32,
}

impl fmt::Debug for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "task {}", self.id)
    }
}

/// A map output that was written. The record stays when the file goes.
pub(crate) struct File {
    holds: (ShuffleId, u32),
    executor: ExecutorId,
    worker: usize,
    worker_id: String,
    pub(crate) deleted: bool,
}

#[derive(PartialEq)]
enum Fetch {
    Read,
    Missing,
    Unreachable,
}

impl World {
    pub(crate) fn compute(&mut self, name: Name, task: &Task) -> Outcome {
        let driver = &mut self.drivers[name.app];
        if self.executors[&name].sick && self.net.mishap(2) || driver.flaky && self.net.mishap(10) {
            driver.harm.user_faults += 1;
            return Outcome::Failed { message: "oops".to_owned(), permanent: self.net.mishap(30) };
        }
        let Attempt { start, lineage } = &*task.attempt;
        let last = match start.output {
            StageOutput::Shuffle(_, dataset) => dataset.0 as usize,
            StageOutput::Result => lineage.datasets.len() - 1,
        };
        if let Err(failure) = self.read(name, &task.attempt, (last, task.partition), &mut BTreeSet::new()) {
            self.net.note("fetch failed");
            return failure;
        }
        if let StageOutput::Shuffle(shuffle, _) = start.output {
            let executor = &self.executors[&name];
            let (worker, worker_id) = (executor.worker, executor.worker_id.clone());
            let holds = (shuffle, task.partition);
            let file = File { holds, executor: name.id, worker, worker_id, deleted: false };
            self.drivers[name.app].files.insert(task.id, file);
        }
        Outcome::Succeeded
    }

    fn read(
        &mut self,
        name: Name,
        attempt: &Attempt,
        (position, partition): (usize, u32),
        visited: &mut BTreeSet<(usize, u32)>,
    ) -> Result<(), Outcome> {
        let dataset = &attempt.lineage.datasets[position];
        if !visited.insert((position, partition)) || self.is_cached(name, attempt, dataset.id, partition) {
            return Ok(());
        }
        for dependency in &dataset.dependencies {
            match dependency {
                Dependency::Shuffle { shuffle, .. } => {
                    self.read_shuffle(name.app, &attempt.start, *shuffle)?
                }
                Dependency::Narrow { parent, mapping } => {
                    let sources = match mapping {
                        Mapping::OneToOne => vec![partition],
                        Mapping::Offset(offset) => Vec::from_iter(partition.checked_sub(*offset)),
                        Mapping::Listed(lists) => lists[partition as usize].clone(),
                    };
                    let count = attempt.lineage.datasets[*parent].partitions;
                    for source in sources.into_iter().filter(|&source| source < count) {
                        self.read(name, attempt, (*parent, source), visited)?;
                    }
                }
            }
        }
        if self.drivers[name.app].plan.persisted.contains(&dataset.id) {
            self.executors.get_mut(&name).unwrap().blocks.insert((dataset.id, partition));
            self.tell_driver(name, Report::Block { dataset: dataset.id, partition, present: true });
        }
        Ok(())
    }

    fn is_cached(&self, name: Name, attempt: &Attempt, dataset: DatasetId, partition: u32) -> bool {
        let listed = attempt.start.cached.iter().filter(|(id, _)| *id == dataset);
        let holders = listed.flat_map(|(_, holders)| &holders[partition as usize]).chain([&name.id]);
        let mut holders = holders.filter_map(|&id| self.executors.get(&Name { id, ..name }));
        holders.any(|holder| {
            holder.frozen_until <= self.net.now && holder.blocks.contains(&(dataset, partition))
        })
    }

    fn read_shuffle(&mut self, app: usize, start: &StageStart, shuffle: ShuffleId) -> Result<(), Outcome> {
        let (_, outputs) =
            start.inputs.iter().find(|(id, _)| *id == shuffle).expect("an input is not listed");
        let fetch = |(map, output): (u32, &Option<MapOutput>)| match output {
            Some(output) => (map, self.fetch(app, (shuffle, map), *output)),
            None => {
                assert!(!start.cached.is_empty(), "a stage has started with a hole in its input");
                (map, Fetch::Missing)
            }
        };
        let mut failed: Vec<_> = (0..).zip(outputs).map(fetch).filter(|(_, it)| *it != Fetch::Read).collect();
        self.net.rng.shuffle(&mut failed);
        let Some((map_partition, fetch)) = failed.pop() else { return Ok(()) };
        failed.retain(|(_, fetch)| *fetch == Fetch::Missing && self.net.rng.u32(..4) > 0);
        Err(Outcome::FetchFailed {
            shuffle,
            map_partition,
            also_lost: failed.into_iter().map(|(map, _)| map).collect(),
            unreachable: fetch == Fetch::Unreachable,
            message: "no output".to_owned(),
        })
    }

    fn fetch(&mut self, app: usize, wanted: (ShuffleId, u32), output: MapOutput) -> Fetch {
        let driver = &self.drivers[app];
        let file = driver.files.get(&output.task).expect("a task reads an output that was never written");
        assert_eq!((file.holds, file.executor), (wanted, output.executor), "a task reads the wrong output");
        let executor = self.executors.get(&Name { app, id: file.executor });
        let server_thaws = if driver.audit.settings.shuffle_service {
            let worker = &self.workers[file.worker];
            let serves =
                worker.id.as_ref() == Some(&file.worker_id) && worker.served.values().any(|&it| it == app);
            serves.then_some(worker.frozen_until)
        } else {
            executor.map(|executor| executor.frozen_until)
        };
        if server_thaws.is_none_or(|time| time > self.net.now) {
            return Fetch::Unreachable;
        }
        if executor.is_none() {
            self.net.note("output read after its executor's end");
        }
        if file.deleted { Fetch::Missing } else { Fetch::Read }
    }
}
