//! Operations that change values, and keep the structure.

use std::sync::Arc;

use firesteel::{Data, Function};

use super::triplet;
use crate::vertices::aligned;
use crate::{Edge, Graph, Triplet, VertexId, VertexValues, for_caller};

/// # Changing values
impl<V: Data, E: Data> Graph<V, E> {
    /// Gives each vertex a new value.
    #[track_caller]
    pub fn map_vertices<U: Data>(&self, f: impl Fn(VertexId, &V) -> U + Function) -> Graph<U, E> {
        self.map_vertices_with((), move |(), id, value| f(id, value))
    }

    /// [`map_vertices`](Self::map_vertices), with a value for the closure.
    #[track_caller]
    pub fn map_vertices_with<S: Data, U: Data>(
        &self,
        value: S,
        f: impl Fn(&S, VertexId, &V) -> U + Function,
    ) -> Graph<U, E> {
        for_caller(|| self.with_vertex_values(self.structure.map(&self.vertex_values, value, f)))
    }

    /// Gives each edge a new value.
    #[track_caller]
    pub fn map_edges<F: Data>(&self, f: impl Fn(Edge<&E>) -> F + Function) -> Graph<V, F> {
        self.map_edges_with((), move |(), edge| f(edge))
    }

    /// [`map_edges`](Self::map_edges), with a value for the closure.
    #[track_caller]
    pub fn map_edges_with<S: Data, F: Data>(
        &self,
        value: S,
        f: impl Fn(&S, Edge<&E>) -> F + Function,
    ) -> Graph<V, F> {
        let mapped = self.structure.topology.zip_partitions_with(
            value,
            &self.edge_values,
            move |value, topology, old| {
                let (topology, old) = (topology.single(), old.single());
                let edges = topology
                    .edges()
                    .zip(&*old)
                    .map(|((src, dst), own)| Edge::new(topology.id(src), topology.id(dst), own));
                [Arc::new(edges.map(|edge| f(&value, edge)).collect())]
            },
        );
        self.with_values(self.vertex_values.clone(), mapped)
    }

    /// Gives each edge a new value, from its own and those of its ends.
    #[track_caller]
    pub fn map_triplets<F: Data>(&self, f: impl Fn(Triplet<&V, &E>) -> F + Function) -> Graph<V, F> {
        self.map_triplets_with((), move |(), triplet| f(triplet))
    }

    /// [`map_triplets`](Self::map_triplets), with a value for the closure.
    #[track_caller]
    pub fn map_triplets_with<S: Data, F: Data>(
        &self,
        value: S,
        f: impl Fn(&S, Triplet<&V, &E>) -> F + Function,
    ) -> Graph<V, F> {
        for_caller(|| {
            let mapped = self.joined().map_with(value, move |value, (topology, (old, view))| {
                Arc::new(
                    topology
                        .edges()
                        .zip(&*old)
                        .map(|(ends, own)| f(value, triplet(&topology, &view, ends, own)))
                        .collect(),
                )
            });
            self.with_values(self.vertex_values.clone(), mapped)
        })
    }

    /// Gives each vertex a new value, from its own and the one that `other` has for it, if any. Of several there the last
    /// counts.
    ///
    /// ```
    /// # use firesteel_graph::{Edge, Graph};
    /// # let sc = firesteel::Context::builder().build()?;
    /// let graph = Graph::from_edges(&sc.parallelize([Edge::new(1, 2, ()), Edge::new(1, 3, ())]), ())?;
    /// let degrees = graph.outer_join_vertices(&graph.out_degrees(), |_, (), degree| degree.copied().unwrap_or(0));
    /// assert_eq!(degrees.vertices().sort_by_key().collect()?, [(1, 2), (2, 0), (3, 0)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn outer_join_vertices<U: Data, W: Data>(
        &self,
        other: &impl VertexValues<U>,
        f: impl Fn(VertexId, &V, Option<&U>) -> W + Function,
    ) -> Graph<W, E> {
        self.outer_join_vertices_with((), other, move |(), id, own, other| f(id, own, other))
    }

    /// [`outer_join_vertices`](Self::outer_join_vertices), with a value for the closure.
    #[track_caller]
    pub fn outer_join_vertices_with<S: Data, U: Data, W: Data>(
        &self,
        value: S,
        other: &impl VertexValues<U>,
        f: impl Fn(&S, VertexId, &V, Option<&U>) -> W + Function,
    ) -> Graph<W, E> {
        for_caller(|| {
            let both = self.vertex_values.zip(&aligned(other, &self.structure));
            self.with_vertex_values(self.structure.index.zip_partitions_with(
                value,
                &both,
                move |value, index, both| {
                    let (index, (own, other)) = (index.single(), both.single());
                    let all = index.ids.iter().zip(&*own).zip(&*other);
                    [Arc::new(all.map(|((&id, own), other)| f(&value, id, own, other.as_ref())).collect())]
                },
            ))
        })
    }

    /// Changes the vertices that `other` has a value for, and leaves the rest.
    #[track_caller]
    pub fn join_vertices<U: Data>(
        &self,
        other: &impl VertexValues<U>,
        f: impl Fn(VertexId, &V, &U) -> V + Function,
    ) -> Self {
        self.join_vertices_with((), other, move |(), id, own, other| f(id, own, other))
    }

    /// [`join_vertices`](Self::join_vertices), with a value for the closure.
    #[track_caller]
    pub fn join_vertices_with<S: Data, U: Data>(
        &self,
        value: S,
        other: &impl VertexValues<U>,
        f: impl Fn(&S, VertexId, &V, &U) -> V + Function,
    ) -> Self {
        self.outer_join_vertices_with(value, other, move |value, id, own, other| {
            other.map_or_else(|| own.clone(), |other| f(value, id, own, other))
        })
    }
}
