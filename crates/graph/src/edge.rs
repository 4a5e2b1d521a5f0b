//! Edges, as records.

use serde::{Deserialize, Serialize};

/// What names a vertex.
pub type VertexId = i64;

/// A directed edge. A graph may have loops, and several edges between the same vertices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Edge<E> {
    /// The vertex that it leaves.
    pub src: VertexId,
    /// The vertex that it reaches.
    pub dst: VertexId,
    /// Its own value.
    pub value: E,
}

impl<E> Edge<E> {
    /// An edge from `src` to `dst`.
    pub fn new(src: VertexId, dst: VertexId, value: E) -> Self {
        Self { src, dst, value }
    }
}

/// An edge with the values of both its ends. Closures get a `Triplet<&V, &E>`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Triplet<V, E> {
    /// The vertex that it leaves.
    pub src: VertexId,
    /// The vertex that it reaches.
    pub dst: VertexId,
    /// The value of `src`.
    pub src_value: V,
    /// The value of `dst`.
    pub dst_value: V,
    /// The edge's own value.
    pub value: E,
}

/// Which of a vertex's edges are meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Direction {
    /// Those that leave it.
    Out,
    /// Those that reach it.
    In,
    /// All of them.
    Either,
    /// In [`Pregel`](crate::Pregel), those whose other end is active too. Elsewhere it means [`Either`](Self::Either).
    Both,
}
