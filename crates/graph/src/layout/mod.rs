//! How a graph lies in memory.
//!
//! Each dataset here has one record for each partition: an array, behind an `Arc`. Edges stay where they are. The ends
//! that an edge partition has are numbered there by their home partition and then by id, and the home keeps the same
//! list as a route. So values go to and fro in that order, with no ids and no look-ups.

mod index;
mod parcel;
mod topology;

use std::sync::Arc;

use firesteel::{Data, DirectPartitioner, Function, HashPartitioner, Rdd, Result, StorageLevel, or_fail};
pub(crate) use index::Index;
use parcel::Parcel;
use serde::{Deserialize, Serialize};
pub(crate) use topology::Topology;

use crate::{Direction, Edge, Fields, VertexId};

/// A value for each vertex of a home partition, or for each edge of an edge partition.
pub(crate) type Column<T> = Rdd<Arc<Vec<T>>>;

pub(crate) fn kept<T: Data>(rdd: &Rdd<T>) -> Rdd<T> {
    rdd.persist(StorageLevel::MEMORY_AND_DISK)
}

/// The values of the ends of an edge partition, as far as they have been sent.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct View<V> {
    pub(crate) values: Vec<Option<V>>,
    /// Sent in the latest round.
    pub(crate) is_active: Vec<bool>,
}

impl<V> View<V> {
    #[inline]
    pub(crate) fn get(&self, local: u32) -> &V {
        match self.values.get(local as usize) {
            Some(Some(value)) => value,
            _ => not_sent(),
        }
    }
}

#[cold]
fn not_sent() -> ! {
    or_fail(Err(crate::usage(
        "a closure reads the value of a vertex that its `Fields` leave out: use `Fields::All`",
    )))
}

/// The shape of a graph, which all graphs that differ only in their values share.
pub(crate) struct Structure {
    pub(crate) partitions: usize,
    pub(crate) topology: Rdd<Arc<Topology>>,
    pub(crate) index: Rdd<Arc<Index>>,
}

impl Structure {
    /// `edges` has so many `partitions`. The vertices are their ends, and the `listed` ones.
    pub(crate) fn build<E: Data>(
        edges: &Rdd<Edge<E>>,
        listed: Option<&Rdd<VertexId>>,
        partitions: usize,
    ) -> (Arc<Self>, Column<E>) {
        let blocks = kept(&edges.try_map_partitions_with(partitions, |partitions, edges| {
            Topology::build(edges, partitions)
                .map(|(topology, values)| [(Arc::new(topology), Arc::new(values))])
        }));
        let topology = blocks.keys();
        let ends = topology.map_partitions(|topology| {
            let from = topology.partition_index() as u32;
            let topology = topology.single();
            (0..)
                .zip(topology.ends_by_home())
                .map(|(home, ends)| (home, (from, ends)))
                .collect::<Vec<(usize, _)>>()
        });
        let none = || edges.context().empty().with_partitions(partitions);
        let index = ends.partition_by(DirectPartitioner::new(partitions)).try_zip_partitions_with(
            partitions,
            &listed.cloned().unwrap_or_else(none),
            |partitions, ends, listed| {
                Index::build(ends.map(|(_, ends)| ends), listed, partitions).map(|it| [Arc::new(it)])
            },
        );
        (Arc::new(Self { partitions, topology, index: kept(&index) }), blocks.values())
    }

    pub(crate) fn homes(&self) -> HashPartitioner {
        HashPartitioner::new(self.partitions)
    }

    /// Makes a column from each vertex's id and its value in `column`.
    pub(crate) fn map<S: Data, V: Data, U: Data>(
        &self,
        column: &Column<V>,
        value: S,
        f: impl Fn(&S, VertexId, &V) -> U + Function,
    ) -> Column<U> {
        self.index.zip_partitions_with(value, column, move |value, index, column| {
            let (index, column) = (index.single(), column.single());
            [Arc::new(index.ids.iter().zip(&*column).map(|(&id, own)| f(&value, id, own)).collect())]
        })
    }

    /// Pairs as a column. Of several for one vertex the last counts, and those for no vertex are dropped.
    pub(crate) fn align<U: Data>(&self, pairs: &Rdd<(VertexId, U)>) -> Column<Option<U>> {
        self.index.zip_partitions(&pairs.partition_by(self.homes()), |index, pairs| {
            let index = index.single();
            let mut column = vec![None; index.ids.len()];
            pairs.for_each(|(id, value)| {
                index
                    .ids
                    .binary_search(&id)
                    .into_iter()
                    .zip([value])
                    .for_each(|(at, value)| column[at] = Some(value))
            });
            [Arc::new(column)]
        })
    }

