//! Spark's functions that DataFusion has under another name, or with other arguments.

use std::convert::Infallible;
use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, ObjectName, Value,
    visit_expressions_mut,
};

use super::tokens::{parser, tokenize};
use crate::error::Fallible;

/// Names, a number of arguments, and what such a call becomes. `@` stands for the name.
const TEMPLATES: &[(&str, usize, &str)] = &[
    ("year quarter month day", 1, "date_part('@', CAST($1 AS DATE))"),
    ("dayofmonth", 1, "date_part('day', CAST($1 AS DATE))"),
    ("dayofweek", 1, "date_part('dow', CAST($1 AS DATE))"),
    ("dayofyear", 1, "date_part('doy', CAST($1 AS DATE))"),
    ("weekofyear", 1, "date_part('week', CAST($1 AS DATE))"),
    ("hour minute second", 1, "@(CAST($1 AS TIMESTAMP))"),
    ("date_add dateadd date_sub add_months", 2, "@(CAST($1 AS DATE), CAST($2 AS INT))"),
    ("last_day", 1, "@(CAST($1 AS DATE))"),
    ("trunc next_day", 2, "@(CAST($1 AS DATE), $2)"),
    ("date_trunc", 2, "@($1, CAST($2 AS TIMESTAMP))"),
    ("date to_date", 1, "CAST($1 AS DATE)"),
    ("to_date", 2, "CAST(to_timestamp_micros($1, time_pattern($2)) AS DATE)"),
    ("timestamp to_timestamp", 1, "CAST(before_timestamp($1) AS TIMESTAMP)"),
    ("to_timestamp", 2, "to_timestamp_micros($1, time_pattern($2))"),
    ("date_format", 2, "to_char(CAST($1 AS TIMESTAMP), time_pattern($2))"),
    ("unix_timestamp", 0, "to_unixtime(now())"),
    ("unix_timestamp to_unix_timestamp", 1, "to_unixtime(CAST($1 AS TIMESTAMP))"),
    ("unix_timestamp to_unix_timestamp", 2, "to_unixtime($1, time_pattern($2))"),
    ("from_unixtime", 1, "to_char(to_timestamp_seconds(CAST($1 AS BIGINT)), '%Y-%m-%d %H:%M:%S')"),
    ("from_unixtime", 2, "to_char(to_timestamp_seconds(CAST($1 AS BIGINT)), time_pattern($2))"),
    ("now current_timestamp", 0, "CAST(now() AS TIMESTAMP)"),
    ("int bigint float double", 1, "CAST(before_number($1) AS @)"),
    ("string", 1, "CAST(before_string($1) AS STRING)"),
    ("isnull", 1, "$1 IS NULL"),
    ("isnotnull", 1, "$1 IS NOT NULL"),
    ("nvl ifnull", 2, "coalesce($1, $2)"),
    ("round", 1, "rounded($1, 0)"),
    ("round", 2, "rounded($1, $2)"),
    ("log", 1, "ln($1)"),
    ("locate", 2, "strpos($2, $1)"),
    ("regexp_replace", 3, "regexp_replace($1, $2, $3, 'g')"),
    ("regexp_extract", 2, "regexp_extract($1, $2, 1)"),
    ("regexp_extract", 3, "regexp_extract($1, $2, CAST($3 AS BIGINT))"),
    ("rlike regexp", 2, "regexp_like($1, $2)"),
    ("ltrim rtrim", 2, "@($2, $1)"),
    ("sort_array", 1, "array_sort($1)"),
    (
        "sort_array",
        2,
        "array_sort($1, CASE WHEN $2 THEN 'ASC' ELSE 'DESC' END, CASE WHEN $2 THEN 'NULLS FIRST' ELSE 'NULLS LAST' END)",
    ),
    ("array_sort", 1, "array_sort($1, 'ASC', 'NULLS LAST')"),
    (
        "array_position",
        2,
        "CASE WHEN $1 IS NOT NULL AND $2 IS NOT NULL THEN coalesce(CAST(array_position($1, $2) AS BIGINT), 0) END",
    ),
    ("array_remove", 2, "array_remove_all($1, $2)"),
    ("cardinality", 1, "size($1)"),
    ("element_at", 2, "element_of($1, $2)"),
];

