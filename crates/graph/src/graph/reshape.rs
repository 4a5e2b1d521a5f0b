//! Operations that make a new structure.

use std::sync::Arc;

use firesteel::{Data, Function, Rdd};

use super::triplet;
use crate::strategy::Cut;
use crate::{Edge, Graph, PartitionStrategy, Triplet, VertexId, for_caller};

type ByEnds<E> = Rdd<((VertexId, VertexId), E)>;

fn as_edges<E: Data>(pairs: &ByEnds<E>) -> Rdd<Edge<E>> {
    pairs.map(|((src, dst), value)| Edge::new(src, dst, value))
}

/// # Changing the structure
impl<V: Data, E: Data> Graph<V, E> {
    /// Deals the edges out anew, into so many partitions. Without this they lie as their input did, which is often
    /// good enough on a few machines.
    #[track_caller]
    pub fn partition_by(&self, strategy: PartitionStrategy, partitions: usize) -> Self {
        let cut = Cut { strategy, partitions };
        for_caller(|| {
            Self::rebuilt(
                &self.vertices(),
                &as_edges(&self.by_ends().partition_by(cut)),
                partitions,
                Some(strategy),
            )
        })
    }

    /// The vertices that `vertex` accepts, and the edges between those that `edge` accepts.
    #[track_caller]
    pub fn subgraph(
        &self,
        vertex: impl Fn(VertexId, &V) -> bool + Function,
        edge: impl Fn(Triplet<&V, &E>) -> bool + Function,
    ) -> Self {
        self.subgraph_with((), move |(), id, value| vertex(id, value), move |(), triplet| edge(triplet))
    }

    /// [`subgraph`](Self::subgraph), with a value for the closures.
    #[track_caller]
    pub fn subgraph_with<S: Data>(
        &self,
        value: S,
        vertex: impl Fn(&S, VertexId, &V) -> bool + Function,
        edge: impl Fn(&S, Triplet<&V, &E>) -> bool + Function,
    ) -> Self {
        for_caller(|| {
            let vertices =
                self.vertices().filter_with(value.clone(), move |value, (id, own)| vertex(value, *id, own));
            let edges = self.joined().flat_map_with(value, move |value, (topology, (values, view))| {
                let is_kept: Vec<_> =
                    (0..).zip(&topology.ids).map(|(local, &id)| vertex(value, id, view.get(local))).collect();
                let between = topology
                    .edges()
                    .zip(&*values)
                    .filter(|&((src, dst), _)| is_kept[src as usize] && is_kept[dst as usize]);
                let kept = between
                    .map(|(ends, own)| triplet(&topology, &view, ends, own))
                    .filter(|it| edge(value, *it));
                kept.map(|it| Edge::new(it.src, it.dst, it.value.clone())).collect::<Vec<_>>()
            });
            Self::rebuilt(&vertices, &edges, self.num_partitions(), self.strategy)
        })
    }

    /// Only the vertices and edges that `other` has too, with the values from here.
    #[track_caller]
    pub fn mask<W: Data, F: Data>(&self, other: &Graph<W, F>) -> Self {
        for_caller(|| {
            let cut = self.cut();
            let wanted = other
                .edges()
                .map(|edge| ((edge.src, edge.dst), ()))
                .reduce_by_key(|(), ()| ())
                .with_partitioner(cut);
            let edges = self.by_ends().join(&wanted).with_partitioner(cut).map_values(|(value, ())| value);
            let vertices = self
                .vertices()
                .join(&other.map_vertices(|_, _| ()).vertices())
                .map_values(|(value, ())| value);
            Self::rebuilt(&vertices, &as_edges(&edges), cut.partitions, Some(cut.strategy))
        })
    }

    /// With every edge turned around.
    #[track_caller]
    pub fn reverse(&self) -> Self {
        for_caller(|| {
            let edges = self.edges().map(|edge| Edge::new(edge.dst, edge.src, edge.value));
            Self::rebuilt(&self.vertices(), &edges, self.num_partitions(), self.strategy)
        })
    }

    /// Merges the edges that have the same source and destination, wherever they are.
    #[track_caller]
    pub fn group_edges(&self, merge: impl Fn(E, E) -> E + Function) -> Self {
        for_caller(|| {
            let cut = self.cut();
            let edges = as_edges(&self.by_ends().reduce_by_key(merge).with_partitioner(cut));
            Self::rebuilt(&self.vertices(), &edges, cut.partitions, Some(cut.strategy))
        })
    }

    /// Without the edges from a vertex to itself.
    #[track_caller]
    pub fn remove_self_edges(&self) -> Self {
        for_caller(|| {
            Self::rebuilt(
                &self.vertices(),
                &self.edges().filter(|edge| edge.src != edge.dst),
                self.num_partitions(),
                self.strategy,
            )
        })
    }

    fn by_ends(&self) -> ByEnds<E> {
        self.edges().map(|edge| ((edge.src, edge.dst), edge.value))
    }

    /// For an operation that must bring equal edges together.
    fn cut(&self) -> Cut {
        Cut {
            strategy: self.strategy.unwrap_or(PartitionStrategy::EdgePartition2D),
            partitions: self.num_partitions(),
        }
    }

    /// Every end of an edge is among the `vertices`.
    fn rebuilt(
        vertices: &Rdd<(VertexId, V)>,
        edges: &Rdd<Edge<E>>,
        partitions: usize,
        strategy: Option<PartitionStrategy>,
    ) -> Self {
        let graph = Graph::<Option<V>, E>::assemble(vertices, edges, partitions, strategy);
        let values = graph.vertex_values.try_map(|values| {
            let values: Option<Vec<V>> = Arc::unwrap_or_clone(values).into_iter().collect();
            values
                .map(Arc::new)
                .ok_or("an edge has lost an end, so a closure gave two answers for one vertex")
        });
        graph.with_vertex_values(values).cache()
    }
}
