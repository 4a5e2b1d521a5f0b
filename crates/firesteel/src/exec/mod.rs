//! What runs inside a task. Records move between operators in batches: one dynamic call per batch, with the
//! user's closure inlined in the loop over it.

mod aggregate;
mod at;
pub(crate) mod cache;
mod join;
mod merge_join;
mod out;
mod panics;
mod pipe;
mod prefetch;
mod prefix_sort;
mod records;
mod runs;
mod shuffle;
mod sorter;
mod spool;
mod stream;
mod table;
mod task;
mod task_context;
mod transform;
mod workspace;

pub(crate) use aggregate::Combiner;
pub(crate) use at::At;
pub(crate) use join::{JoinKind, Lookup, join};
pub(crate) use out::Out;
pub(crate) use panics::abort_task;
pub(crate) use pipe::Pipe;
pub use records::{Records, or_fail};
pub(crate) use shuffle::{MapOutput, Router, write_pairs};
pub(crate) use sorter::Sorter;
pub(crate) use spool::Spool;
pub(crate) use stream::{Batch, Cursor, Stream};
pub(crate) use task::{Env, in_task, run_task};
pub use task_context::TaskContext;
pub(crate) use transform::{Kernel, each, flatten, transform};
pub use workspace::Workspace;
