//! A job as plain data, and the plans of its stages.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use firesteel_scheduler::{self as scheduler, DatasetId, Lineage, Mapping, ShuffleId, StageOutput};
use serde::{Deserialize, Serialize};

use super::node::Ancestor;
use super::{Dependency, Op, Resolved, Site, SourceData};
use crate::{Error, Result, StorageLevel};

/// What an executor needs to run a stage.
#[derive(Serialize, Deserialize)]
pub(crate) struct StagePlan {
    /// The first is the stage's own dataset.
    pub(crate) nodes: Vec<PlanNode>,
    /// Consumes a partition of that dataset, and gives the task's result.
    pub(crate) sink: Op,
    /// How many keys the sink combined in this executor's latest task.
    #[serde(skip)]
    pub(crate) keys_seen: AtomicUsize,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct PlanNode {
    pub(crate) dataset: u32,
    /// Checkpoint and cache if any, and last the operator. Each gives the partition, or asks the next.
    pub(crate) layers: Vec<Op>,
    pub(crate) inputs: Vec<PlanInput>,
    /// For a union, the first partition that comes from each input.
    pub(crate) starts: Vec<u32>,
    pub(crate) source: SourceData,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum PlanInput {
    Node(usize),
    Shuffle(u32),
}

pub(super) struct JobNode {
    pub(super) id: DatasetId,
    pub(super) site: Site,
    pub(super) level: Option<StorageLevel>,
    pub(super) resolved: Arc<Resolved>,
    pub(super) inputs: Vec<usize>,
    keepers: Vec<Op>,
}

impl JobNode {
    fn is_concatenation(&self) -> bool {
        matches!(self.resolved.dependencies.first(), Some(Dependency::Narrow(Mapping::Offset(_))))
    }
}

/// A shuffle, and all of a job that is made of it.
pub(crate) struct Downstream {
    pub(crate) shuffles: Vec<ShuffleId>,
    pub(crate) datasets: Vec<DatasetId>,
}

/// Holds no node, and so none of the user's values: the driver's thread may drop it.
pub(crate) struct JobPlan {
    pub(crate) action: Site,
    pub(super) nodes: Vec<JobNode>,
    /// Each shuffle's writer, and the position of the dataset that it consumes.
    pub(super) shuffles: HashMap<ShuffleId, (Op, usize)>,
    sink: Op,
}

impl JobPlan {
    pub(crate) fn new(action: Site, lineage: &[Ancestor], sink: Op) -> Self {
        let mut shuffles = HashMap::new();
        for ancestor in lineage {
            for (dependency, &input) in ancestor.resolved.dependencies.iter().zip(&ancestor.inputs) {
                if let Dependency::Shuffle { id, writer, .. } = dependency {
                    shuffles.insert(*id, (writer.clone(), input));
                }
            }
        }
        let node = |ancestor: &Ancestor| JobNode {
            id: ancestor.node.id,
            site: ancestor.node.site,
            level: ancestor.node.keeping.lock().cache.as_ref().map(|&(level, _)| level),
            resolved: ancestor.resolved.clone(),
            inputs: ancestor.inputs.clone(),
            keepers: ancestor.keepers.clone(),
        };
        Self { action, nodes: lineage.iter().map(node).collect(), shuffles, sink }
    }

    /// The datasets of which the job may store blocks.
    pub(crate) fn kept(&self) -> impl Iterator<Item = DatasetId> {
        self.nodes.iter().filter(|node| !node.keepers.is_empty()).map(|node| node.id)
    }

    /// `None` unless the job reads the shuffle.
    pub(crate) fn downstream_of(&self, shuffle: ShuffleId) -> Option<Downstream> {
        let (mut found, mut tainted) =
            (Downstream { shuffles: vec![shuffle], datasets: Vec::new() }, Vec::new());
        for node in &self.nodes {
            let mut is_tainted = node.resolved.reads(shuffle);
            for (dependency, _) in
                node.resolved.dependencies.iter().zip(&node.inputs).filter(|&(_, &input)| tainted[input])
            {
                is_tainted = true;
                if let Dependency::Shuffle { id, .. } = dependency {
                    found.shuffles.push(*id);
                }
            }
            found.datasets.extend(is_tainted.then_some(node.id));
            tainted.push(is_tainted);
        }
        self.shuffles.contains_key(&shuffle).then_some(found)
    }

    pub(crate) fn lineage(&self) -> Lineage {
        let dependency = |(dependency, &parent): (&Dependency, &usize)| match dependency {
            Dependency::Narrow(mapping) => scheduler::Dependency::Narrow { parent, mapping: mapping.clone() },
            Dependency::Shuffle { id, .. } => scheduler::Dependency::Shuffle { parent, shuffle: *id },
        };
        let dataset = |node: &JobNode| scheduler::Dataset {
            id: node.id,
            partitions: node.resolved.partitions,
            dependencies: node.resolved.dependencies.iter().zip(&node.inputs).map(dependency).collect(),
            preferred_hosts: node.resolved.preferred_hosts.clone(),
        };
        Lineage { datasets: self.nodes.iter().map(dataset).collect() }
    }

    pub(crate) fn stage(&self, output: StageOutput) -> Result<StagePlan> {
        let (sink, root) = match output {
            StageOutput::Result => (self.sink.clone(), self.nodes.len() - 1),
            StageOutput::Shuffle(id, _) => {
                self.shuffles.get(&id).cloned().ok_or_else(|| Error::bug("a stage is not of its job"))?
            }
        };
        let (mut order, mut places) = (vec![root], HashMap::from([(root, 0)]));
        let mut nodes = Vec::new();
        while let Some(node) = order.get(nodes.len()).map(|&position| &self.nodes[position]) {
            let mut place = |position: usize| {
                PlanInput::Node(*places.entry(position).or_insert_with(|| {
                    order.push(position);
                    order.len() - 1
                }))
            };
            let (starts, inputs) = if node.is_concatenation() {
                self.pieces(node).into_iter().map(|(start, position)| (start, place(position))).unzip()
            } else {
                let input = |(dependency, &position): (&Dependency, &usize)| match dependency {
                    Dependency::Shuffle { id, .. } => PlanInput::Shuffle(id.0),
                    Dependency::Narrow(_) => place(position),
                };
                (Vec::new(), node.resolved.dependencies.iter().zip(&node.inputs).map(input).collect())
            };
            nodes.push(PlanNode {
                dataset: node.id.0,
                layers: node.keepers.iter().chain([&node.resolved.open]).cloned().collect(),
                inputs,
                starts,
                source: node.resolved.source.clone(),
            });
        }
        Ok(StagePlan { nodes, sink, keys_seen: AtomicUsize::new(0) })
    }

    /// The first partition and the position of each dataset in a union, through any unions within it. A loop
    /// of unions would otherwise cost each of its tasks the whole depth.
    fn pieces(&self, union: &JobNode) -> Vec<(u32, usize)> {
        let (mut pieces, mut start) = (Vec::new(), 0);
        let mut stack: Vec<usize> = union.inputs.iter().rev().copied().collect();
        while let Some(position) = stack.pop() {
            match &self.nodes[position] {
                node if node.resolved.partitions == 0 => {}
                node if node.is_concatenation() && node.keepers.is_empty() => {
                    stack.extend(node.inputs.iter().rev())
                }
                node => {
                    pieces.push((start, position));
                    start += node.resolved.partitions;
                }
            }
        }
        pieces
    }
}
