//! Triangle count.
//!
//! Each edge is turned to point at the end with more neighbours. Then no vertex has more than `sqrt(2 * edges)` outgoing
//! edges, however many it has in all, and each triangle is found once: at the edge whose ends both point at its third
//! corner.

use std::sync::Arc;

use firesteel::{Data, HashPartitioner, Rdd};

use crate::layout::{Structure, Topology, View};
use crate::messages::append;
use crate::{Direction, Edge, Fields, Graph, VertexId, for_caller};

impl<V: Data, E: Data> Graph<V, E> {
    /// Gives each vertex the number of triangles that it is a corner of. Direction, loops and repeated edges are ignored.
    #[track_caller]
    pub fn triangle_count(&self) -> Graph<u64, E> {
        for_caller(|| {
            self.outer_join_vertices(&corners(&self.structure), |_, _, count| count.copied().unwrap_or(0))
                .cache()
        })
    }
}

/// With one edge for each pair of neighbours.
fn simplified(structure: &Structure) -> Arc<Structure> {
    let pairs = structure.topology.flat_map(|topology| {
        let mut last = 0;
        (0..topology.targets.len()).filter_map(move |edge| {
            let (src, dst) = topology.edge_at(edge, &mut last);
            let (a, b) = (topology.id(src), topology.id(dst));
            // By the higher id, since the best connected vertices tend to have low ones.
            (a != b).then_some((a.max(b), a.min(b)))
        })
    });
    let edges = pairs.partition_by(structure.homes()).map_partitions(|pairs| {
        let mut pairs: Vec<_> = pairs.collect();
        pairs.sort_unstable();
        pairs.dedup();
        pairs.into_iter().map(|(src, dst)| Edge::new(src, dst, ()))
    });
    Structure::build(&edges, None, structure.partitions).0
}

fn corners(structure: &Structure) -> Rdd<(VertexId, u64)> {
    let simple = simplified(structure);
    let degrees = simple.view(&simple.degrees(Direction::Either), Fields::All);
    let point = |(): &(), topology: &Topology, degrees: &Arc<View<Option<u64>>>| {
        let ranks: Vec<_> =
            (0..).zip(&topology.ids).map(|(end, &id)| (degrees.get(end).unwrap_or(0), id)).collect();
        let mut ahead = vec![Vec::new(); ranks.len()];
        topology.edges().for_each(|(a, b)| {
            let (from, to) = if ranks[a as usize] < ranks[b as usize] { (a, b) } else { (b, a) };
            ahead[from as usize].push(ranks[to as usize].1);
        });
        ahead.into_iter().map(|ids| (!ids.is_empty()).then_some(ids)).collect()
    };
    let ahead = simple.gather(&degrees, (), point, |(), a, b| append(a, b)).map(|lists| {
        let sorted = |list: Option<Vec<VertexId>>| {
            let mut list = list.unwrap_or_default();
            list.sort_unstable();
            list
        };
        Arc::new(Arc::unwrap_or_clone(lists).into_iter().map(sorted).collect::<Vec<_>>())
    });
    let counts = simple.topology.zip_partitions(&simple.view(&ahead, Fields::All), |topology, ahead| {
        let (topology, ahead) = (topology.single(), ahead.single());
        let mut counts = indexmap::IndexMap::<VertexId, u64, foldhash::fast::RandomState>::default();
        let mut count = |id, triangles| *counts.entry(id).or_default() += triangles;
        topology.edges().for_each(|(a, b)| {
            let mut triangles = 0;
            common(ahead.get(a), ahead.get(b), |third| {
                triangles += 1;
                count(third, 1);
            });
            if triangles > 0 {
                [a, b].into_iter().for_each(|end| count(topology.id(end), triangles));
            }
        });
        counts
    });
    counts.reduce_by_key(|a, b| a + b).with_partitioner(HashPartitioner::new(structure.partitions))
}

/// Both are in order.
#[inline]
fn common(left: &[VertexId], right: &[VertexId], mut found: impl FnMut(VertexId)) {
    let (mut l, mut r) = (0, 0);
    while let (Some(&a), Some(&b)) = (left.get(l), right.get(r)) {
        if a == b {
            found(a);
        }
        (l, r) = (l + usize::from(a <= b), r + usize::from(b <= a));
    }
}
