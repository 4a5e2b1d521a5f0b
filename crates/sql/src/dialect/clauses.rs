//! Clauses that DataFusion would pass over, misread or not know.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    Expr as Logical, ExprSchemable, LogicalPlan, WindowFrameBound, WindowFrameUnits,
};
use datafusion::sql::sqlparser::ast::{
    Expr, GroupByExpr, GroupByWithModifier, Ident, JoinOperator, Select, SetExpr, SetOperator, SetQuantifier,
    TableAlias, TableAliasColumnDef, TableFactor,
};

use crate::error::{Fallible, usage};
use crate::query::hidden_table;

pub(super) fn set_operations(body: &mut SetExpr) -> Fallible<()> {
    let SetExpr::SetOperation { op, set_quantifier, left, right } = body else { return Ok(()) };
    if *op == SetOperator::Minus {
        *op = SetOperator::Except;
    }
    // DataFusion accepts these two, but does not count repeated rows.
    if *set_quantifier == SetQuantifier::All && *op != SetOperator::Union {
        return Err(usage(format!(
            "{op} ALL is not supported: number the repeats on each side with row_number(), and use {op}"
        )));
    }
    set_operations(left).and_then(|()| set_operations(right))
}

pub(super) fn select(select: &mut Select) -> Fallible<()> {
    for join in select.from.iter_mut().flat_map(|from| &mut from.joins) {
        match &join.join_operator {
            JoinOperator::Semi(on) => join.join_operator = JoinOperator::LeftSemi(on.clone()),
            JoinOperator::Anti(on) => join.join_operator = JoinOperator::LeftAnti(on.clone()),
            _ => {}
        }
    }
    let (GroupByExpr::Expressions(_, modifiers) | GroupByExpr::All(modifiers)) = &mut select.group_by;
    let modifiers = std::mem::take(modifiers);
    let each = |keys: &[Expr]| keys.iter().map(|key| vec![key.clone()]).collect();
    match (&mut select.group_by, &modifiers[..]) {
        (_, []) => {}
        (GroupByExpr::Expressions(keys, _), [GroupByWithModifier::Rollup]) => {
            *keys = vec![Expr::Rollup(each(keys))]
        }
        (GroupByExpr::Expressions(keys, _), [GroupByWithModifier::Cube]) => {
            *keys = vec![Expr::Cube(each(keys))]
        }
        (GroupByExpr::Expressions(keys, _), [GroupByWithModifier::GroupingSets(sets)]) => {
            *keys = vec![sets.clone()]
        }
        _ => {
            return Err(usage(
                "this form of GROUP BY is not supported: use ROLLUP(…), CUBE(…) or GROUPING SETS (…)",
            ));
        }
    }
    Ok(())
}

pub(super) fn table(table: &mut TableFactor) -> Fallible<()> {
    match table {
        TableFactor::Table { sample: Some(_), .. } | TableFactor::Derived { sample: Some(_), .. } => {
            return Err(usage(
                "TABLESAMPLE is not supported: use LIMIT, a filter on xxhash64(…), or a DataFrame's `sample`",
            ));
        }
        TableFactor::Table { version: Some(_), .. } => return Err(usage("tables have no versions")),
        // The columns of VALUES are `col1`, `col2`…
        TableFactor::Derived { subquery, alias, .. } => {
            let SetExpr::Values(values) = &*subquery.body else { return Ok(()) };
            let name = Ident::new(hidden_table().table());
            let alias =
                alias.get_or_insert(TableAlias { explicit: true, name, columns: Vec::new(), at: None });
            if alias.columns.is_empty() {
                let count = values.rows.first().map_or(0, |row| row.len());
                alias.columns =
                    (1..=count).map(|n| TableAliasColumnDef::from_name(format!("col{n}"))).collect();
            }
        }
        _ => {}
    }
    Ok(())
}

/// In `RANGE 2 PRECEDING` over dates, DataFusion would count months. Only the plan tells that they are dates.
pub(super) fn count_days_in_frames(plan: LogicalPlan) -> Fallible<LogicalPlan> {
    let settled = plan.transform_up_with_subqueries(|node| {
        let LogicalPlan::Window(window) = &node else { return Ok(Transformed::no(node)) };
        let (schema, names) = (window.input.schema().clone(), NamePreserver::new(&node));
        node.map_expressions(|expr| {
            let name = names.save(&expr);
            let settled = expr.transform_up(|mut expr| {
                let Logical::WindowFunction(call) = &mut expr else { return Ok(Transformed::no(expr)) };
                let (frame, key) = (
                    &mut call.params.window_frame,
                    call.params.order_by.first().map(|key| key.expr.get_type(&schema)).transpose()?,
                );
                let mut is_changed = false;
                for bound in [&mut frame.start_bound, &mut frame.end_bound]
                    .into_iter()
                    .filter(|_| frame.units == WindowFrameUnits::Range)
                {
                    if let WindowFrameBound::Preceding(ScalarValue::Utf8(Some(distance)))
                    | WindowFrameBound::Following(ScalarValue::Utf8(Some(distance))) = bound
                        && distance.parse::<f64>().is_ok()
                    {
                        match key {
                            Some(DataType::Date32) => distance.push_str(" days"),
                            Some(DataType::Timestamp(..)) => {
                                return Err(usage("a RANGE over timestamps needs an INTERVAL").into());
                            }
                            _ => continue,
                        }
                        is_changed = true;
                    }
                }
                Ok(Transformed::new_transformed(expr, is_changed))
            })?;
            Ok(settled.update_data(|expr| name.restore(expr)))
        })
    });
    Ok(settled?.data)
}
