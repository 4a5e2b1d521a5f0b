//! Sorting.

use crate::exec::Sorter;
use crate::partitioner::{Layout, Partitioning};
use crate::plan::{Op, Planning, Resolved, Site};
use crate::ship::{captures_nothing, rebuilt};
use crate::{Data, Partitioner, RangePartitioner, Rdd, Result};

/// With this many sampled keys for each range, their sizes vary by about 5%.
const SAMPLES_PER_RANGE: usize = 400;

impl<T: Data> Rdd<T> {
    /// Sorts by a key, stably. A tuple sorts by several, [`Reverse`](std::cmp::Reverse) descends, and floats will do:
    /// NaN comes last. The first action runs an extra job to sample the keys.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # use std::cmp::Reverse;
    /// let films = sc.parallelize([('b', 3.5), ('c', 4.5), ('a', 3.5)]);
    /// let best_first = films.sort_by(|&(title, rating)| (Reverse(rating), title));
    /// assert_eq!(best_first.keys().collect()?, ['c', 'a', 'b']);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn sort_by<K: Data + PartialOrd, F: Fn(&T) -> K>(&self, f: F) -> Self {
        captures_nothing!(f: F);
        self.sort_by_with((), |(), record| rebuilt::<F>()(record))
    }

    /// [`sort_by`](Self::sort_by), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(1..4).sort_by_with(3i32, |centre, n| centre.abs_diff(*n)).collect()?, [3, 2, 1]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn sort_by_with<S: Data, K: Data + PartialOrd, F: Fn(&S, &T) -> K>(&self, value: S, f: F) -> Self {
        captures_nothing!(f: F);
        self.key_by_with(value, |value, record| rebuilt::<F>()(value, record))
            .sort_by_key()
            .finished_by(Site::here("sort_by"), Rdd::values_at)
    }
}

impl<K: Data + PartialOrd, V: Data> Rdd<(K, V)> {
    /// Sorts pairs by their keys, as [`sort_by`](Self::sort_by) does, into partitions of ascending ranges.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([(2, 'b'), (1, 'z'), (2, 'a')]).sort_by_key().values().collect()?, ['z', 'b', 'a']);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn sort_by_key(&self) -> Self {
        let site = Site::here("sort_by_key");
        Rdd::laid_out(self.context(), site, vec![self.node.clone()], move |planning, layout| {
            let partitioning = match layout {
                Layout::By(partitioning) => partitioning.clone()?,
                Layout::Default | Layout::Count(_) => {
                    let input = Self::of(planning.inputs[0].node.clone());
                    Partitioning::of(input.sample_ranges(site, planning.partitions_for(layout)? as usize)?)?
                }
            };
            let dependency = planning.regroup_pairs::<K, V>(0, &partitioning)?;
            let open = Op::new(&(), |(), at| {
                let records = at.wide::<(K, V)>(0)?;
                Sorter::new(&at.env).sort(records)
            })?;
            Ok(Resolved::keyed(partitioning, open, vec![dependency]))
        })
    }

    /// Places pairs by `partitioner` and sorts each partition by key, in one shuffle. With a partitioner that looks at
    /// only the first part of the key, this is a secondary sort.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # use firesteel::RangePartitioner;
    /// let pairs = sc.parallelize([9, 2, 7, 1]).map(|key| (key, ()));
    /// let sorted = pairs.repartition_and_sort_within_partitions(RangePartitioner::new([5]));
    /// assert_eq!(sorted.keys().glom().collect()?, [[1, 2], [7, 9]]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn repartition_and_sort_within_partitions(&self, partitioner: impl Partitioner<K>) -> Self {
        self.sort_by_key().with_partitioner(partitioner)
    }

    /// Samples the keys to find `partitions` ranges of about equal size.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let pairs = sc.range(0..100).map(|key| (key, ()));
    /// let halves = pairs.partition_by(pairs.range_partitioner(2)?);
    /// assert_eq!(halves.map_partitions(|part| [part.count()]).collect()?, [50, 50]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn range_partitioner(&self, partitions: usize) -> Result<RangePartitioner<K>> {
        let site = Site::here("range_partitioner");
        self.sample_ranges(site, Planning::asked(partitions).map_err(|error| error.context(site))? as usize)
    }

    fn sample_ranges(&self, site: Site, partitions: usize) -> Result<RangePartitioner<K>> {
        let sample = match partitions {
            ..=1 => Vec::new(),
            _ => self.sample_keys(site, partitions * SAMPLES_PER_RANGE, K::clone)?,
        };
        Ok(RangePartitioner::from_sample(sample, partitions))
    }
}
