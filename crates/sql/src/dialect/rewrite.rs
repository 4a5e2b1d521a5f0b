//! Rewriting a query's tree, so that DataFusion gives it Spark's meaning.

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    AccessExpr, BinaryOperator, DataType, DateTimeField, Expr, GroupByExpr, Ident, Interval, ObjectName,
    Query, Select, SelectItem, SetExpr, TableFactor, Value, ValueWithSpan, VisitMut, VisitorMut,
};

use super::calls::{self, fill};
use super::naming::{Spellings, name_items, name_of};
use super::tokens::{parser, tokenize};
use super::{clauses, using};
use crate::error::{Failure, Fallible, bug, usage};
use crate::files::Format;
use crate::query::fold;

pub(super) struct Rewriter<'a> {
    pub(super) spellings: Spellings,
    /// What ``parquet.`PATH` `` and its like name. The table becomes `parquet.N`, so that the path keeps its case.
    pub(super) paths: Vec<String>,
    is_users: &'a dyn Fn(&str) -> bool,
}

impl<'a> Rewriter<'a> {
    /// `is_users` tells the names of the user's own functions, which are left alone.
    pub(super) fn rewrite(query: &mut Query, is_users: &'a dyn Fn(&str) -> bool) -> Fallible<Self> {
        let mut rewriter = Self { spellings: Spellings::new(), paths: Vec::new(), is_users };
        VisitMut::visit(query, &mut rewriter).break_value().map_or(Ok(rewriter), Err)
    }

    fn translate(&self, expr: &Expr) -> Fallible<Option<Expr>> {
        Ok(Some(match expr {
            Expr::Function(call) if calls::name_of(call).is_some_and(self.is_users) => return Ok(None),
            Expr::Function(call) => return calls::translate(call),
            Expr::BinaryOp { left, op: BinaryOperator::Divide, right } => {
                fill(&format!("divide($1, $2, {}, {})", digits_in(left), digits_in(right)), &[left, right])?
            }
            Expr::BinaryOp { left, op: BinaryOperator::MyIntegerDivide, right } => {
                fill("quotient($1, $2)", &[left, right])?
            }
            Expr::BinaryOp { left, op: BinaryOperator::Modulo, right } => {
                fill("$1 % nullif($2, 0)", &[left, right])?
            }
            Expr::BinaryOp { left, op: op @ (BinaryOperator::Plus | BinaryOperator::Minus), right }
                if has_time(right) =>
            {
                fill(&format!("before_time($1) {op} $2"), &[left, right])?
            }
            Expr::BinaryOp { left, op: BinaryOperator::StringConcat, right } => {
                fill("concatenated($1, $2)", &[left, right])?
            }
            Expr::Extract { field: DateTimeField::Second, expr, .. } => fill(
                "CAST(date_part('microsecond', CAST($1 AS TIMESTAMP)) * 0.000001 AS DECIMAL(8, 6))",
                &[expr],
            )?,
            // In the frame of a window, DataFusion takes the number only as a string.
            Expr::Interval(interval) => match &*interval.value {
                Expr::Value(ValueWithSpan { value: Value::Number(number, _), .. }) => {
                    Expr::Interval(Interval {
                        value: Box::new(Expr::value(Value::SingleQuotedString(number.clone()))),
                        ..interval.clone()
                    })
                }
                _ => return Ok(None),
            },
            Expr::RLike { negated, expr, pattern, .. } => fill(
                if *negated { "NOT regexp_like($1, $2)" } else { "regexp_like($1, $2)" },
                &[expr, pattern],
            )?,
            // DataFusion takes a member's name only as a string, once it is past the name of a column.
            Expr::CompoundFieldAccess { root, access_chain } => {
                let (mut steps, is_column) = (access_chain.clone(), matches!(**root, Expr::Identifier(_)));
                for step in
                    steps.iter_mut().skip_while(|step| is_column && matches!(step, AccessExpr::Dot(_)))
                {
                    if let AccessExpr::Dot(Expr::Identifier(name)) = step {
                        *step = AccessExpr::Dot(Expr::value(Value::SingleQuotedString(name.value.clone())));
                    }
                }
                Expr::CompoundFieldAccess { root: root.clone(), access_chain: steps }
            }
            Expr::Ceil { expr, .. } => fill("`ceil`($1)", &[expr])?,
            Expr::Floor { expr, .. } => fill("`floor`($1)", &[expr])?,
            Expr::Value(value) => match &value.value {
                Value::Number(number, _) if number.contains(['e', 'E']) => {
                    fill(&format!("CAST('{number}' AS DOUBLE)"), &[])?
                }
                _ => return Ok(None),
            },
            Expr::Cast { kind, expr, data_type, format } => {
                let prepared = match data_type {
                    DataType::Timestamp(..) | DataType::TimestampNtz(_) => "before_timestamp($1)",
                    DataType::String(_) | DataType::Varchar(_) | DataType::Char(_) => "before_string($1)",
                    DataType::Int(_)
                    | DataType::Integer(_)
                    | DataType::BigInt(_)
                    | DataType::Double(_)
                    | DataType::Float(_) => "before_number($1)",
                    _ => return Ok(None),
                };
                let expr = Box::new(fill(prepared, &[expr])?);
                Expr::Cast { kind: kind.clone(), expr, data_type: data_type.clone(), format: format.clone() }
            }
            _ => return Ok(None),
        }))
    }
}

fn flow(outcome: Fallible<()>) -> ControlFlow<Failure> {
    outcome.map_or_else(ControlFlow::Break, ControlFlow::Continue)
}

