//! Property graphs, cut by vertex over a cluster, in the shape of Spark's GraphX.
//!
//! ```
//! use firesteel::prelude::*;
//! use firesteel_graph::{Edge, Fields, Graph};
//!
//! fn main() -> firesteel::Result<()> {
//!     firesteel::init();
//!     let sc = Context::builder().app_name("followers").build()?;
//!     let ages = sc.parallelize([(1, 28u32), (2, 65), (3, 42)]);
//!     let follows = sc.parallelize([Edge::new(2, 1, ()), Edge::new(3, 1, ()), Edge::new(1, 3, ())]);
//!     let graph = Graph::new(&ages, &follows, 0)?;
//!
//!     let oldest_follower = graph.aggregate_messages(Fields::Src, |edge| edge.send_to_dst(*edge.src_value()), u32::max);
//!     assert_eq!(oldest_follower.sort_by_key().collect()?, [(1, 65), (3, 28)]);
//!     Ok(())
//! }
//! ```
//!
//! Start with [`Graph`].
#![deny(missing_docs)]

mod algorithms;
mod edge;
mod graph;
mod layout;
mod messages;
mod pregel;
mod sources;
mod strategy;
mod vertices;

pub use algorithms::PageRank;
pub use edge::{Direction, Edge, Triplet, VertexId};
pub use graph::Graph;
pub use messages::{EdgeContext, Fields};
pub use pregel::Pregel;
pub use strategy::PartitionStrategy;
pub use vertices::{VertexRdd, VertexValues};

/// Has pages and errors name the caller's line for all that `work` asks for.
#[track_caller]
fn for_caller<R>(work: impl FnOnce() -> R) -> R {
    firesteel::on_behalf_of(std::panic::Location::caller(), work)
}

fn usage(message: impl Into<String>) -> firesteel::Error {
    firesteel::Error::new(firesteel::ErrorKind::Usage, message)
}

#[cfg(doctest)]
#[doc = include_str!("../docs/graphs.md")]
struct Guide;
