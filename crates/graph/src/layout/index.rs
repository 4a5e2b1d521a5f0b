//! The vertices of one home partition, and the routes to their edges.

use firesteel::Result;
use serde::{Deserialize, Serialize};

use super::position;
use super::topology::Ends;
use crate::VertexId;

#[derive(Serialize, Deserialize)]
pub(crate) struct Index {
    /// In order.
    pub(crate) ids: Vec<VertexId>,
    /// By edge partition.
    pub(super) routes: Vec<Route>,
}

/// The vertices that one edge partition has of this home, in its own order.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Route {
    /// In `ids`.
    pub(super) places: Vec<u32>,
    pub(super) roles: Vec<u8>,
}

impl Index {
    pub(super) fn build(
        ends: impl Iterator<Item = (u32, Ends)>,
        listed: impl Iterator<Item = VertexId>,
        partitions: usize,
    ) -> Result<Self> {
        let ends: Vec<_> = ends.collect();
        let mut ids: Vec<_> =
            ends.iter().flat_map(|(_, (ids, _))| ids.iter().copied()).chain(listed).collect();
        // The stable sort finds the runs that are in order already.
        ids.sort();
        ids.dedup();
        ids.shrink_to_fit();
        position(ids.len(), "vertices")?;

        let mut routes = vec![Route::default(); partitions];
        for (from, (wanted, roles)) in ends {
            let mut at = 0;
            let place = |id: VertexId| {
                let mut reach = 1;
                while ids.get(at + reach).is_some_and(|&other| other <= id) {
                    (at, reach) = (at + reach, reach * 2);
                }
                at += ids[at..ids.len().min(at + reach)].partition_point(|&other| other < id);
                at as u32
            };
            routes[from as usize] = Route { places: wanted.into_iter().map(place).collect(), roles };
        }
        Ok(Self { ids, routes })
    }
}