impl VisitorMut for Rewriter<'_> {
    type Break = Failure;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Failure> {
        flow(clauses::set_operations(&mut query.body))
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Failure> {
        name_items(&mut select.projection, &mut self.spellings);
        flow(
            clauses::select(select)
                .and_then(|()| using::mark(select))
                .and_then(|()| expand_time_window(select)),
        )
    }

    fn pre_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<Failure> {
        flow(clauses::table(table))?;
        if let TableFactor::Table { alias: Some(alias), .. }
        | TableFactor::Derived { alias: Some(alias), .. } = table
        {
            for column in &alias.columns {
                self.spellings.entry(fold(&column.name.value)).or_insert_with(|| column.name.value.clone());
            }
        }
        if let TableFactor::Table { name, .. } = table
            && let [Some(format), Some(path)] =
                name.0.iter().map(|part| part.as_ident()).collect::<Vec<_>>()[..]
            && path.quote_style.is_some()
            && Format::named(&format.value).is_ok()
        {
            self.paths.push(path.value.clone());
            *name = ObjectName::from(vec![format.clone(), Ident::new((self.paths.len() - 1).to_string())]);
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Failure> {
        let Expr::Struct { values, .. } = expr else { return ControlFlow::Continue(()) };
        flow(named_struct(values).map(|named| *expr = named))
    }

    fn pre_visit_ident(&mut self, ident: &mut Ident) -> ControlFlow<Failure> {
        ident.value = fold(&ident.value);
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Failure> {
        flow(
            self.translate(expr)
                .map(|translated| translated.into_iter().for_each(|translated| *expr = translated)),
        )
    }
}

/// Whether it is an interval with hours, minutes or seconds.
fn has_time(expr: &Expr) -> bool {
    let text = if matches!(expr, Expr::Interval(_)) { fold(&expr.to_string()) } else { String::new() };
    ["hour", "minute", "second"].iter().any(|unit| text.contains(unit))
}

/// Those of an integer that is written out, by which Spark chooses the type of a quotient. Otherwise 0.
fn digits_in(expr: &Expr) -> usize {
    match expr {
        Expr::Value(value) => match &value.value {
            Value::Number(number, _) if number.parse::<i64>().is_ok() => number.len(),
            _ => 0,
        },
        Expr::Nested(inner) | Expr::UnaryOp { expr: inner, .. } => digits_in(inner),
        _ => 0,
    }
}

/// Members are named after the columns that they are made of.
fn named_struct(values: &[Expr]) -> Fallible<Expr> {
    let member = |(n, value): (usize, &Expr)| match value {
        Expr::Named { expr, name } => (name.value.clone(), (**expr).clone()),
        Expr::Identifier(_) | Expr::CompoundIdentifier(_) => (name_of(value, true), value.clone()),
        other => (format!("col{}", n + 1), other.clone()),
    };
    let (names, values): (Vec<String>, Vec<Expr>) = values.iter().enumerate().map(member).unzip();
    let pairs: Vec<String> =
        names.iter().enumerate().map(|(n, name)| format!("{}, ${}", super::string(name), n + 1)).collect();
    fill(&format!("named_struct({})", pairs.join(", ")), &values.iter().collect::<Vec<_>>())
}

/// `window(time, …)` becomes a column of the input, in which each row is repeated for every window that it is in.
fn expand_time_window(select: &mut Select) -> Fallible<()> {
    let items = select.projection.iter_mut().filter_map(|item| match item {
        SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => Some(expr),
        _ => None,
    });
    let keys =
        if let GroupByExpr::Expressions(keys, _) = &mut select.group_by { &mut keys[..] } else { &mut [] };
    let mut found = None;
    for expr in items.chain(keys) {
        if matches!(expr, Expr::Function(call) if calls::name_of(call).is_some_and(|name| fold(name) == "window"))
        {
            let call = std::mem::replace(expr, Expr::Identifier(Ident::new("window")));
            if found.replace(call.clone()).is_some_and(|other| other != call) {
                return Err(usage("a SELECT can have one time window"));
            }
        }
    }
    let Some(Expr::Function(call)) = &found else { return Ok(()) };
    let arguments = calls::arguments_of(call).unwrap_or_default();
    let windows = match arguments.len() {
        2 => "unnest(time_windows(CAST($1 AS TIMESTAMP), $2, $2, '0 seconds'))",
        3 => "unnest(time_windows(CAST($1 AS TIMESTAMP), $2, $3, '0 seconds'))",
        4 => "unnest(time_windows(CAST($1 AS TIMESTAMP), $2, $3, $4))",
        _ => {
            return Err(usage(
                "`window` takes a time and a length such as '10 minutes', and then perhaps a slide and an offset",
            ));
        }
    };
    let table = match &select.from[..] {
        [from] if from.joins.is_empty() => match &from.relation {
            TableFactor::Table { alias: Some(alias), .. }
            | TableFactor::Derived { alias: Some(alias), .. } => Some(&alias.name),
            TableFactor::Table { name, .. } => name.0.last().and_then(|part| part.as_ident()),
            _ => None,
        },
        _ => None,
    };
    let table = super::identifier(table.map_or("windows", |table| &table.value));
    let mut wrapped = parser(tokenize(&format!("(SELECT *) AS {table}"), &[])?).parse_table_and_joins()?;
    let TableFactor::Derived { subquery, .. } = &mut wrapped.relation else {
        return Err(bug("a subquery was misread"));
    };
    let SetExpr::Select(inner) = &mut *subquery.body else { return Err(bug("a subquery was misread")) };
    if select.from.is_empty() {
        inner.projection.clear();
    }
    inner
        .projection
        .push(SelectItem::ExprWithAlias { expr: fill(windows, &arguments)?, alias: Ident::new("window") });
    (inner.from, inner.selection) = (std::mem::take(&mut select.from), select.selection.take());
    select.from = vec![wrapped];
    Ok(())
}
