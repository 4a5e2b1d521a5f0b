//! Finds where the data of a stage's partitions is.
//!
//! The search follows whole runs of partitions at once and jumps over one-to-one stretches, so neither a
//! long chain of maps nor one of unions costs partitions x depth.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::blocks::BlockTracker;
use super::cut::Cut;
use crate::protocol::{Preference, Preferences};
use crate::{Dataset, Dependency, Lineage, Mapping};

/// For each partition: the holders of its nearest cached block, or else the nearest preferred hosts.
pub(super) fn find(
    lineage: &Lineage,
    cut: &Cut,
    blocks: &BlockTracker,
    partitions: impl Iterator<Item = u32>,
) -> Preferences {
    let to_blocks = Routes::to(lineage, cut, |dataset| blocks.has_any(dataset));
    let to_hosts = Routes::to(lineage, cut, |dataset| !dataset.preferred_hosts.is_empty());
    let mut found = Preferences::new();
    if to_blocks.start.is_none() && to_hosts.start.is_none() {
        return found;
    }
    let mut unplaced = partitions.collect();
    to_blocks.search(&mut unplaced, &mut found, |dataset, partition| {
        let holders = blocks.holders(dataset, partition);
        (!holders.is_empty()).then(|| Preference { executors: holders.to_vec(), ..Preference::default() })
    });
    to_hosts.search(&mut unplaced, &mut found, |dataset, partition| {
        let hosts = dataset.preferred_hosts.get(partition as usize)?;
        (!hosts.is_empty()).then(|| Preference { hosts: hosts.clone(), ..Preference::default() })
    });
    found
}

/// The ways from a stage's own dataset to its targets: the datasets that have some kind of preference.
struct Routes<'a> {
    lineage: &'a Lineage,
    targets: BTreeSet<usize>,
    /// For each dataset that leads to a target: itself, or the furthest ancestor that can stand in for it
    /// because everything between is one-to-one and no target.
    stand_in: BTreeMap<usize, usize>,
    start: Option<usize>,
}

/// The stage's partitions `first..first + len` read the partitions `source..source + len` of `dataset`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Run {
    dataset: usize,
    first: u32,
    source: u32,
    len: u32,
}

impl<'a> Routes<'a> {
    fn to(lineage: &'a Lineage, cut: &Cut, is_target: impl Fn(&Dataset) -> bool) -> Self {
        let targets = cut.datasets.iter().copied().filter(|&at| is_target(&lineage.datasets[at])).collect();
        let mut routes = Self { lineage, targets, stand_in: BTreeMap::new(), start: None };
        let Some(&first) = routes.targets.first() else { return routes };
        for &position in cut.datasets.range(first..) {
            if let Some(stand_in) = routes.find_stand_in(position) {
                routes.stand_in.insert(position, stand_in);
            }
        }
        routes.start = cut.datasets.last().and_then(|last| routes.stand_in.get(last)).copied();
        routes
    }

    fn find_stand_in(&self, position: usize) -> Option<usize> {
        if self.targets.contains(&position) {
            return Some(position);
        }
        let (first, _) = self.onward(position).next()?;
        let passes_through = self
            .onward(position)
            .all(|(next, mapping)| next == first && matches!(mapping, Mapping::OneToOne));
        Some(if passes_through { first } else { position })
    }

    /// The stand-ins of those narrow parents that lead to a target.
    fn onward(&self, position: usize) -> impl Iterator<Item = (usize, &Mapping)> {
        self.lineage.datasets[position].dependencies.iter().filter_map(|dependency| match dependency {
            Dependency::Narrow { parent, mapping } => Some((*self.stand_in.get(parent)?, mapping)),
            Dependency::Shuffle { .. } => None,
        })
    }

    /// Breadth first, moving each partition from `unplaced` to `found` at the first answer.
    fn search(
        &self,
        unplaced: &mut BTreeSet<u32>,
        found: &mut Preferences,
        preference: impl Fn(&Dataset, u32) -> Option<Preference>,
    ) {
        let Some(start) = self.start else { return };
        let whole = Run { dataset: start, first: 0, source: 0, len: self.lineage.datasets[start].partitions };
        let mut runs = VecDeque::from([whole]);
        let mut visited = BTreeSet::new();
        while let Some(run) = runs.pop_front() {
            if !visited.insert(run) {
                continue;
            }
            if self.targets.contains(&run.dataset) {
                let dataset = &self.lineage.datasets[run.dataset];
                for (partition, source) in run.pairs(unplaced).collect::<Vec<_>>() {
                    if let Some(preference) = preference(dataset, source) {
                        unplaced.remove(&partition);
                        found.insert(partition, preference);
                    }
                }
            }
            if run.pairs(unplaced).next().is_some() {
                self.follow(run, unplaced, &mut runs);
            }
        }
    }

    fn follow(&self, run: Run, unplaced: &BTreeSet<u32>, runs: &mut VecDeque<Run>) {
        for (dataset, mapping) in self.onward(run.dataset) {
            match mapping {
                Mapping::OneToOne => runs.push_back(Run { dataset, ..run }),
                Mapping::Offset(offset) => {
                    let start = run.source.max(*offset);
                    let end = offset.saturating_add(self.lineage.datasets[dataset].partitions);
                    let end = end.min(run.source.saturating_add(run.len));
                    if start < end {
                        let first = run.first + (start - run.source);
                        runs.push_back(Run { dataset, first, source: start - offset, len: end - start });
                    }
                }
                Mapping::Listed(lists) => {
                    for (first, source) in run.pairs(unplaced) {
                        let sources = lists.get(source as usize).into_iter().flatten();
                        runs.extend(sources.map(|&source| Run { dataset, first, source, len: 1 }));
                    }
                }
            }
        }
    }
}

impl Run {
    /// Each of `partitions` that is in the run, with the partition that it reads.
    fn pairs(self, partitions: &BTreeSet<u32>) -> impl Iterator<Item = (u32, u32)> {
        let within = partitions.range(self.first..self.first + self.len);
        within.map(move |&partition| (partition, self.source + (partition - self.first)))
    }
}
