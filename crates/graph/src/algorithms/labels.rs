//! Label propagation.

use std::cmp::Reverse;

use firesteel::{Data, Result};

use crate::messages::append;
use crate::{Graph, Pregel, VertexId, for_caller};

impl<V: Data, E: Data> Graph<V, E> {
    /// Finds communities. Each vertex starts with its id as its label, and in each round takes the one that is most
    /// frequent at the other ends of its edges; of equally frequent ones, the lowest. It need not settle.
    #[track_caller]
    pub fn label_propagation(&self, rounds: u32) -> Result<Graph<VertexId, E>> {
        for_caller(|| {
            self.map_vertices(|id, _| id).pregel(
                Pregel::new().with_max_rounds(rounds),
                |_, label, mut around: Vec<VertexId>| {
                    around.sort_unstable();
                    let most = around.chunk_by(|a, b| a == b).min_by_key(|same| Reverse(same.len()));
                    *label = most.map_or(*label, |same| same[0]);
                },
                |edge| {
                    edge.send_to_src(vec![*edge.dst_value()]);
                    edge.send_to_dst(vec![*edge.src_value()]);
                },
                append,
            )
        })
    }
}
