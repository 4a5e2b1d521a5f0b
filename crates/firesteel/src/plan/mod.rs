//! From datasets to what executors run.
//!
//! A transformation makes a [`Node`], which cannot fail and does no work. The first action resolves it: lists
//! its files, counts its partitions, decides whether it needs a shuffle. A job is the resolved lineage of
//! one node, and a stage's plan is the part of that between two shuffles.

mod job;
mod keeping;
mod node;
mod op;
mod outline;
mod print;
mod resolved;

pub(crate) use job::{JobPlan, PlanInput, PlanNode, StagePlan};
pub(crate) use keeping::{Checkpoint, Keeping};
pub use node::on_behalf_of;
pub(crate) use node::{Node, Planning, Site};
pub(crate) use op::Op;
pub(crate) use print::lineage_text;
pub(crate) use resolved::{Dependency, Resolved, SourceData};
