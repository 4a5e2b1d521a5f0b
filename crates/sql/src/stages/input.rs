//! The leaves of a stage, and turning a piece of a plan into a dataset.

use std::fmt;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Statistics;
use datafusion::physical_plan::{ExecutionPlanProperties, Partitioning};
use firesteel::{Broadcast, Data, Rdd};

use super::{Mode, Planner, statistics};
use crate::block::Block;
use crate::engine::{Plan, partitions};
use crate::error::{Fallible, bug};
use crate::leaf::{Leaf, as_leaf, leaf_plan};
use crate::task::{Cargo, Pump, Shipped, Sink, Through};
use crate::udf::UserFunction;

pub(crate) struct Input {
    pub(crate) origin: Origin,
    label: String,
    /// What the same task runs to make it. Kept only to be shown.
    pub(super) within: Vec<Plan>,
}

pub(crate) enum Origin {
    Dataset(Rdd<Block>),
    Broadcast(Broadcast<Vec<Block>>),
}

impl Leaf for Input {}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.label)
    }
}

impl Input {
    pub(crate) fn new(blocks: Rdd<Block>, label: impl Into<String>) -> Self {
        Self { origin: Origin::Dataset(blocks), label: label.into(), within: Vec::new() }
    }

    pub(super) fn broadcast(blocks: Broadcast<Vec<Block>>, label: String) -> Self {
        Self { origin: Origin::Broadcast(blocks), label, within: Vec::new() }
    }

    pub(crate) fn made_by(self, within: Vec<Plan>, planner: &Planner) -> Self {
        if planner.mode == Mode::Run { self } else { Self { within, ..self } }
    }

    pub(crate) fn into_plan(self, schema: SchemaRef, partitions: usize, statistics: Statistics) -> Plan {
        leaf_plan(self, schema, Partitioning::UnknownPartitioning(partitions), statistics)
    }

    /// With the same rows as `plan`, in the same places.
    pub(crate) fn in_place_of(self, plan: &Plan, statistics: Statistics) -> Plan {
        leaf_plan(self, plan.schema(), plan.output_partitioning().clone(), statistics)
    }
}

impl Planner {
    /// The dataset whose tasks run `plan`.
    pub(crate) fn seal<S: Sink>(&self, plan: &Plan) -> Fallible<Rdd<S::Item>> {
        if self.mode == Mode::Explain {
            return Ok(self.nothing(partitions(plan)));
        }
        let (shipped, Cargo { mut datasets, functions }) = Shipped::of(plan)?;
        if datasets.is_empty() {
            datasets.push(self.nothing(1));
        }
        for function in functions.values().filter_map(|function| UserFunction::of(function)) {
            datasets[0] = function.attach_to(&datasets[0]);
        }
        match &datasets[..] {
            [only] => {
                Ok(only.try_map_partitions_with(shipped, |plan, only| Pump::<S>::start(plan, vec![only])))
            }
            [left, right] => Ok(left.try_zip_partitions_with(shipped, right, |plan, left, right| {
                Pump::<S>::start(plan, vec![left, right])
            })),
            _ => Err(bug("a piece of a plan reads more than two datasets")),
        }
    }

    /// Empty partitions.
    pub(crate) fn nothing<T: Data>(&self, partitions: usize) -> Rdd<T> {
        self.sc.parallelize([]).with_partitions(partitions)
    }

    /// For other pieces of the plan to read in the same task.
    fn seal_within(&self, plan: &Plan) -> Fallible<Rdd<Block>> {
        match as_leaf::<Input>(plan) {
            Some(Input { origin: Origin::Dataset(blocks), .. }) => Ok(blocks.clone()),
            _ => self.seal::<Through>(plan),
        }
    }

    /// The same rows from a single leaf, with no shuffle.
    pub(super) fn as_one_input(&self, plan: Plan) -> Fallible<Plan> {
        let input = Input::new(self.seal_within(&plan)?, "").made_by(vec![plan.clone()], self);
        Ok(input.in_place_of(&plan, statistics(&plan)))
    }

    /// The partitions of each of `inputs` in turn.
    pub(super) fn concatenate(&self, union: &Plan, inputs: Vec<Plan>) -> Fallible<Plan> {
        let datasets = inputs.iter().map(|input| self.seal_within(input)).collect::<Fallible<Vec<_>>>()?;
        let count = inputs.iter().map(partitions).sum();
        let rows = inputs.iter().map(|input| statistics(input).num_rows).reduce(|all, rows| all.add(&rows));
        let statistics = Statistics::new_unknown(&union.schema()).with_num_rows(rows.unwrap_or_default());
        Ok(Input::new(self.sc.union(&datasets), "Union").made_by(inputs, self).into_plan(
            union.schema(),
            count,
            statistics,
        ))
    }
}

/// Those that `plan` reads a partition of.
pub(super) fn datasets_in(plan: &Plan) -> usize {
    match as_leaf::<Input>(plan) {
        Some(input) => usize::from(matches!(input.origin, Origin::Dataset(_))),
        None => plan.children().into_iter().map(datasets_in).sum(),
    }
}
