//! A running job, and the stages that it is waiting for.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::{Dependency, Lineage, ShuffleId, StageId};

#[derive(Debug)]
pub(super) struct Job {
    pub(super) lineage: Lineage,
    pub(super) pool: Option<Arc<str>>,
    pub(super) result_stage: StageId,
    /// The position of the dataset that each shuffle of the lineage shuffles.
    pub(super) shuffles: BTreeMap<ShuffleId, usize>,
    /// The unfinished stages that stand between the job and its result. This graph belongs to the job, not
    /// to the stages, because two jobs may give one stage different parents.
    pub(super) needs: BTreeMap<StageId, Need>,
}

/// Both ends of each edge are in the job's needs, and only the result stage has no children.
#[derive(Debug, Default)]
pub(super) struct Need {
    pub(super) parents: BTreeSet<StageId>,
    pub(super) children: BTreeSet<StageId>,
}

/// Checks a submission, and returns the position of each partition in `partitions`.
pub(super) fn validate(lineage: &Lineage, partitions: &[u32]) -> Result<BTreeMap<u32, usize>, String> {
    let Some(last) = lineage.datasets.last() else {
        return Err("the lineage has no dataset".to_owned());
    };
    for (position, dataset) in lineage.datasets.iter().enumerate() {
        for Dependency::Narrow { parent, .. } | Dependency::Shuffle { parent, .. } in &dataset.dependencies {
            if *parent >= position {
                return Err(format!("the lineage does not list dataset {} after its parents", dataset.id));
            }
        }
    }
    let mut positions = BTreeMap::new();
    for (position, &partition) in partitions.iter().enumerate() {
        if partition >= last.partitions {
            return Err(format!("partition {partition} does not exist: the dataset has {}", last.partitions));
        }
        if positions.insert(partition, position).is_some() {
            return Err(format!("partition {partition} is asked for more than once"));
        }
    }
    Ok(positions)
}
