//! `JOIN … USING` and `NATURAL JOIN`.
//!
//! Each key is one column of the result, the first, and has the value of whichever side is there. DataFusion keeps both
//! sides' keys and takes the bare name for the left one, which is NULL in some rows of a right or a full join.

use std::convert::Infallible;
use std::ops::ControlFlow;

use datafusion::common::{Column, JoinType};
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::logical_expr::planner::RelationPlannerContext;
use datafusion::logical_expr::{Expr as Logical, LogicalPlan, LogicalPlanBuilder, lit};
use datafusion::sql::sqlparser::ast::{
    Expr, Ident, Join, JoinConstraint, JoinOperator, Select, SelectItem, TableAlias, TableFactor,
    TableWithJoins, visit_expressions,
};

use crate::error::{Fallible, usage};
use crate::query::{Query, fold};

/// The alias that marks a join for [`plan`].
const MERGED: &str = "__merged";

/// Its kind and its keys, if it is such a join. A natural one has none.
fn parts_of(join: &Join) -> Option<(JoinType, Option<Vec<String>>)> {
    let (kind, constraint) = match &join.join_operator {
        JoinOperator::Join(on) | JoinOperator::Inner(on) => (JoinType::Inner, on),
        JoinOperator::Left(on) | JoinOperator::LeftOuter(on) => (JoinType::Left, on),
        JoinOperator::Right(on) | JoinOperator::RightOuter(on) => (JoinType::Right, on),
        JoinOperator::FullOuter(on) => (JoinType::Full, on),
        _ => return None,
    };
    match constraint {
        JoinConstraint::Using(keys) => Some((
            kind,
            Some(keys.iter().filter_map(|key| Some(fold(&key.0.last()?.as_ident()?.value))).collect()),
        )),
        JoinConstraint::Natural => Some((kind, None)),
        _ => None,
    }
}

/// The columns that a select names.
#[derive(Default)]
struct Mentions {
    bare: Vec<String>,
    qualified: Vec<String>,
    has_star: bool,
    has_qualified_star: bool,
}

impl Mentions {
    fn of(select: &Select) -> Self {
        let mut found = Self {
            has_star: select.projection.iter().any(|item| matches!(item, SelectItem::Wildcard(_))),
            has_qualified_star: select
                .projection
                .iter()
                .any(|item| matches!(item, SelectItem::QualifiedWildcard(..))),
            ..Self::default()
        };
        let ControlFlow::<Infallible>::Continue(()) = visit_expressions(select, |expr| {
            match expr {
                Expr::Identifier(name) => found.bare.push(fold(&name.value)),
                Expr::CompoundIdentifier(parts) => {
                    found.qualified.extend(parts[1..].iter().map(|name| fold(&name.value)))
                }
                _ => {}
            }
            ControlFlow::Continue(())
        });
        found
    }

    /// A merged key has no sides any more, so a join whose sides' keys are named is left to DataFusion, where that is right.
    fn should_merge(&self, kind: JoinType, keys: Option<&[String]>) -> Fallible<bool> {
        let is_left_key_enough = matches!(kind, JoinType::Inner | JoinType::Left);
        let Some(keys) = keys else {
            return Ok(!is_left_key_enough || (self.qualified.is_empty() && !self.has_qualified_star));
        };
        if !self.has_qualified_star && !keys.iter().any(|key| self.qualified.contains(key)) {
            return Ok(true);
        }
        if !is_left_key_enough && (self.has_star || keys.iter().any(|key| self.bare.contains(key))) {
            let advice = "join ON it instead, and write coalesce(LEFT.key, RIGHT.key) for the two together";
            return Err(usage(format!(
                "the key of a RIGHT or FULL JOIN … USING cannot be named both with and without its table: {advice}"
            )));
        }
        Ok(false)
    }
}

/// Puts each join whose keys are to be merged in parentheses of its own, under the marking alias.
pub(super) fn mark(select: &mut Select) -> Fallible<()> {
    let mentions = Mentions::of(select);
    select.from.iter_mut().try_for_each(|from| mark_in(from, &mentions))
}

fn mark_in(from: &mut TableWithJoins, mentions: &Mentions) -> Fallible<()> {
    let nested = |joined: TableWithJoins, alias: Option<&str>| TableFactor::NestedJoin {
        table_with_joins: Box::new(joined),
        alias: alias.map(|name| TableAlias {
            explicit: true,
            name: Ident::new(name),
            columns: Vec::new(),
            at: None,
        }),
    };
    for side in from.joins.iter_mut().map(|join| &mut join.relation).chain([&mut from.relation]) {
        if let TableFactor::NestedJoin { table_with_joins, .. } = side {
            mark_in(table_with_joins, mentions)?;
        }
    }
    for join in std::mem::take(&mut from.joins) {
        if parts_of(&join).map_or(Ok(false), |(kind, keys)| mentions.should_merge(kind, keys.as_deref()))? {
            let left = if from.joins.is_empty() { from.relation.clone() } else { nested(from.clone(), None) };
            *from = TableWithJoins {
                relation: nested(TableWithJoins { relation: left, joins: vec![join] }, Some(MERGED)),
                joins: Vec::new(),
            };
        } else {
            from.joins.push(join);
        }
    }
    Ok(())
}

/// If the relation has been marked.
pub(super) fn plan(
    relation: &TableFactor,
    context: &mut dyn RelationPlannerContext,
) -> Fallible<Option<LogicalPlan>> {
    let TableFactor::NestedJoin { table_with_joins: joined, alias: Some(alias) } = relation else {
        return Ok(None);
    };
    let Some((join, (kind, keys))) = joined
        .joins
        .first()
        .filter(|_| alias.name.value == MERGED)
        .and_then(|join| Some((join, parts_of(join)?)))
    else {
        return Ok(None);
    };
    let mut side = |relation: &TableFactor| {
        let side = Query { plan: context.plan(relation.clone())?, names: [].into() };
        Fallible::Ok(side.requalified(|column| column.relation.is_none())?.plan)
    };
    let (left, right) = (side(&joined.relation)?, side(&join.relation)?);
    let shared = left.schema().fields().iter().map(|field| field.name().clone());
    let keys = keys.unwrap_or_else(|| {
        shared.filter(|name| right.schema().has_column_with_unqualified_name(name)).collect()
    });
    let key_of = |side: &LogicalPlan, key: &str| {
        Fallible::Ok(Column::from(side.schema().qualified_field_with_unqualified_name(key)?))
    };
    let pairs: Vec<(Column, Column)> =
        keys.iter().map(|key| Ok((key_of(&left, key)?, key_of(&right, key)?))).collect::<Fallible<_>>()?;

    let merged = pairs.iter().cloned().map(|(left, right)| match kind {
        JoinType::Right => right.into(),
        JoinType::Full => coalesce(vec![left.clone().into(), right.into()]).alias(left.name),
        _ => left.into(),
    });
    let others = [&left, &right].into_iter().flat_map(|side| side.schema().columns());
    let others = others.filter(|column| !pairs.iter().any(|(left, right)| column == left || column == right));
    let columns: Vec<Logical> = merged.chain(others.map(Logical::Column)).collect();
    let on = pairs.into_iter().map(|(left, right)| Logical::Column(left).eq(Logical::Column(right)));
    Ok(Some(
        LogicalPlanBuilder::from(left)
            .join_on(right, kind, on.chain([lit(true)]))?
            .project(columns)?
            .build()?,
    ))
}
