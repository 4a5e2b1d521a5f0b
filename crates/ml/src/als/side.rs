//! The users or the items, in blocks with their ratings.
//!
//! A block numbers the ids that it has of the other side by their block and then in order, and that block keeps the same
//! list. So factors travel as plain arrays, once to each block that needs them.

use std::sync::Arc;

use firesteel::{DirectPartitioner, HashPartitioner, Partitioner, Rdd};
use serde::{Deserialize, Serialize};

use super::solver::Solver;
use crate::pipeline::kept;
use crate::{normal, random};

/// One record for each block: its ids' factors, one after another.
pub(super) type Factors = Rdd<Arc<Vec<f32>>>;

#[derive(Serialize, Deserialize)]
struct Block {
    /// In order.
    ids: Vec<i64>,
    /// Where each one's ratings end.
    ends: Vec<usize>,
    /// With the position of the other party in `others`, taken as one list.
    ratings: Vec<(u32, f32)>,
    /// By their block.
    others: Vec<Vec<i64>>,
}

pub(super) struct Side {
    partitions: usize,
    blocks: Rdd<Arc<Block>>,
    /// For each block of the other side, the positions here of the ids that it needs.
    routes: Rdd<Arc<Vec<Vec<u32>>>>,
}

impl Block {
    fn build(ratings: impl Iterator<Item = (i64, (i64, f32))>, partitions: usize) -> Self {
        let mut ratings: Vec<_> = ratings.collect();
        ratings.sort_by_key(|&(id, _)| id);
        let mut places: foldhash::HashMap<i64, u32> =
            ratings.iter().map(|&(_, (other, _))| (other, 0)).collect();
        let mut others = vec![Vec::new(); partitions];
        places.keys().for_each(|&id| others[HashPartitioner::new(partitions).partition(&id)].push(id));
        others.iter_mut().for_each(|ids| ids.sort_unstable());
        places.extend(others.iter().flatten().copied().zip(0..));

        let (mut ids, mut ends) = (Vec::new(), Vec::new());
        for own in ratings.chunk_by(|a, b| a.0 == b.0) {
            ids.push(own[0].0);
            ends.push(ends.last().unwrap_or(&0) + own.len());
        }
        Self {
            ids,
            ends,
            ratings: ratings.iter().map(|(_, (other, rating))| (places[other], *rating)).collect(),
            others,
        }
    }

    fn rows(&self) -> impl Iterator<Item = &[(u32, f32)]> {
        self.ends.iter().scan(0, |start, &end| Some(&self.ratings[std::mem::replace(start, end)..end]))
    }

    /// Its ratings, for the other side.
    fn turned(self: Arc<Self>) -> impl Iterator<Item = (i64, (i64, f32))> {
        let (others, mut row) = (self.others.concat(), 0);
        (0..self.ratings.len()).map(move |at| {
            row += usize::from(at == self.ends[row]);
            let (other, rating) = self.ratings[at];
            (others[other as usize], (self.ids[row], rating))
        })
    }
}

impl Side {
    /// The users and the items. The ratings are read once.
    pub(super) fn both(by_user: &Rdd<(i64, (i64, f32))>, partitions: usize) -> [Self; 2] {
        let blocks = |ratings: &Rdd<_>| {
            let placed = ratings.partition_by(HashPartitioner::new(partitions));
            kept(&placed.map_partitions_with(partitions, |partitions, ratings| {
                [Arc::new(Block::build(ratings, partitions))]
            }))
        };
        let users = blocks(by_user);
        let items = blocks(&users.flat_map(Block::turned));
        [(&users, &items), (&items, &users)].map(|(own, other)| {
            // Each block asks each other once, and a shuffle keeps the order of those that ask.
            let wishes = other
                .flat_map(|block| block.others.clone().into_iter().enumerate())
                .partition_by(DirectPartitioner::new(partitions));
            let routes = own.zip_partitions(&wishes, |block, wishes| {
                let block = block.single();
                let place = |id: i64| block.ids.partition_point(|&own| own < id) as u32;
                [Arc::new(wishes.map(|(_, ids)| ids.into_iter().map(place).collect()).collect())]
            });
            Self { partitions, blocks: own.clone(), routes: kept(&routes) }
        })
    }

    pub(super) fn count(&self) -> firesteel::Result<usize> {
        self.blocks.map(|block| block.ids.len()).sum()
    }

    /// Of length 1, and decided by the seed and the id alone.
    pub(super) fn random_factors(&self, rank: usize, seed: u64) -> Factors {
        self.blocks.map_with((rank, seed), |&(rank, seed), block| {
            let factors = block.ids.iter().flat_map(|id| {
                let mut random = random(seed, id.cast_unsigned());
                let values: Vec<_> = (0..rank).map(|_| normal(&mut random)).collect();
                let length =
                    values.iter().map(|value| value * value).sum::<f64>().sqrt().max(f64::MIN_POSITIVE);
                values.into_iter().map(move |value| (value / length) as f32)
            });
            Arc::new(factors.collect())
        })
    }

    /// This side's best factors, given the other's.
    pub(super) fn solve(&self, other: &Self, given: &Factors, rank: usize, regularization: f64) -> Factors {
        let parcels = other.routes.zip_partitions_with(rank, given, |rank, routes, factors| {
            let (routes, factors) = (routes.single(), factors.single());
            (0..routes.len()).map(move |to| {
                let mut parcel = Vec::with_capacity(routes[to].len() * rank);
                routes[to]
                    .iter()
                    .for_each(|&at| parcel.extend_from_slice(&factors[at as usize * rank..][..rank]));
                (to, parcel)
            })
        });
        let parcels = parcels.partition_by(DirectPartitioner::new(self.partitions));
        self.blocks.try_zip_partitions_with(
            (rank, regularization),
            &parcels,
            |(rank, regularization), block, parcels| {
                let (block, given) =
                    (block.single(), parcels.map(|(_, parcel)| parcel).collect::<Vec<Vec<f32>>>().concat());
                let (mut solver, mut factors) =
                    (Solver::new(rank, regularization), Vec::with_capacity(block.ids.len() * rank));
                block
                    .rows()
                    .try_for_each(|ratings| solver.solve(ratings, &given, &mut factors))
                    .map(|()| [Arc::new(factors)])
            },
        )
    }

    pub(super) fn by_id(&self, factors: &Factors, rank: usize) -> Rdd<(i64, Vec<f32>)> {
        let pairs = self.blocks.zip_partitions_with(rank, factors, |rank, block, factors| {
            let (block, factors) = (block.single(), factors.single());
            (0..block.ids.len()).map(move |at| (block.ids[at], factors[at * rank..][..rank].to_vec()))
        });
        pairs.assume_partitioned_by(HashPartitioner::new(self.partitions))
    }

    pub(super) fn unpersist(&self) {
        self.blocks.unpersist();
        self.routes.unpersist();
    }
}
