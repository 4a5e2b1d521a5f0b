//! The algorithms that come with the crate. Each gives the same answers as GraphX's.

mod components;
mod labels;
mod page_rank;
mod paths;
mod triangles;

pub use page_rank::PageRank;
