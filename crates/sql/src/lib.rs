//! SQL and DataFrames on Firesteel. DataFusion plans each query and runs its operators; the engine runs its stages.
//!
//! ```
//! use firesteel::prelude::*;
//! use firesteel_sql::Session;
//!
//! fn main() -> firesteel::Result<()> {
//!     firesteel::init();
//!     let sc = Context::builder().app_name("word lengths").build()?;
//!     let session = Session::new(&sc);
//!
//!     let words = sc.parallelize(["to", "be", "or", "not"].map(String::from));
//!     session.create_data_frame(&words).create_temp_view("words")?;
//!     let lengths = session.sql("SELECT length(value) AS n, count(*) FROM words GROUP BY n ORDER BY n")?;
//!     assert_eq!(lengths.collect::<(u32, u64)>()?, [(2, 3), (3, 1)]);
//!     Ok(())
//! }
//! ```
//!
//! Start with [`Session`], which runs SQL and reads files, and [`DataFrame`], which transforms rows.
#![deny(missing_docs)]

mod block;
mod catalog;
mod column;
mod dialect;
mod engine;
mod error;
mod files;
mod frame;
pub mod functions;
mod leaf;
mod print;
mod query;
mod records;
mod session;
mod settings;
mod stages;
mod tables;
mod task;
mod types;
mod udf;

pub use column::{Column, Condition, Operand, Window, col, expr, lit};
pub use files::{TableInput, TableOutput};
pub use frame::{DataFrame, Grouped, JoinKind};
pub use print::Layout;
pub use session::Session;
pub use udf::ScalarFunction;

/// Has pages and errors name the caller's line for all that `work` asks for, and gives it stack enough to plan.
#[track_caller]
fn for_caller<R>(work: impl FnOnce() -> error::Fallible<R>) -> firesteel::Result<R> {
    Ok(firesteel::on_behalf_of(std::panic::Location::caller(), || engine::with_stack(work))?)
}

#[cfg(doctest)]
#[doc = include_str!("../docs/sql.md")]
struct Guide;
