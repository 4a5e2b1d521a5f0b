//! The names that Spark gives to columns that have no alias.

use std::collections::HashMap;

use datafusion::sql::sqlparser::ast::{
    AccessExpr, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, SelectItem, Subscript, Value,
};

use crate::query::fold;

/// How each folded name is spelled.
pub(super) type Spellings = HashMap<String, String>;

/// Gives each item a name that no other has. DataFusion needs that, and Spark does not.
pub(super) fn name_items(items: &mut [SelectItem], spellings: &mut Spellings) {
    // The whole references of each name, or `None` where that is an alias.
    let mut taken: HashMap<String, Vec<Option<String>>> = HashMap::new();
    for (position, item) in items.iter_mut().enumerate() {
        let (expr, name, reference) = match item {
            SelectItem::ExprWithAlias { expr, alias } => (&*expr, alias.value.clone(), None),
            SelectItem::UnnamedExpr(expr @ Expr::CompoundIdentifier(_)) => {
                (&*expr, name_of(expr, true), Some(fold(&expr.to_string())))
            }
            SelectItem::UnnamedExpr(expr) => (&*expr, name_of(expr, true), None),
            _ => continue,
        };
        let others = taken.entry(fold(&name)).or_default();
        let is_repeated =
            others.iter().any(|other| other.is_none() || reference.is_none() || *other == reference);
        others.push(reference);
        let alias = if is_repeated { format!("{name}:{position}") } else { name.clone() };
        spellings.entry(fold(&alias)).or_insert(name);
        if is_repeated || !matches!(expr, Expr::Identifier(_) | Expr::CompoundIdentifier(_)) {
            *item = SelectItem::ExprWithAlias {
                expr: expr.clone(),
                alias: match item {
                    SelectItem::ExprWithAlias { alias, .. } if !is_repeated => alias.clone(),
                    _ => Ident::with_quote('`', alias),
                },
            };
        }
    }
}

pub(super) fn name_of(expr: &Expr, is_whole: bool) -> String {
    let inner = |expr: &Expr| name_of(expr, false);
    match expr {
        Expr::Identifier(name) => name.value.clone(),
        Expr::CompoundIdentifier(parts) => parts.last().map(|name| name.value.clone()).unwrap_or_default(),
        Expr::CompoundFieldAccess { root, access_chain } => {
            access_chain.iter().fold(inner(root), |name, step| match step {
                AccessExpr::Dot(member) if is_whole => inner(member),
                AccessExpr::Dot(member) => format!("{name}.{}", inner(member)),
                AccessExpr::Subscript(Subscript::Index { index }) => format!("{name}[{}]", inner(index)),
                AccessExpr::Subscript(slice) => format!("{name}[{slice}]"),
            })
        }
        Expr::Nested(expr) => name_of(expr, is_whole),
        Expr::Cast { expr, .. }
            if is_whole && matches!(**expr, Expr::Identifier(_) | Expr::CompoundIdentifier(_)) =>
        {
            inner(expr)
        }
        Expr::Cast { expr, data_type, .. } => {
            format!("CAST({} AS {})", inner(expr), data_type.to_string().to_uppercase())
        }
        Expr::Value(value) => match &value.value {
            Value::SingleQuotedString(text) => text.clone(),
            Value::Number(number, _) if number.contains(['e', 'E']) => {
                number.parse::<f64>().map_or_else(|_| number.clone(), |number| format!("{number:?}"))
            }
            other => other.to_string(),
        },
        Expr::BinaryOp { left, op, right } => format!("({} {op} {})", inner(left), inner(right)),
        Expr::UnaryOp { op, expr } if matches!(**expr, Expr::Value(_)) => format!("{op}{}", inner(expr)),
        Expr::UnaryOp { op, expr } => format!("({op} {})", inner(expr)),
        Expr::IsNull(expr) => format!("({} IS NULL)", inner(expr)),
        Expr::IsNotNull(expr) => format!("({} IS NOT NULL)", inner(expr)),
        Expr::Subquery(_) => "scalarsubquery()".to_owned(),
        Expr::Function(call) => match (&*fold(&call.name.to_string().replace('`', "")), &call.args) {
            (name @ ("explode" | "window"), _) if is_whole => {
                if name == "window" { name } else { "col" }.to_owned()
            }
            (name, FunctionArguments::List(list)) => {
                let argument = |argument: &FunctionArg| match argument {
                    FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => inner(expr),
                    FunctionArg::Unnamed(FunctionArgExpr::Wildcard) => "1".to_owned(),
                    other => other.to_string(),
                };
                let distinct =
                    list.duplicate_treatment.map(|treatment| format!("{treatment} ")).unwrap_or_default();
                let over = call
                    .over
                    .as_ref()
                    .map(|window| format!(" OVER {window}").replace('`', ""))
                    .unwrap_or_default();
                format!(
                    "{name}({distinct}{}){over}",
                    list.args.iter().map(argument).collect::<Vec<_>>().join(", ")
                )
            }
            (name, _) => format!("{name}()"),
        },
        other => other.to_string().replace('`', ""),
    }
}
