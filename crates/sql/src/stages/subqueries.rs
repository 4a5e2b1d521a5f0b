//! Subqueries that give one value and refer to nothing outside them.

use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use datafusion::physical_plan::scalar_subquery::ScalarSubqueryExec;

use super::{Mode, Planner};
use crate::engine::Plan;
use crate::error::{Fallible, bug, usage};

impl Planner {
    /// Runs each, and puts its value in its place, where it can also prune files.
    pub(super) fn evaluate_subqueries(&mut self, plan: LogicalPlan) -> Fallible<LogicalPlan> {
        if self.mode == Mode::Explain {
            return Ok(plan);
        }
        let mut known: Vec<(Expr, ScalarValue)> = Vec::new();
        let mut evaluate = |expr: Expr| match &expr {
            Expr::ScalarSubquery(subquery) if subquery.outer_ref_columns.is_empty() => {
                let value = match known.iter().find(|(other, _)| *other == expr) {
                    Some((_, value)) => value.clone(),
                    None => self.value_of(&subquery.subquery)?,
                };
                known.push((expr, value.clone()));
                Ok(Transformed::yes(lit(value)))
            }
            _ => Ok(Transformed::no(expr)),
        };
        let evaluated = plan.transform_up(|node| {
            let names = NamePreserver::new(&node);
            node.map_expressions(|expr| {
                let name = names.save(&expr);
                Ok(expr.transform_up(&mut evaluate)?.update_data(|expr| name.restore(expr)))
            })
        });
        Ok(evaluated?.data)
    }

    fn value_of(&mut self, subquery: &LogicalPlan) -> Fallible<ScalarValue> {
        let plan = self.plan_optimized(subquery.clone())?;
        let plan = self.first_rows(plan, 2)?;
        self.note(&plan, || "gives a subquery's value".to_owned());
        let blocks = self.collect(&plan)?;
        match &blocks[..] {
            [] => Ok(ScalarValue::try_from(plan.schema().field(0).data_type())?),
            [block] if block.0.num_rows() == 1 => Ok(ScalarValue::try_from_array(block.0.column(0), 0)?),
            _ => Err(usage(
                "a subquery that is used as a value gives more than one row: aggregate it, or use IN",
            )),
        }
    }

    /// They are left in a plan only when it is not to be run.
    pub(super) fn explain_subqueries(&mut self, outer: &ScalarSubqueryExec) -> Fallible<Plan> {
        if self.mode != Mode::Explain {
            return Err(bug("a subquery was not evaluated"));
        }
        for subquery in outer.subqueries() {
            let plan = self.lower(&subquery.plan)?;
            self.note(&plan, || "gives a subquery's value".to_owned());
        }
        self.lower_root(outer.input())
    }
}
