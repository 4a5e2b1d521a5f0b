//! Sending values along edges, and gathering them at vertices.

use std::cell::Cell;
use std::fmt;

use firesteel::{Data, Function};
use serde::{Deserialize, Serialize};

use crate::layout::{Topology, View, add};
use crate::{Direction, Graph, VertexId, VertexRdd, for_caller};

/// The bits that say what a vertex is to the edges of a partition.
pub(crate) const SRC: u8 = 1;
pub(crate) const DST: u8 = 2;

/// The ends whose values a closure reads. Only those are sent to the edges, and to read another fails the job.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Fields {
    /// Neither.
    None,
    /// The source.
    Src,
    /// The destination.
    Dst,
    /// Both.
    All,
}

impl Fields {
    pub(crate) fn includes(self, roles: u8) -> bool {
        match self {
            Self::None => false,
            Self::Src => roles & SRC != 0,
            Self::Dst => roles & DST != 0,
            Self::All => true,
        }
    }
}

/// One edge, from which messages of type `M` can be sent to its ends.
pub struct EdgeContext<'a, V, E, M> {
    topology: &'a Topology,
    view: &'a View<V>,
    fields: Fields,
    src: u32,
    dst: u32,
    value: &'a E,
    to_src: Cell<Option<M>>,
    to_dst: Cell<Option<M>>,
    /// Only for a second message to the same end, so the call costs the usual case nothing.
    merge: &'a dyn Fn(M, M) -> M,
}

impl<'a, V, E, M> EdgeContext<'a, V, E, M> {
    /// The vertex that it leaves.
    #[inline]
    pub fn src(&self) -> VertexId {
        self.topology.id(self.src)
    }

    /// The vertex that it reaches.
    #[inline]
    pub fn dst(&self) -> VertexId {
        self.topology.id(self.dst)
    }

    /// The value of the source.
    #[inline]
    pub fn src_value(&self) -> &'a V {
        self.end(self.src, SRC)
    }

    /// The value of the destination.
    #[inline]
    pub fn dst_value(&self) -> &'a V {
        self.end(self.dst, DST)
    }

    /// The edge's own value.
    #[inline]
    pub fn value(&self) -> &'a E {
        self.value
    }

    /// Sends a message to the source.
    #[inline]
    pub fn send_to_src(&self, message: M) {
        self.send(&self.to_src, message);
    }

    /// Sends a message to the destination.
    #[inline]
    pub fn send_to_dst(&self, message: M) {
        self.send(&self.to_dst, message);
    }

    /// It may have been sent for another edge, but to rely on that would work only by chance.
    #[inline(always)]
    fn end(&self, local: u32, role: u8) -> &'a V {
        self.view.get(if self.fields.includes(role) { local } else { u32::MAX })
    }

    #[inline(always)]
    fn send(&self, outbox: &Cell<Option<M>>, message: M) {
        let mut waiting = outbox.take();
        add(&mut waiting, message, self.merge);
        outbox.set(waiting);
    }
}

impl<V, E, M> fmt::Debug for EdgeContext<'_, V, E, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EdgeContext")
            .field("src", &self.src())
            .field("dst", &self.dst())
            .finish_non_exhaustive()
    }
}