const SYNONYMS: &[(&str, &str)] = &[
    ("approx_count_distinct", "approx_distinct"),
    ("any", "bool_or"),
    ("ceiling", "ceil"),
    ("concat", "concatenated"),
    ("endswith", "ends_with"),
    ("every", "bool_and"),
    ("explode", "unnest"),
    ("filter", "array_filter"),
    ("first", "first_value"),
    ("last", "last_value"),
    ("lcase", "lower"),
    ("percentile", "percentile_cont"),
    ("rand", "random"),
    ("sequence", "generate_series"),
    ("sign", "signum"),
    ("startswith", "starts_with"),
    ("std", "stddev"),
    ("transform", "array_transform"),
    ("ucase", "upper"),
    ("variance", "var_samp"),
];

/// `template`, with `$1`, `$2`… replaced.
pub(super) fn fill(template: &str, arguments: &[&Expr]) -> Fallible<Expr> {
    let mut filled = parser(tokenize(template, &[])?).parse_expr()?;
    let ControlFlow::<Infallible>::Continue(()) = visit_expressions_mut(&mut filled, |expr| {
        if let Expr::Value(value) = expr
            && let Value::Placeholder(mark) = &value.value
            && let Some(&argument) = mark[1..].parse().ok().and_then(|n: usize| arguments.get(n - 1))
        {
            *expr = argument.clone();
        }
        ControlFlow::Continue(())
    });
    Ok(filled)
}

pub(super) fn name_of(call: &Function) -> Option<&str> {
    call.name.0.last().filter(|_| call.name.0.len() == 1)?.as_ident().map(|name| &*name.value)
}

/// Unless one is named, or is `*`.
pub(super) fn arguments_of(call: &Function) -> Option<Vec<&Expr>> {
    match &call.args {
        FunctionArguments::None => Some(Vec::new()),
        FunctionArguments::Subquery(_) => None,
        FunctionArguments::List(list) => (list.args.iter())
            .map(|argument| {
                if let FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) = argument {
                    Some(expr)
                } else {
                    None
                }
            })
            .collect(),
    }
}

/// With the same DISTINCT, FILTER and OVER.
fn aggregate(call: &Function, name: &str, argument: Option<Expr>) -> Expr {
    let mut call = Function { name: ObjectName::from(Ident::new(name)), ..call.clone() };
    if let (FunctionArguments::List(list), Some(argument)) = (&mut call.args, argument) {
        list.args = vec![FunctionArg::Unnamed(FunctionArgExpr::Expr(argument))];
    }
    Expr::Function(call)
}

/// What the call becomes, if not itself. Its name is in lower case.
pub(super) fn translate(call: &Function) -> Fallible<Option<Expr>> {
    let (Some(name), Some(arguments)) = (name_of(call), arguments_of(call)) else { return Ok(None) };
    let of =
        |name: &str, template: &str| Fallible::Ok(aggregate(call, name, Some(fill(template, &arguments)?)));
    let is_named = |names: &str| names.split(' ').any(|known| known == name);
    Ok(Some(match (name, arguments.len()) {
        // DataFusion cuts the mean of decimals short, where Spark rounds it.
        ("avg" | "mean", 1) => {
            fill("mean_of($1, $2)", &[&of("sum", "before_mean($1)")?, &of("count", "$1")?])?
        }
        ("sum", 1) => of("sum", "before_sum($1)")?,
        ("median", 1) => of("median", "CAST($1 AS DOUBLE)")?,
        ("count", count @ 2..) => {
            let (present, members): (Vec<_>, Vec<_>) =
                (1..=count).map(|n| (format!("${n} IS NOT NULL"), format!("'{n}', ${n}"))).unzip();
            of(
                "count",
                &format!("CASE WHEN {} THEN named_struct({}) END", present.join(" AND "), members.join(", ")),
            )?
        }
        ("count_if", 1) => of("count", "CASE WHEN $1 THEN 1 END")?,
        ("row_number" | "rank" | "dense_rank" | "ntile", _) => {
            fill("CAST($1 AS INT)", &[&Expr::Function(call.clone())])?
        }
        _ => match TEMPLATES.iter().find(|(names, count, _)| *count == arguments.len() && is_named(names)) {
            Some((.., template)) => fill(&template.replace('@', name), &arguments)?,
            None => {
                return Ok(SYNONYMS
                    .iter()
                    .find(|(spark, _)| *spark == name)
                    .map(|(_, ours)| aggregate(call, ours, None)));
            }
        },
    }))
}