    /// Sends edges the values that `pick` gives for the `fields` ends, on top of those in `earlier`.
    pub(crate) fn ship<X: Data, V: Data>(
        &self,
        homes: &Rdd<X>,
        fields: Fields,
        earlier: Option<&Rdd<Arc<View<V>>>>,
        pick: impl Fn(&X, usize) -> Option<&V> + Function,
    ) -> Rdd<Arc<View<V>>> {
        let parcels = self.index.zip_partitions_with(fields, homes, move |fields, index, home| {
            let (from, index, home) = (index.partition_index() as u32, index.single(), home.single());
            (0..index.routes.len()).filter_map(move |to| {
                let route = &index.routes[to];
                let needed = route
                    .places
                    .iter()
                    .zip(&route.roles)
                    .map(|(&at, &role)| fields.includes(role).then_some(at));
                Parcel::pack(from, needed.map(|at| pick(&home, at? as usize).cloned()))
                    .map(|parcel| (to, parcel))
            })
        });
        let start = match earlier {
            Some(earlier) => self.topology.zip(&earlier.map(Some)),
            None => self.topology.map(|topology| (topology, None)),
        };
        start.zip_partitions(
            &parcels.partition_by(DirectPartitioner::new(self.partitions)),
            |start, parcels| {
                let (topology, earlier) = start.single();
                let values =
                    earlier.map_or_else(|| vec![None; topology.ids.len()], |view| view.values.clone());
                let mut view = View { values, is_active: vec![false; topology.ids.len()] };
                for (_, parcel) in parcels {
                    let first = topology.homes[parcel.from as usize] as usize;
                    parcel.unpack(|at, value| {
                        (view.values[first + at], view.is_active[first + at]) = (Some(value), true)
                    });
                }
                [Arc::new(view)]
            },
        )
    }

    /// The values of a whole column, for the edges.
    pub(crate) fn view<V: Data>(&self, column: &Column<V>, fields: Fields) -> Rdd<Arc<View<V>>> {
        match fields {
            Fields::None => {
                self.topology.map(|_| Arc::new(View { values: Vec::new(), is_active: Vec::new() }))
            }
            _ => self.ship(column, fields, None, |column, at| column.get(at)),
        }
    }

    /// Has `scatter` make a message, or none, for each end of each edge partition, and merges them at the ends' homes.
    pub(crate) fn gather<X: Data, S: Data, M: Data>(
        &self,
        beside: &Rdd<X>,
        value: S,
        scatter: impl Fn(&S, &Topology, &X) -> Vec<Option<M>> + Function,
        merge: impl Fn(&S, M, M) -> M + Function,
    ) -> Column<Option<M>> {
        let parcels =
            self.topology.zip_partitions_with(value.clone(), beside, move |value, topology, beside| {
                let (from, topology) = (topology.partition_index() as u32, topology.single());
                let mut messages = scatter(&value, &topology, &beside.single()).into_iter();
                (0..topology.homes.len() - 1).filter_map(move |home| {
                    let count = topology.homes[home + 1] - topology.homes[home];
                    Parcel::pack(from, messages.by_ref().take(count as usize)).map(|parcel| (home, parcel))
                })
            });
        self.index.zip_partitions_with(
            value,
            &parcels.partition_by(DirectPartitioner::new(self.partitions)),
            move |value, index, parcels| {
                let index = index.single();
                let mut inbox = vec![None; index.ids.len()];
                for (_, parcel) in parcels {
                    let places = &index.routes[parcel.from as usize].places;
                    parcel.unpack(|at, message| {
                        add(&mut inbox[places[at] as usize], message, |a, b| merge(&value, a, b))
                    });
                }
                [Arc::new(inbox)]
            },
        )
    }

    pub(crate) fn degrees(&self, direction: Direction) -> Column<Option<u64>> {
        let count = |&direction: &Direction, topology: &Topology, _: &_| {
            let mut counts: Vec<_> = topology
                .sources()
                .map(|(_, out)| if direction == Direction::In { 0 } else { out.len() as u32 })
                .collect();
            if direction != Direction::Out {
                topology.targets.iter().for_each(|&dst| counts[dst as usize] += 1);
            }
            counts.into_iter().map(|count| (count > 0).then_some(u64::from(count))).collect()
        };
        self.gather(&self.topology, direction, count, |_, a, b| a + b)
    }
}

#[inline(always)]
pub(crate) fn add<M>(slot: &mut Option<M>, message: M, merge: impl FnOnce(M, M) -> M) {
    *slot = Some(match slot.take() {
        Some(earlier) => merge(earlier, message),
        None => message,
    });
}

/// Positions in a partition are 32 bits.
fn position(count: usize, what: &str) -> Result<u32> {
    u32::try_from(count)
        .map_err(|_| crate::usage(format!("a partition has over 2^32 {what}: use more partitions")))
}
