//! Partitioning by ranges of keys.

use serde::{Deserialize, Serialize};

use super::Partitioner;
use crate::Data;
use crate::order::compare;

/// Gives each partition one range of keys, in ascending order.
///
/// [`Rdd::range_partitioner`](crate::Rdd::range_partitioner) finds ranges of about equal size by sampling.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RangePartitioner<K> {
    bounds: Vec<K>,
    /// More than the bounds make, if the data had too few distinct keys.
    partitions: usize,
}

impl<K: PartialOrd> RangePartitioner<K> {
    /// Each bound is the largest key of one partition; a last partition takes the keys above them all.
    ///
    /// ```
    /// # use firesteel::{Partitioner, RangePartitioner};
    /// let ages = RangePartitioner::new([17, 64]);
    /// assert_eq!([17, 18, 90].map(|age| ages.partition(&age)), [0, 1, 2]);
    /// ```
    pub fn new(bounds: impl IntoIterator<Item = K>) -> Self {
        let mut bounds: Vec<K> = bounds.into_iter().collect();
        bounds.sort_by(compare);
        Self { partitions: bounds.len() + 1, bounds }
    }

    /// Each sampled key comes with the number of records that it stands for.
    pub(crate) fn from_sample(mut sample: Vec<(K, f64)>, partitions: usize) -> Self {
        sample.sort_by(|a, b| compare(&a.0, &b.0));
        let mut unplaced: f64 = sample.iter().map(|(_, weight)| weight).sum();
        let (mut bounds, mut filled) = (Vec::new(), 0.0);
        let mut sample = sample.into_iter().peekable();
        while bounds.len() + 1 < partitions
            && let Some((key, weight)) = sample.next()
        {
            filled += weight;
            // Equal keys cannot be parted, so what follows a frequent one is divided anew.
            let is_last_of_its_key = sample.peek().is_some_and(|(next, _)| compare(&key, next).is_lt());
            if is_last_of_its_key && filled >= unplaced / (partitions - bounds.len()) as f64 {
                bounds.push(key);
                unplaced -= std::mem::take(&mut filled);
            }
        }
        Self { bounds, partitions }
    }
}

impl<K: Data + PartialOrd> Partitioner<K> for RangePartitioner<K> {
    fn partitions(&self) -> usize {
        self.partitions
    }

    #[inline]
    fn partition(&self, key: &K) -> usize {
        self.bounds.partition_point(|bound| compare(bound, key).is_lt())
    }
}