/// Calls `send` for the edges of a partition: for all, or for those in the `active` direction of the view's active
/// vertices. Gives the merged messages for each end.
#[inline]
pub(crate) fn scatter<V, E, M>(
    (topology, values, view): (&Topology, &[E], &View<V>),
    fields: Fields,
    active: Option<Direction>,
    send: impl Fn(&EdgeContext<'_, V, E, M>),
    merge: impl Fn(M, M) -> M,
) -> Vec<Option<M>> {
    let mut messages: Vec<_> = topology.ids.iter().map(|_| None).collect();
    for (src, edges) in topology.sources() {
        let needs_active_dst = match active.map(|direction| (direction, view.is_active[src as usize])) {
            None | Some((Direction::Out | Direction::Either, true)) => false,
            Some((Direction::Out | Direction::Both, false)) => continue,
            Some(_) => true,
        };
        for (&dst, value) in topology.targets[edges.clone()].iter().zip(&values[edges]) {
            if needs_active_dst && !view.is_active[dst as usize] {
                continue;
            }
            let (to_src, to_dst) = (Cell::new(None), Cell::new(None));
            let edge = EdgeContext { topology, view, fields, src, dst, value, to_src, to_dst, merge: &merge };
            send(&edge);
            if let Some(message) = edge.to_src.into_inner() {
                add(&mut messages[src as usize], message, &merge);
            }
            if let Some(message) = edge.to_dst.into_inner() {
                add(&mut messages[dst as usize], message, &merge);
            }
        }
    }
    messages
}

pub(crate) fn append<T>(mut some: Vec<T>, mut more: Vec<T>) -> Vec<T> {
    some.append(&mut more);
    some
}

/// # Messages
impl<V: Data, E: Data> Graph<V, E> {
    /// Has `send` send messages from each edge to its ends, and gives each vertex that gets any the merger of them.
    /// `merge` must not mind their order.
    #[track_caller]
    pub fn aggregate_messages<M: Data>(
        &self,
        fields: Fields,
        send: impl Fn(&EdgeContext<'_, V, E, M>) + Function,
        merge: impl Fn(M, M) -> M + Function,
    ) -> VertexRdd<M> {
        self.aggregate_messages_with((), fields, move |(), edge| send(edge), move |(), a, b| merge(a, b))
    }

    /// [`aggregate_messages`](Self::aggregate_messages), with a value for the closures.
    #[track_caller]
    pub fn aggregate_messages_with<S: Data, M: Data>(
        &self,
        value: S,
        fields: Fields,
        send: impl Fn(&S, &EdgeContext<'_, V, E, M>) + Function,
        merge: impl Fn(&S, M, M) -> M + Function,
    ) -> VertexRdd<M> {
        for_caller(|| {
            let inbox = self.structure.gather(
                &self.edge_values.zip(&self.structure.view(&self.vertex_values, fields)),
                (value, fields),
                move |(value, fields), topology, (values, view)| {
                    scatter(
                        (topology, values, view),
                        *fields,
                        None,
                        |edge| send(value, edge),
                        |a, b| merge(value, a, b),
                    )
                },
                move |(value, _), a, b| merge(value, a, b),
            );
            VertexRdd::new(&self.structure, inbox)
        })
    }

    /// How many edges reach each vertex that has any.
    #[track_caller]
    pub fn in_degrees(&self) -> VertexRdd<u64> {
        self.count_edges(Direction::In)
    }

    /// How many edges leave each vertex that has any.
    #[track_caller]
    pub fn out_degrees(&self) -> VertexRdd<u64> {
        self.count_edges(Direction::Out)
    }

    /// The sum of the two, for each vertex that has an edge.
    #[track_caller]
    pub fn degrees(&self) -> VertexRdd<u64> {
        self.count_edges(Direction::Either)
    }

    #[track_caller]
    fn count_edges(&self, direction: Direction) -> VertexRdd<u64> {
        for_caller(|| VertexRdd::new(&self.structure, self.structure.degrees(direction)))
    }

    /// For every vertex, the other end of each of its edges in that direction, with its value.
    #[track_caller]
    pub fn collect_neighbors(&self, direction: Direction) -> VertexRdd<Vec<(VertexId, V)>> {
        for_caller(|| {
            let fields = match direction {
                Direction::Out => Fields::Dst,
                Direction::In => Fields::Src,
                Direction::Either | Direction::Both => Fields::All,
            };
            let send = |&direction: &Direction, edge: &EdgeContext<'_, V, E, _>| {
                if direction != Direction::In {
                    edge.send_to_src(vec![(edge.dst(), edge.dst_value().clone())]);
                }
                if direction != Direction::Out {
                    edge.send_to_dst(vec![(edge.src(), edge.src_value().clone())]);
                }
            };
            let lists = self.aggregate_messages_with(direction, fields, send, |_, a, b| append(a, b));
            self.outer_join_vertices(&lists, |_, _, list| list.cloned().unwrap_or_default()).vertices()
        })
    }

    /// [`collect_neighbors`](Self::collect_neighbors), without their values.
    #[track_caller]
    pub fn collect_neighbor_ids(&self, direction: Direction) -> VertexRdd<Vec<VertexId>> {
        for_caller(|| {
            let bare = self.map_vertices(|_, _| ());
            let ids = |_, (): &(), list: Option<&Vec<(VertexId, ())>>| {
                list.into_iter().flatten().map(|&(id, ())| id).collect()
            };
            bare.outer_join_vertices(&bare.collect_neighbors(direction), ids).vertices()
        })
    }
}
