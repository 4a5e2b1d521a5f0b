//! What runs inside a task. Records move between operators in batches: one dynamic call per batch, with the
//! user's closure inlined in the loop over it.

mod aggregate;
mod at;
mod panics;
mod records;
mod runs;
mod shuffle;
mod sorter;
mod stream;
mod table;
mod task;
mod transform;

pub(crate) use aggregate::Combiner;
pub(crate) use at::At;
pub use records::Records;
pub(crate) use shuffle::{MapOutput, Router};
pub(crate) use stream::{Batch, Cursor, Out, Stream};
pub(crate) use task::{Env, in_task, run_task};
pub(crate) use transform::{Kernel, transform};
