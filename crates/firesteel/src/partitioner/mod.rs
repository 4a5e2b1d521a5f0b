//! Which partition a key goes to.

mod planning;
mod range;

use std::hash::Hash;

pub(crate) use planning::{Layout, Partitioning};
pub use range::RangePartitioner;
use serde::{Deserialize, Serialize};

use crate::Data;
use crate::hash::{partition_hash, spread};

/// Assigns keys to partitions.
///
/// Datasets remember their partitioner. Two of the same type that serialize alike are taken to be equal, so a
/// join of datasets with equal partitioners shuffles nothing.
///
/// ```
/// #[derive(Clone, serde::Serialize, serde::Deserialize)]
/// struct Parity;
///
/// impl firesteel::Partitioner<u32> for Parity {
///     fn partitions(&self) -> usize {
///         2
///     }
///     fn partition(&self, key: &u32) -> usize {
///         *key as usize % 2
///     }
/// }
///
/// # let sc = firesteel::Context::builder().build()?;
/// let placed = sc.range(1..5u32).map(|n| (n, ())).partition_by(Parity);
/// assert_eq!(placed.keys().glom().collect()?, [[2, 4], [1, 3]]);
/// # Ok::<(), firesteel::Error>(())
/// ```
pub trait Partitioner<K>: Data {
    /// How many partitions there are.
    fn partitions(&self) -> usize;

    /// A number below [`partitions`](Self::partitions), which depends on nothing but `self` and the key.
    fn partition(&self, key: &K) -> usize;
}

/// Spreads keys evenly, by a hash that is the same in every process. Operations use it unless told otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HashPartitioner {
    partitions: usize,
}

impl HashPartitioner {
    /// Spreads keys over this many partitions.
    pub fn new(partitions: usize) -> Self {
        Self { partitions }
    }
}

impl<K: Hash> Partitioner<K> for HashPartitioner {
    fn partitions(&self) -> usize {
        self.partitions
    }

    #[inline]
    fn partition(&self, key: &K) -> usize {
        spread(partition_hash(key), self.partitions)
    }
}

/// Takes each key for the number of its partition, for data that is addressed to one.
///
/// ```
/// # let sc = firesteel::Context::builder().build()?;
/// let letters = sc.parallelize([(2, 'c'), (0, 'a')]).partition_by(firesteel::DirectPartitioner::new(3));
/// assert_eq!(letters.values().glom().collect()?, [vec!['a'], vec![], vec!['c']]);
/// # Ok::<(), firesteel::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DirectPartitioner {
    partitions: usize,
}

impl DirectPartitioner {
    /// For keys below `partitions`.
    pub fn new(partitions: usize) -> Self {
        Self { partitions }
    }
}

impl Partitioner<usize> for DirectPartitioner {
    fn partitions(&self) -> usize {
        self.partitions
    }

    fn partition(&self, key: &usize) -> usize {
        *key
    }
}
