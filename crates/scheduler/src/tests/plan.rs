//! Builds lineages. A dataset's id is its position, and a shuffle's id that of the dataset it shuffles.

use crate::{Dataset, DatasetId, Dependency, Lineage, Mapping, ShuffleId};

#[derive(Clone, Default)]
pub(super) struct Plan {
    pub(super) datasets: Vec<Dataset>,
}

impl Plan {
    pub(super) fn source(partitions: u32) -> Self {
        Self::default().add(partitions, Vec::new())
    }

    /// A source with one partition on each of these hosts; `""` is none.
    pub(super) fn source_on(hosts: &[&str]) -> Self {
        let mut plan = Self::source(hosts.len() as u32);
        let preferred = |host: &&str| host.split_whitespace().map(str::to_owned).collect();
        plan.datasets[0].preferred_hosts = hosts.iter().map(preferred).collect();
        plan
    }

    pub(super) fn add(mut self, partitions: u32, dependencies: Vec<Dependency>) -> Self {
        let id = DatasetId(self.datasets.len() as u32);
        self.datasets.push(Dataset { id, partitions, dependencies, preferred_hosts: [].into() });
        self
    }

    pub(super) fn map(self) -> Self {
        let parent = self.last();
        self.zip(&[parent])
    }

    pub(super) fn zip(self, parents: &[usize]) -> Self {
        let partitions = self.datasets[parents[0]].partitions;
        let narrow = |&parent| Dependency::Narrow { parent, mapping: Mapping::OneToOne };
        self.add(partitions, parents.iter().map(narrow).collect())
    }

    pub(super) fn union(self, parents: &[usize]) -> Self {
        let (mut partitions, mut dependencies) = (0, Vec::new());
        for &parent in parents {
            dependencies.push(Dependency::Narrow { parent, mapping: Mapping::Offset(partitions) });
            partitions += self.datasets[parent].partitions;
        }
        self.add(partitions, dependencies)
    }

    pub(super) fn coalesce(self, parent: usize, groups: Vec<Vec<u32>>) -> Self {
        let partitions = groups.len() as u32;
        self.add(partitions, vec![Dependency::Narrow { parent, mapping: Mapping::Listed(groups.into()) }])
    }

    pub(super) fn shuffle(self, partitions: u32) -> Self {
        let parent = self.last();
        self.join(&[parent], partitions)
    }

    pub(super) fn join(self, parents: &[usize], partitions: u32) -> Self {
        let shuffled = |&parent| Dependency::Shuffle { parent, shuffle: ShuffleId(parent as u32) };
        self.add(partitions, parents.iter().map(shuffled).collect())
    }

    pub(super) fn last(&self) -> usize {
        self.datasets.len() - 1
    }

    pub(super) fn partitions(&self) -> u32 {
        self.datasets[self.last()].partitions
    }

    pub(super) fn lineage(&self) -> Lineage {
        Lineage { datasets: self.datasets.clone() }
    }
}
