//! Spark's functions that DataFusion has under another name, or with other arguments.

use std::convert::Infallible;
use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{
    Expr, Function, FunctionArg, FunctionArgExpr, FunctionArgumentClause, FunctionArguments, Ident,
    NullTreatment, ObjectName, Value, visit_expressions, visit_expressions_mut,
};

use super::neighbours;
use super::tokens::{parser, tokenize};
use crate::error::{Fallible, usage};
use crate::query::fold;

const MAX_REPEATED_TERMS: usize = 20_000;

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
    ("to_date", 2, "CAST(time_from_text(CAST(before_string($1) AS STRING), time_pattern($2)) AS DATE)"),
    ("timestamp to_timestamp", 1, "CAST(before_timestamp($1) AS TIMESTAMP)"),
    ("to_timestamp", 2, "time_from_text(CAST(before_string($1) AS STRING), time_pattern($2))"),
    ("date_format", 2, "to_char(CAST($1 AS TIMESTAMP), time_pattern($2))"),
    ("unix_timestamp", 0, "to_unixtime(now())"),
    ("unix_timestamp to_unix_timestamp", 1, "to_unixtime(CAST($1 AS TIMESTAMP))"),
    (
        "unix_timestamp to_unix_timestamp",
        2,
        "to_unixtime(time_from_text(CAST(before_string($1) AS STRING), time_pattern($2)))",
    ),
    ("from_unixtime", 1, "to_char(to_timestamp_seconds(CAST($1 AS BIGINT)), '%Y-%m-%d %H:%M:%S')"),
    ("from_unixtime", 2, "to_char(to_timestamp_seconds(CAST($1 AS BIGINT)), time_pattern($2))"),
    ("now current_timestamp", 0, "CAST(now() AS TIMESTAMP)"),
    ("int bigint float double", 1, "CAST(before_number($1) AS @)"),
    ("string", 1, "CAST(before_string($1) AS STRING)"),
    ("isnull", 1, "$1 IS NULL"),
    ("isnotnull", 1, "$1 IS NOT NULL"),
    ("nvl ifnull", 2, "coalesced($1, $2)"),
    ("round", 1, "rounded($1, 0)"),
    ("round", 2, "rounded($1, $2)"),
    ("log ln", 1, "ln(CASE WHEN $1 > 0 THEN $1 END)"),
    ("log2 log10", 1, "@(CASE WHEN $1 > 0 THEN $1 END)"),
    ("log", 2, "log(CASE WHEN $1 > 0 THEN $1 END, CASE WHEN $2 > 0 THEN $2 END)"),
    ("sqrt", 1, "sqrt(CASE WHEN $1 < 0 THEN CAST('NaN' AS DOUBLE) ELSE CAST($1 AS DOUBLE) END)"),
    ("try_divide", 2, "divide($1, $2, 0, 0)"),
    ("left right", 2, "@($1, CASE WHEN $2 < 0 THEN 0 ELSE $2 END)"),
    ("replace", 2, "replace($1, $2, '')"),
    ("to_char", 2, "to_char(time_only($1), time_pattern($2))"),
    ("sequence", 2, "from_to($1, $2)"),
    ("array_append", 2, "CASE WHEN $1 IS NOT NULL THEN array_append($1, $2) END"),
    ("locate", 2, "strpos($2, $1)"),
    ("regexp_replace", 3, "replace_matches($1, $2, $3)"),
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
    ("chr", "char"),
    ("coalesce", "coalesced"),
    ("concat", "concatenated"),
    ("endswith", "ends_with"),
    ("every", "bool_and"),
    ("explode", "unnest"),
    ("filter", "array_filter"),
    ("lcase", "lower"),
    ("percentile", "percentile_cont"),
    ("rand", "random"),
    ("reverse", "reversed"),
    ("sequence", "generate_series"),
    ("sign", "signum"),
    ("startswith", "starts_with"),
    ("std", "stddev"),
    ("transform", "array_transform"),
    ("ucase", "upper"),
    ("variance", "var_samp"),
];

/// Of Spark's functions, those that this module knows.
pub(super) fn names() -> impl Iterator<Item = String> {
    let templates = TEMPLATES.iter().flat_map(|(names, ..)| names.split(' '));
    templates
        .chain(SYNONYMS.iter().map(|(spark, _)| *spark))
        .chain(["split", "initcap", "get_json_object", "max_by", "min_by"])
        .map(str::to_owned)
}

/// `template`, with `$1`, `$2`… replaced.
pub(super) fn fill(template: &str, arguments: &[&Expr]) -> Fallible<Expr> {
    // An argument that a template repeats is doubled at each level of such calls.
    let is_large = |argument: &&Expr| {
        let mut terms = 0..MAX_REPEATED_TERMS;
        visit_expressions(*argument, |_| {
            terms.next().map_or(ControlFlow::Break(()), |_| ControlFlow::Continue(()))
        })
        .is_break()
    };
    let repeated =
        arguments.iter().enumerate().filter(|(n, _)| template.matches(&format!("${}", n + 1)).count() > 1);
    if repeated.map(|(_, argument)| argument).any(is_large) {
        return Err(usage("calls nest too deeply: give the inner ones a name in a subquery"));
    }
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

/// Over a window, IGNORE NULLS becomes part of the name.
fn neighbour(call: &Function, name: &str, argument: Option<Expr>) -> Expr {
    let name = if matches!(name, "first" | "last") { format!("{name}_value") } else { name.to_owned() };
    let is_inside =
        |clause| matches!(clause, &FunctionArgumentClause::IgnoreOrRespectNulls(NullTreatment::IgnoreNulls));
    let ignores_nulls = call.null_treatment == Some(NullTreatment::IgnoreNulls)
        || matches!(&call.args, FunctionArguments::List(list) if list.clauses.iter().any(is_inside));
    let suffix = if ignores_nulls && call.over.is_some() { neighbours::IGNORING_NULLS } else { "" };
    aggregate(call, &[&name, suffix].concat(), argument)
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
        ("first" | "last" | "first_value" | "last_value", 2)
            if matches!(&*fold(&arguments[1].to_string()), "true" | "false") =>
        {
            let ignores_nulls = arguments[1].to_string().eq_ignore_ascii_case("true");
            let call = Function {
                null_treatment: ignores_nulls.then_some(NullTreatment::IgnoreNulls),
                ..call.clone()
            };
            neighbour(&call, name, Some(arguments[0].clone()))
        }
        ("first" | "last", _) => neighbour(call, name, None),
        _ if neighbours::NAMES.contains(&name) => neighbour(call, name, None),
        ("max_by" | "min_by", 2) if call.over.is_none() && call.filter.is_none() => {
            let order = if name == "max_by" { "DESC" } else { "ASC" };
            fill(&format!("first_value($1 ORDER BY $2 {order}) FILTER (WHERE $2 IS NOT NULL)"), &arguments)?
        }
        ("concat_ws", count @ 2..) => {
            let parts: Vec<String> = (2..=count).map(|n| format!("before_string(${n})")).collect();
            fill(&format!("concat_ws($1, {})", parts.join(", ")), &arguments)?
        }
        // DataFusion has functions of these names, with other results.
        ("stack" | "arrays_overlap", _) => return Err(usage(format!("`{name}` is not supported"))),
        ("sequence", 3)
            if ["month", "year"].iter().any(|unit| fold(&arguments[2].to_string()).contains(unit)) =>
        {
            return Err(usage(
                "a sequence cannot step by months or years: use add_months on a sequence of numbers",
            ));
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
