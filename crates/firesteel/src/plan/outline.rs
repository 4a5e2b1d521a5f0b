//! A job as its page draws it.

use std::collections::{BTreeSet, HashSet, VecDeque};

use firesteel_history::{self as history, Operation, PlannedStage};
use firesteel_scheduler::{DatasetId, JobStage, StageOutput};

use super::{Dependency, JobPlan, Site};
use crate::StorageLevel;

/// Loops build lineages of any length. Those nearest to the result are kept.
const MAX_STAGES: usize = 200;
const MAX_OPERATIONS: usize = 24;

impl From<Site> for history::Site {
    fn from(Site { name, location }: Site) -> Self {
        Self { operation: name.to_owned(), file: location.file().to_owned(), line: location.line() }
    }
}

impl JobPlan {
    /// The action, or else the operation whose records the stage shuffles.
    pub(crate) fn stage_name(&self, output: StageOutput) -> Site {
        match output {
            StageOutput::Shuffle(id, _) => {
                self.shuffles.get(&id).map_or(self.action, |&(_, last)| self.nodes[last].site)
            }
            StageOutput::Result => self.action,
        }
    }

    /// Each with its number of partitions.
    pub(crate) fn persisted(&self) -> impl Iterator<Item = (DatasetId, Site, StorageLevel, u32)> {
        self.nodes.iter().filter_map(|node| Some((node.id, node.site, node.level?, node.resolved.partitions)))
    }

    /// `partitions` is how many the result stage computes.
    pub(crate) fn outline(
        &self,
        partitions: u32,
        stage_of: impl Fn(StageOutput) -> Option<JobStage>,
    ) -> Vec<PlannedStage> {
        let (mut stages, mut seen) = (Vec::new(), HashSet::new());
        let mut queue = VecDeque::from([(StageOutput::Result, self.nodes.len() - 1, partitions)]);
        while let Some((output, last, partitions)) = queue.pop_front().filter(|_| stages.len() < MAX_STAGES) {
            let Some(stage) = stage_of(output) else { continue };
            // Inputs come before their readers, so this meets each operation once.
            let (mut unvisited, mut operations, mut abridged) =
                (BTreeSet::from([last]), Vec::<Operation>::new(), false);
            while let Some(node) = unvisited.pop_last().map(|position| &self.nodes[position]) {
                let mut operation = Operation { dataset: node.id.0, ..Operation::default() };
                for (dependency, &input) in node.resolved.dependencies.iter().zip(&node.inputs) {
                    let parent = &self.nodes[input];
                    if let Dependency::Shuffle { id, .. } = *dependency {
                        let output = StageOutput::Shuffle(id, parent.id);
                        operation.parent_stages.extend(stage_of(output).map(|stage| stage.id.0));
                        queue.extend(seen.insert(id).then_some((output, input, parent.resolved.partitions)));
                    } else {
                        unvisited.insert(input);
                        operation
                            .inputs
                            .extend((operation.inputs.len() < MAX_OPERATIONS).then_some(parent.id.0));
                    }
                }
                if operations.len() < MAX_OPERATIONS {
                    let storage_level = node.level.map(|level| format!("{level:?}")).unwrap_or_default();
                    operations.push(Operation { site: Some(node.site.into()), storage_level, ..operation });
                } else if let Some(earliest) = operations.last_mut() {
                    earliest.parent_stages.extend(operation.parent_stages);
                    abridged = true;
                }
            }
            operations.reverse();
            let name = Some(self.stage_name(output).into());
            stages.push(PlannedStage {
                id: stage.id.0,
                name,
                partitions,
                skipped: !stage.is_needed,
                operations,
                abridged,
            });
        }
        stages
    }
}
