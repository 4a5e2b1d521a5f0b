//! The graph type: making one, and looking at it.

mod reshape;
mod values;

use std::fmt;
use std::sync::Arc;

use firesteel::{Context, Data, Rdd, Result};

use crate::layout::{Column, Structure, Topology, View, kept};
use crate::{Edge, Fields, PartitionStrategy, Triplet, VertexId, VertexRdd, for_caller};

/// A directed graph whose vertices have values of type `V`, and whose edges have values of type `E`.
///
/// Operations are lazy, take closures that capture nothing, and give a new graph, as those of [`Rdd`] do. A graph's
/// structure is cached, and shared by all that are made from it by changing values. Values that a closure computes are
/// cached only by [`cache`](Self::cache).
#[must_use = "a graph is lazy: nothing runs until an action is called on it"]
pub struct Graph<V, E> {
    pub(crate) structure: Arc<Structure>,
    pub(crate) vertex_values: Column<V>,
    pub(crate) edge_values: Column<E>,
    strategy: Option<PartitionStrategy>,
}

impl<V, E> Clone for Graph<V, E> {
    fn clone(&self) -> Self {
        self.with_values(self.vertex_values.clone(), self.edge_values.clone())
    }
}

impl<V, E> fmt::Debug for Graph<V, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Graph").field("partitions", &self.structure.partitions).finish_non_exhaustive()
    }
}

impl<V, E> Graph<V, E> {
    pub(crate) fn with_values<U, F>(&self, vertex_values: Column<U>, edge_values: Column<F>) -> Graph<U, F> {
        Graph { structure: self.structure.clone(), vertex_values, edge_values, strategy: self.strategy }
    }

    pub(crate) fn with_vertex_values<U>(&self, vertex_values: Column<U>) -> Graph<U, E> {
        self.with_values(vertex_values, self.edge_values.clone())
    }
}

/// An edge partition with all that its triplets need.
pub(crate) type Joined<V, E> = (Arc<Topology>, (Arc<Vec<E>>, Arc<View<V>>));

impl<V: Data, E: Data> Graph<V, E> {
    /// A graph of these vertices and edges. The end of an edge that is not among the vertices gets `default`, and of a
    /// vertex that is listed twice the last counts.
    ///
    /// The edges stay in their partitions. It can fail, since those are counted now.
    #[track_caller]
    pub fn new(vertices: &Rdd<(VertexId, V)>, edges: &Rdd<Edge<E>>, default: V) -> Result<Self> {
        for_caller(|| {
            let (edges, partitions) = counted(edges)?;
            let graph = Graph::<Option<V>, E>::assemble(vertices, &edges, partitions, None);
            Ok(graph
                .map_vertices_with(default, |default, _, value| value.as_ref().unwrap_or(default).clone())
                .cache())
        })
    }

    /// A graph of the edges and their ends, each with the value `default`.
    #[track_caller]
    pub fn from_edges(edges: &Rdd<Edge<E>>, default: V) -> Result<Self> {
        for_caller(|| {
            let (edges, partitions) = counted(edges)?;
            Ok(Self::of_edges(&edges, partitions, default))
        })
    }

    pub(crate) fn of_edges(edges: &Rdd<Edge<E>>, partitions: usize, default: V) -> Self {
        let (structure, edge_values) = Structure::build(edges, None, partitions);
        let vertex_values = structure
            .index
            .map_with(default, |default, index| Arc::new(vec![default.clone(); index.ids.len()]));
        Self { structure, vertex_values, edge_values, strategy: None }
    }

    /// The application that it belongs to.
    pub fn context(&self) -> &Context {
        self.structure.index.context()
    }

    /// The number of partitions that its edges are in, and its vertices too.
    pub fn num_partitions(&self) -> usize {
        self.structure.partitions
    }

    /// Keeps its values in memory, or on disk if they do not fit, for as long as it or a graph made from it is in use.
    pub fn cache(&self) -> Self {
        self.with_values(kept(&self.vertex_values), kept(&self.edge_values))
    }

    /// Each vertex with its value.
    #[track_caller]
    pub fn vertices(&self) -> VertexRdd<V> {
        for_caller(|| {
            VertexRdd::new(
                &self.structure,
                self.structure.map(&self.vertex_values, (), |(), _, value| Some(value.clone())),
            )
        })
    }

    /// Each edge with its value.
    #[track_caller]
    pub fn edges(&self) -> Rdd<Edge<E>> {
        self.structure.topology.zip_partitions(&self.edge_values, |topology, values| {
            let (topology, values, mut last) = (topology.single(), values.single(), 0);
            (0..values.len()).map(move |edge| {
                let (src, dst) = topology.edge_at(edge, &mut last);
                Edge::new(topology.id(src), topology.id(dst), values[edge].clone())
            })
        })
    }

    /// Each edge with the values of its ends.
    #[track_caller]
    pub fn triplets(&self) -> Rdd<Triplet<V, E>> {
        for_caller(|| {
            self.joined().flat_map(|(topology, (values, view))| {
                let mut last = 0;
                (0..values.len()).map(move |edge| {
                    let Triplet { src, dst, src_value, dst_value, value } =
                        triplet(&topology, &view, topology.edge_at(edge, &mut last), &values[edge]);
                    Triplet {
                        src,
                        dst,
                        src_value: src_value.clone(),
                        dst_value: dst_value.clone(),
                        value: value.clone(),
                    }
                })
            })
        })
    }

    /// How many vertices it has.
    #[track_caller]
    pub fn num_vertices(&self) -> Result<u64> {
        self.structure.index.map(|index| index.ids.len() as u64).sum()
    }

    /// How many edges it has.
    #[track_caller]
    pub fn num_edges(&self) -> Result<u64> {
        self.structure.topology.map(|topology| topology.targets.len() as u64).sum()
    }

    pub(crate) fn joined(&self) -> Rdd<Joined<V, E>> {
        self.structure
            .topology
            .zip(&self.edge_values.zip(&self.structure.view(&self.vertex_values, Fields::All)))
    }
}

impl<V: Data, E: Data> Graph<Option<V>, E> {
    /// `edges` has so many `partitions`.
    fn assemble(
        vertices: &Rdd<(VertexId, V)>,
        edges: &Rdd<Edge<E>>,
        partitions: usize,
        strategy: Option<PartitionStrategy>,
    ) -> Self {
        let vertices = vertices.partition_by(firesteel::HashPartitioner::new(partitions));
        let (structure, edge_values) = Structure::build(edges, Some(&vertices.keys()), partitions);
        Self { vertex_values: structure.align(&vertices), structure, edge_values, strategy }
    }
}

#[inline]
pub(crate) fn triplet<'a, V, E>(
    topology: &Topology,
    view: &'a View<V>,
    (src, dst): (u32, u32),
    value: &'a E,
) -> Triplet<&'a V, &'a E> {
    Triplet {
        src: topology.id(src),
        dst: topology.id(dst),
        src_value: view.get(src),
        dst_value: view.get(dst),
        value,
    }
}

/// In one partition at least.
fn counted<E: Data>(edges: &Rdd<Edge<E>>) -> Result<(Rdd<Edge<E>>, usize)> {
    Ok(match edges.num_partitions()? {
        0 => (edges.context().empty().with_partitions(1), 1),
        partitions => (edges.clone(), partitions),
    })
}
