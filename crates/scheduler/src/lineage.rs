//! A job's datasets, as far as scheduling needs to know them.

use std::sync::Arc;

use crate::{DatasetId, ShuffleId};

/// Every dataset that a job depends on, each once, parents before children. The last is the job's own.
///
/// A later job may describe the same dataset differently: it may since have been persisted, or a
/// checkpoint may have cut off its parents.
#[derive(Clone, Debug)]
pub struct Lineage {
    pub datasets: Vec<Dataset>,
}

#[derive(Clone, Debug)]
pub struct Dataset {
    pub id: DatasetId,
    pub partitions: u32,
    pub dependencies: Vec<Dependency>,
    /// By partition; empty where no partition has a preference.
    pub preferred_hosts: Arc<[Vec<String>]>,
}

/// `parent` is a position in [`Lineage::datasets`].
#[derive(Clone, Debug)]
pub enum Dependency {
    Narrow { parent: usize, mapping: Mapping },
    Shuffle { parent: usize, shuffle: ShuffleId },
}

/// Which partitions of a narrow parent a partition reads.
#[derive(Clone, Debug)]
pub enum Mapping {
    OneToOne,
    /// Partition `offset + n` reads partition `n`, if the parent has one (union).
    Offset(u32),
    /// Listed by partition (coalesce, cartesian).
    Listed(Arc<[Vec<u32>]>),
}
