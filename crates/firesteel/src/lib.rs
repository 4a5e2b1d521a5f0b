//! Distributed datasets with Rust closures, on one machine or on a Spark-style standalone cluster.
//!
//! ```
//! use firesteel::prelude::*;
//!
//! fn main() -> firesteel::Result<()> {
//!     firesteel::init(); // in an executor process this runs tasks and never returns
//!     let sc = Context::builder().app_name("remainders").build()?;
//!
//!     let mut sums = sc.parallelize(1..=100u32).map(|n| (n % 2, n)).reduce_by_key(|a, b| a + b).collect()?;
//!     sums.sort();
//!     assert_eq!(sums, [(0, 2550), (1, 2500)]);
//!     Ok(())
//! }
//! ```
//!
//! Start with [`Context`], which makes datasets, and [`Rdd`], which transforms them.
#![deny(missing_docs)]

mod allocator;
mod codec;
mod context;
mod data;
mod driver;
mod error;
mod exec;
mod hash;
mod io;
mod order;
mod partitioner;
mod plan;
mod rdd;
mod shared;
mod ship;
mod side_files;
mod start;
mod text;

pub use allocator::CountingAllocator;
pub use context::{BatchReport, Context, ContextBuilder, JobGroup, Source};
pub use data::{Data, Function, Key};
pub use driver::ShutdownDelay;
pub use error::{Error, ErrorKind, Result};
pub use exec::{Records, TaskContext, Workspace, or_fail};
pub use io::{
    Compression, CsvRow, Files, Input, ListedFile, Output, PartFiles, RecordsOfFile, record_schema,
};
pub use partitioner::{DirectPartitioner, HashPartitioner, Partitioner, RangePartitioner};
pub use plan::on_behalf_of;
pub use rdd::{Histogram, LocalIter, Number, Rdd, Stats, StorageLevel};
pub use shared::{Accumulate, Accumulator, Broadcast};
pub use side_files::side_file;
pub use start::init;
pub use text::{IntoSplit, Text};

/// The names that most jobs use.
pub mod prelude {
    pub use crate::{Context, HashPartitioner, Input, Output, Rdd, StorageLevel, Text};
}

#[cfg(doctest)]
#[doc = include_str!(concat!("../", env!("CARGO_PKG_README")))]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../docs/guide.md")]
struct Guide;

#[cfg(doctest)]
#[doc = include_str!("../docs/files.md")]
struct FilesGuide;
