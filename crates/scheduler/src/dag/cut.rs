//! Cuts one stage out of a lineage.

use std::collections::BTreeSet;

use crate::{Dataset, Dependency, Lineage, ShuffleId};

/// What can be reached from a dataset without crossing a shuffle.
#[derive(Debug)]
pub(super) struct Cut {
    /// Positions in the lineage, so parents come first and the stage's own dataset last.
    pub(super) datasets: BTreeSet<usize>,
    pub(super) shuffles: BTreeSet<ShuffleId>,
}

impl Cut {
    pub(super) fn whole(lineage: &Lineage, last: usize) -> Self {
        Self::until(lineage, last, |_| false)
    }

    /// Leaves out what lies only behind datasets for which `stop` holds.
    pub(super) fn until(lineage: &Lineage, last: usize, stop: impl Fn(&Dataset) -> bool) -> Self {
        let mut cut = Self { datasets: BTreeSet::from([last]), shuffles: BTreeSet::new() };
        let mut unvisited = vec![last];
        while let Some(position) = unvisited.pop() {
            let dataset = &lineage.datasets[position];
            if stop(dataset) {
                continue;
            }
            for dependency in &dataset.dependencies {
                match *dependency {
                    Dependency::Narrow { parent, .. } => {
                        if cut.datasets.insert(parent) {
                            unvisited.push(parent);
                        }
                    }
                    Dependency::Shuffle { shuffle, .. } => {
                        cut.shuffles.insert(shuffle);
                    }
                }
            }
        }
        cut
    }
}
