//! The edges of one partition: four bytes for each, and a few more for each end.

use std::ops::Range;

use firesteel::{HashPartitioner, Partitioner, Result};
use serde::{Deserialize, Serialize};

use super::position;
use crate::messages::{DST, SRC};
use crate::{Edge, VertexId};

/// Ids that span no more than this many times the edges are numbered through an array, not a hash table.
const DENSE_SPAN: u64 = 4;

#[derive(Serialize, Deserialize)]
pub(crate) struct Topology {
    /// The ends, by their local numbers.
    pub(crate) ids: Vec<VertexId>,
    /// Where in `ids` each home partition's begin, and where the last ends.
    pub(super) homes: Vec<u32>,
    /// The same for each local source in `targets`. Its edges are in the order in which they came.
    starts: Vec<u32>,
    pub(crate) targets: Vec<u32>,
}

/// Ids in order, each with whether it is a source, a destination or both.
pub(super) type Ends = (Vec<VertexId>, Vec<u8>);

impl Topology {
    /// With the edges' values, in the order of `targets`.
    pub(super) fn build<E>(
        edges: impl Iterator<Item = Edge<E>>,
        partitions: usize,
    ) -> Result<(Self, Vec<E>)> {
        let (ends, values): (Vec<_>, Vec<_>) = edges.map(|edge| ([edge.src, edge.dst], edge.value)).unzip();
        let (topology, order) = Self::of_ends(ends, partitions, size_of::<E>() > 0)?;
        if size_of::<E>() == 0 {
            return Ok((topology, values));
        }
        let mut values: Vec<_> = values.into_iter().map(Some).collect();
        Ok((topology, order.into_iter().filter_map(|edge| values[edge as usize].take()).collect()))
    }

    /// Also gives where each edge was, if that is wanted.
    fn of_ends(ends: Vec<[VertexId; 2]>, partitions: usize, wants_order: bool) -> Result<(Self, Vec<u32>)> {
        position(2 * ends.len(), "ends of edges")?;
        let (sorted, mut ends, mut locals) = number(ends);
        let homes_of: Vec<_> =
            sorted.iter().map(|(id, _)| HashPartitioner::new(partitions).partition(id) as u32).collect();
        let homes = offsets(homes_of.iter().copied(), partitions);
        let (mut ids, mut next) = (vec![0; sorted.len()], homes.clone());
        for ((id, number), home) in sorted.into_iter().zip(homes_of) {
            let local = &mut next[home as usize];
            (ids[*local as usize], locals[number as usize]) = (id, *local);
            *local += 1;
        }
        ends.as_flattened_mut().iter_mut().for_each(|end| *end = locals[*end as usize]);

        let starts = offsets(ends.iter().map(|[src, _]| *src), ids.len());
        let (mut next, mut targets) = (starts.clone(), vec![0; ends.len()]);
        let mut order = vec![0; if wants_order { ends.len() } else { 0 }];
        for (edge, [src, dst]) in (0..).zip(ends) {
            let at = next[src as usize] as usize;
            (targets[at], next[src as usize]) = (dst, at as u32 + 1);
            order.get_mut(at).into_iter().for_each(|place| *place = edge);
        }
        Ok((Self { ids, homes, starts, targets }, order))
    }

    /// Each local source, with the positions of its edges.
    #[inline]
    pub(crate) fn sources(&self) -> impl Iterator<Item = (u32, Range<usize>)> {
        (0..).zip(self.starts.windows(2).map(|pair| pair[0] as usize..pair[1] as usize))
    }

    /// Local source and destination, in the order of the edges' values.
    #[inline]
    pub(crate) fn edges(&self) -> impl Iterator<Item = (u32, u32)> {
        self.sources().flat_map(|(src, edges)| self.targets[edges].iter().map(move |&dst| (src, dst)))
    }

    /// [`Self::edges`] by position, for an iterator that owns the topology. `src` is the last one's, or 0.
    #[inline]
    pub(crate) fn edge_at(&self, edge: usize, src: &mut u32) -> (u32, u32) {
        while self.starts[*src as usize + 1] as usize <= edge {
            *src += 1;
        }
        (*src, self.targets[edge])
    }

    #[inline]
    pub(crate) fn id(&self, local: u32) -> VertexId {
        self.ids[local as usize]
    }

    pub(super) fn ends_by_home(&self) -> impl Iterator<Item = Ends> {
        let mut roles: Vec<_> =
            self.sources().map(|(_, edges)| if edges.is_empty() { 0 } else { SRC }).collect();
        self.targets.iter().for_each(|&dst| roles[dst as usize] |= DST);
        let ranges = self.homes.windows(2).map(|pair| pair[0] as usize..pair[1] as usize);
        ranges.map(move |range| (self.ids[range.clone()].to_vec(), roles[range].to_vec()))
    }
}

/// Gives each id a provisional number. Returns the ids in order with their numbers, the edges in numbers, and an array
/// that the numbers can index.
fn number(ends: Vec<[VertexId; 2]>) -> (Vec<(VertexId, u32)>, Vec<[u32; 2]>, Vec<u32>) {
    let (low, high) =
        ends.as_flattened().iter().fold((i64::MAX, i64::MIN), |(low, high), &id| (low.min(id), high.max(id)));
    let span = high.abs_diff(low);
    if span < (DENSE_SPAN * ends.len() as u64).min(u32::MAX.into()) {
        let ends: Vec<_> = ends.iter().map(|pair| pair.map(|id| id.abs_diff(low) as u32)).collect();
        let mut is_present = vec![false; span as usize + 1];
        ends.as_flattened().iter().for_each(|&end| is_present[end as usize] = true);
        let present = (0..).zip(is_present).filter(|&(_, is_present)| is_present);
        return (present.map(|(n, _)| (low + i64::from(n), n)).collect(), ends, vec![0; span as usize + 1]);
    }
    let mut numbers = foldhash::HashMap::<VertexId, u32>::default();
    let mut number = |id| {
        let next = numbers.len() as u32;
        *numbers.entry(id).or_insert(next)
    };
    let ends = ends.iter().map(|pair| pair.map(&mut number)).collect();
    let mut sorted = Vec::from_iter(numbers);
    sorted.sort_unstable_by_key(|&(id, _)| id);
    let room = vec![0; sorted.len()];
    (sorted, ends, room)
}

/// Where each of `count` groups begins once the items are in order, and where the last ends.
fn offsets(groups: impl Iterator<Item = u32>, count: usize) -> Vec<u32> {
    let mut offsets = vec![0; count + 1];
    groups.for_each(|group| offsets[group as usize + 1] += 1);
    (0..count).for_each(|group| offsets[group + 1] += offsets[group]);
    offsets
}
