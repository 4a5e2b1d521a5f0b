//! Which partition an edge goes to.

use firesteel::{HashPartitioner, Partitioner};
use serde::{Deserialize, Serialize};

use crate::VertexId;

/// A way to divide the edges. A vertex's value is copied to every partition that has one of its edges, so the fewer
/// those are, the less each round sends. Each keeps edges with the same source and destination together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum PartitionStrategy {
    /// By both ends.
    RandomVertexCut,
    /// By both ends, whatever the direction.
    CanonicalRandomVertexCut,
    /// By source, so that a vertex's outgoing edges are together.
    EdgePartition1D,
    /// On a grid, with the source choosing the column and the destination the row. Of `n` partitions, a vertex is
    /// in at most `2 * ceil(sqrt(n))`, whatever its degree. This is the one for a large cluster.
    EdgePartition2D,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Cut {
    pub(crate) strategy: PartitionStrategy,
    pub(crate) partitions: usize,
}

fn spread(key: impl std::hash::Hash, count: usize) -> usize {
    HashPartitioner::new(count).partition(&key)
}

impl Partitioner<(VertexId, VertexId)> for Cut {
    fn partitions(&self) -> usize {
        self.partitions
    }

    #[inline]
    fn partition(&self, &(src, dst): &(VertexId, VertexId)) -> usize {
        let count = self.partitions;
        match self.strategy {
            PartitionStrategy::RandomVertexCut => spread((src, dst), count),
            PartitionStrategy::CanonicalRandomVertexCut => spread((src.min(dst), src.max(dst)), count),
            PartitionStrategy::EdgePartition1D => spread(src, count),
            PartitionStrategy::EdgePartition2D => {
                // The last column may be shorter, and gets fewer sources in proportion.
                let rows = count.div_ceil(count.isqrt());
                let first = spread(src, count) / rows * rows;
                first + spread((dst, 1u8), rows.min(count - first))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn the_grid_is_even_and_bounds_the_copies_of_a_vertex() {
        for partitions in (1..40).chain([100, 1000]) {
            let (cut, mut sizes) =
                (Cut { strategy: PartitionStrategy::EdgePartition2D, partitions }, vec![0; partitions]);
            let mut random = fastrand::Rng::with_seed(1);
            (0..200 * partitions)
                .for_each(|_| sizes[cut.partition(&(random.i64(..), random.i64(0..1_000_000)))] += 1);
            assert!(sizes.iter().all(|size| (140..270).contains(size)), "{sizes:?}");
            let copies: HashSet<_> = (0..3000)
                .flat_map(|other| [(7, other), (other, 7)])
                .map(|edge| cut.partition(&edge))
                .collect();
            assert!(copies.len() as f64 <= 2.0 * (partitions as f64).sqrt().ceil(), "{partitions}");
        }
    }
}
