//! Connected components.

use std::sync::Arc;

use firesteel::{Data, Result};

use crate::layout::{Topology, View, kept};
use crate::pregel::{Rounds, iterate};
use crate::{Graph, VertexId, for_caller};

/// # Algorithms
impl<V: Data, E: Data> Graph<V, E> {
    /// Gives each vertex the lowest id that it is connected to, whatever the direction of the edges.
    ///
    /// In each round a label crosses all that is connected within one partition, so few rounds are needed even where
    /// paths are long.
    #[track_caller]
    pub fn connected_components(&self) -> Result<Graph<VertexId, E>> {
        for_caller(|| {
            let (structure, start) = (&*self.structure, self.map_vertices(|id, _| id));
            let roots = kept(&structure.topology.map(|topology| Arc::new(roots(&topology))));
            let lower = |(): &(), _, label: &mut VertexId, lowest| {
                *label = lowest;
                true
            };
            let send =
                |(): &(), _: &Topology, roots: &Arc<Vec<u32>>, view: &View<VertexId>, _| spread(roots, view);
            let labels = iterate(
                (structure, &roots, &start.vertex_values),
                Rounds::default(),
                (),
                lower,
                send,
                |(), a, b| a.min(b),
            );
            roots.unpersist();
            Ok(self.with_vertex_values(labels?))
        })
    }
}

/// For each end, one that stands for all that it is connected to within the partition.
fn roots(topology: &Topology) -> Vec<u32> {
    let mut parents: Vec<u32> = (0..topology.ids.len() as u32).collect();
    let find = |parents: &mut [u32], mut at: u32| {
        while parents[at as usize] != at {
            parents[at as usize] = parents[parents[at as usize] as usize];
            at = parents[at as usize];
        }
        at
    };
    topology.edges().for_each(|(src, dst)| {
        let (a, b) = (find(&mut parents, src), find(&mut parents, dst));
        parents[a.max(b) as usize] = a.min(b);
    });
    // A parent comes before its children.
    (0..parents.len()).for_each(|at| parents[at] = parents[parents[at] as usize]);
    parents
}

fn spread(roots: &[u32], view: &View<VertexId>) -> Vec<Option<VertexId>> {
    let mut lowest = vec![VertexId::MAX; roots.len()];
    (0..)
        .zip(roots)
        .for_each(|(end, &root)| lowest[root as usize] = lowest[root as usize].min(*view.get(end)));
    (0..)
        .zip(roots)
        .map(|(end, &root)| Some(lowest[root as usize]).filter(|label| label < view.get(end)))
        .collect()
}
