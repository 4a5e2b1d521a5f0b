//! Spark's SQL, in DataFusion's terms.
//!
//! sqlparser reads a statement. Its tree is then rewritten wherever DataFusion would take the same words to mean something
//! else, and DataFusion plans it.

mod arithmetic;
mod calls;
mod casts;
mod clauses;
mod commands;
mod expansion;
mod members;
mod naming;
mod neighbours;
mod patterns;
mod planning;
mod rewrite;
mod text;
mod time;
mod tokens;
mod using;

use std::sync::Arc;

use datafusion::logical_expr::ScalarUDF;

pub(crate) use self::commands::{Command, CreateTable, Name, parse};
pub(crate) use self::members::Members;
pub(crate) use self::neighbours::window_functions;
pub(crate) use self::planning::{INPUT, Scope, parse_schema, plan};
pub(crate) use self::tokens::{MAX_NESTING, identifier, name_parts, string};

/// Those that rewritten statements call, and those of Spark's that datafusion-spark lacks.
pub(crate) fn functions() -> impl Iterator<Item = Arc<ScalarUDF>> {
    let expansions = [arithmetic::EXPANSIONS, casts::EXPANSIONS, members::EXPANSIONS].concat();
    expansions
        .into_iter()
        .map(expansion::function)
        .chain(patterns::functions())
        .chain(text::functions())
        .chain([time::windows_function(), arithmetic::round_double()])
        .map(Arc::new)
}
