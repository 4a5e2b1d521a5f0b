//! Shortest paths to landmarks.

use std::collections::BTreeMap;

use firesteel::{Data, Result};

use crate::{Direction, Graph, Pregel, VertexId, for_caller};

type Distances = BTreeMap<VertexId, u32>;

fn shortest(mut known: Distances, other: Distances) -> Distances {
    for (landmark, hops) in other {
        known.entry(landmark).and_modify(|least| *least = hops.min(*least)).or_insert(hops);
    }
    known
}

impl<V: Data, E: Data> Graph<V, E> {
    /// Gives each vertex the number of edges on its shortest path to each landmark that it can reach. For weighted
    /// edges, see the example of [`pregel`](Self::pregel).
    #[track_caller]
    pub fn shortest_paths(
        &self,
        landmarks: impl IntoIterator<Item = VertexId>,
    ) -> Result<Graph<BTreeMap<VertexId, u32>, E>> {
        for_caller(|| {
            let landmarks: Distances = landmarks.into_iter().map(|id| (id, 0)).collect();
            let start = self.map_vertices_with(landmarks, |all, id, _| {
                all.get(&id).map(|&hops| (id, hops)).into_iter().collect()
            });
            start.pregel(
                Pregel::new().with_active_direction(Direction::In),
                |_, known: &mut Distances, shorter| *known = shortest(std::mem::take(known), shorter),
                |edge| {
                    let through = edge.dst_value().iter().map(|(&landmark, hops)| (landmark, hops + 1));
                    let is_shorter = |(landmark, hops): &(VertexId, u32)| {
                        edge.src_value().get(landmark).is_none_or(|known| hops < known)
                    };
                    let shorter: Distances = through.filter(is_shorter).collect();
                    if !shorter.is_empty() {
                        edge.send_to_src(shorter);
                    }
                },
                shortest,
            )
        })
    }
}
