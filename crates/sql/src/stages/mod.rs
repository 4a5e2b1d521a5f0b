//! From a query to stages of the engine.
//!
//! DataFusion's physical plan is rebuilt from its leaves up. Each leaf becomes a dataset, and so does everything under
//! an exchange. The exchanges are chosen anew, from what each operator requires of its input: a join that is measured and
//! then broadcast leaves its rows elsewhere than DataFusion expected.
//!
//! Each rebuilt operator keeps two promises of its original, which those above it may count on: to have one partition,
//! and to have its rows in some order.

mod exchanges;
mod explain;
mod input;
mod joins;
mod sizes;
mod sort;
mod subqueries;

use std::sync::Arc;

use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_expr::LexOrdering;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::limit::{GlobalLimitExec, LocalLimitExec};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::scalar_subquery::ScalarSubqueryExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::union::{InterleaveExec, UnionExec};
use datafusion::physical_plan::{Distribution, ExecutionPlanProperties};
use firesteel::{Context, Rdd};

pub(crate) use self::input::{Input, Origin};
pub(crate) use self::sizes::statistics;
use crate::block::Block;
use crate::engine::{self, ENGINE, Plan, partitions, with_children};
use crate::error::Fallible;
use crate::leaf::as_leaf;
use crate::query::Query;
use crate::settings::Settings;
use crate::tables::Scan;
use crate::task::Compact;

/// A piece of a plan is cut at this depth, since protobuf messages nest only so deep.
const MAX_DEPTH: usize = 12;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Run,
    /// Runs, and notes the stages.
    Analyze,
    /// Notes the stages that estimates lead to, and runs nothing.
    Explain,
}

pub(crate) struct Planner {
    pub(crate) sc: Context,
    pub(crate) settings: Settings,
    pub(crate) mode: Mode,
    /// Each as text, unless it only runs.
    stages: Vec<String>,
}

impl Planner {
    pub(crate) fn new(sc: &Context, settings: Settings, mode: Mode) -> Self {
        Self { sc: sc.clone(), settings, mode, stages: Vec::new() }
    }

    /// The query's rows, in order. This runs the jobs that later stages are chosen by.
    pub(crate) fn rows_of(&mut self, query: &Query) -> Fallible<Rdd<Block>> {
        let plan = self.last_stage_of(query)?;
        self.note(&plan, || "gives the result".to_owned());
        self.seal::<Compact>(&plan)
    }

    pub(crate) fn last_stage_of(&mut self, query: &Query) -> Fallible<Plan> {
        engine::with_stack(|| {
            let mut state = ENGINE.clone();
            state.mark_start_execution();
            self.plan_optimized(state.optimize(&query.plan)?)
        })
    }

    fn plan_optimized(&mut self, plan: LogicalPlan) -> Fallible<Plan> {
        let plan = self.evaluate_subqueries(plan)?;
        let plan = engine::finish(ENGINE.query_planner().create_physical_plan(&plan, &*ENGINE))?;
        self.lower_root(&plan)
    }

    /// A result may have many partitions even if it is in order, since they are read one after another.
    fn lower_root(&mut self, plan: &Plan) -> Fallible<Plan> {
        if let Some(merge) =
            plan.downcast_ref::<SortPreservingMergeExec>().filter(|merge| merge.fetch().is_none())
        {
            let input = self.lower(&sort::without_sort(merge.input())?)?;
            return self.sort_across_partitions(input, merge.expr());
        }
        if let Some((gather, rows)) = plan.downcast_ref::<CoalescePartitionsExec>().zip(plan.fetch()) {
            let input = self.lower(gather.input())?;
            return self.first_rows(input, rows);
        }
        if plan.is::<ProjectionExec>() || plan.is::<CooperativeExec>() {
            let input = self.lower_root(plan.children()[0])?;
            return if plan.is::<CooperativeExec>() { Ok(input) } else { with_children(plan, vec![input]) };
        }
        self.lower(plan)
    }

    fn lower(&mut self, plan: &Plan) -> Fallible<Plan> {
        let mut lowered = self.lower_operator(plan)?;
        if depth(&lowered) >= MAX_DEPTH {
            lowered = self.as_one_input(lowered)?;
        }
        let is_gathered = partitions(plan) == 1 && partitions(&lowered) > 1;
        if is_gathered {
            lowered = self.gather(lowered)?;
        }
        if let Some(order) = plan.output_ordering() {
            lowered = sort::in_order(lowered, order)?;
        }
        Ok(match plan.fetch() {
            Some(rows) if is_gathered => Arc::new(GlobalLimitExec::new(lowered, 0, Some(rows))),
            _ => lowered,
        })
    }

    fn lower_operator(&mut self, plan: &Plan) -> Fallible<Plan> {
        let children = plan.children();
        if let Some(scan) = as_leaf::<Scan>(plan) {
            scan.open(self, &plan.schema())
        } else if children.is_empty() {
            Ok(if partitions(plan) == 1 {
                plan.clone()
            } else {
                Arc::new(CoalescePartitionsExec::new(plan.clone()))
            })
        } else if plan.is::<RepartitionExec>()
            || plan.is::<CooperativeExec>()
            || plan.is::<CoalescePartitionsExec>()
            || plan.is::<SortPreservingMergeExec>()
        {
            // What is left of these is in the two promises.
            Ok(limited(self.lower(children[0])?, plan.fetch()))
        } else if plan.is::<UnionExec>() || plan.is::<InterleaveExec>() {
            let inputs = children.into_iter().map(|child| self.lower(child)).collect::<Fallible<_>>()?;
            self.concatenate(plan, inputs)
        } else if let Some(join) = joins::Join::of(plan) {
            Ok(limited(self.join(&join)?, plan.fetch()))
        } else if let Some(outer) = plan.downcast_ref::<ScalarSubqueryExec>() {
            self.explain_subqueries(outer)
        } else {
            let inputs =
                (0..children.len()).map(|child| self.lower_input(plan, child)).collect::<Fallible<_>>()?;
            with_children(plan, inputs)
        }
    }

    /// A child, placed and sorted as its parent needs it.
    fn lower_input(&mut self, parent: &Plan, child: usize) -> Fallible<Plan> {
        let (children, requirements) = (parent.children(), parent.input_distribution_requirements());
        let input = self.lower(children[child])?;
        let input = match requirements.child_distribution(child) {
            _ if children.len() > 1 => self.gather(input).and_then(|input| self.as_one_input(input))?,
            Some(Distribution::SinglePartition) => self.gather(input)?,
            Some(Distribution::KeyPartitioned(keys))
                if partitions(&input) > 1 && !exchanges::is_hashed_by(&input, keys) =>
            {
                let count = self.shuffle_partitions(&[&input]);
                self.hash(input, keys, count)?
            }
            _ => input,
        };
        let input = match children[child].output_ordering() {
            Some(order) => sort::in_order(input, order)?,
            None => input,
        };
        match parent
            .required_input_ordering()
            .into_iter()
            .nth(child)
            .flatten()
            .map(|order| order.into_single())
        {
            Some(order) if !input.equivalence_properties().ordering_satisfy_requirement(order.clone())? => {
                sort::in_order(input, &LexOrdering::from(order))
            }
            _ => Ok(input),
        }
    }
}

/// In each partition.
fn limited(plan: Plan, rows: Option<usize>) -> Plan {
    match rows {
        Some(rows) => Arc::new(LocalLimitExec::new(plan, rows)),
        None => plan,
    }
}

fn depth(plan: &Plan) -> usize {
    plan.children().into_iter().map(|child| depth(child) + 1).max().unwrap_or(0)
}
