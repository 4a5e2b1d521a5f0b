//! Choosing how many partitions there are, and which records they hold.

use std::sync::Arc;

use firesteel_scheduler::Mapping;

use crate::context::{slice, slices};
use crate::exec::{At, MapOutput, Stream};
use crate::hash::{partition_hash, spread};
use crate::partitioner::{Layout, Partitioning};
use crate::plan::{Dependency, Op, Planning, Resolved, Site};
use crate::{Data, Error, Partitioner, Rdd, Result};

impl<T: Data> Rdd<T> {
    /// This dataset in exactly `count` partitions.
    ///
    /// Chained to a source or to an operation that shuffles, it sets that operation's number of partitions and
    /// costs nothing. After any other, it shuffles.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let sums = sc.parallelize([(1, 2), (1, 3)]).reduce_by_key(|a, b| a + b).with_partitions(16);
    /// assert_eq!(sums.num_partitions()?, 16);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn with_partitions(&self, count: usize) -> Self {
        match &self.rebuild {
            Some(rebuild) => Self::of((rebuild.make)(Layout::Count(count))),
            None => self.repartition(count),
        }
    }

    /// Deals the records evenly over `count` partitions, through a shuffle.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let sizes = sc.parallelize(0..9).with_partitions(1).repartition(3).map_partitions(|part| [part.count()]);
    /// assert_eq!(sizes.collect()?, [3, 3, 3]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn repartition(&self, count: usize) -> Self {
        self.derive(Site::here("repartition"), move |planning| {
            let partitions = planning.partitions_for(&Layout::Count(count))?;
            let shuffle =
                planning.shuffle(|id| Op::new(&(id, count), |(id, count), at| deal::<T>(at, id, count)))?;
            Ok(Resolved::new(partitions, Op::new(&(), |(), at| at.wide::<T>(0))?, vec![shuffle]))
        })
    }

    /// Joins neighbouring partitions until there are at most `count`, without a shuffle. Everything back to the
    /// last shuffle then runs in that many tasks too.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(0..4).with_partitions(4).coalesce(2).glom().collect()?, [[0, 1], [2, 3]]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn coalesce(&self, count: usize) -> Self {
        self.derive(Site::here("coalesce"), move |planning| {
            let before = u64::from(planning.input(0).partitions);
            let count = Planning::asked(count.min(before.max(1) as usize))?.min(before as u32);
            let groups: Arc<[Vec<u32>]> =
                slices(before, count as usize).map(|group| group.map(|n| n as u32).collect()).collect();
            let open = Op::new(&(before, count), |(before, count), at| {
                let at = at.clone();
                Ok(Stream::<T>::concat(
                    slice(before, count as usize, at.partition as usize).map(move |n| at.narrow(0, n as u32)),
                ))
            })?;
            Ok(Resolved::new(count, open, vec![Dependency::Narrow(Mapping::Listed(groups))]))
        })
    }
}

impl<K: Data, V: Data> Rdd<(K, V)> {
    /// Moves each pair to the partition that `partitioner` gives its key, unless it is there already.
    ///
    /// The dataset remembers that, as do those derived from it without changing keys. Later operations by key
    /// then need no shuffle.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # use firesteel::HashPartitioner;
    /// let placed = sc.parallelize([('a', 1), ('a', 2)]).partition_by(HashPartitioner::new(8));
    /// assert_eq!(placed.glom().filter(|part| !part.is_empty()).collect()?, [[('a', 1), ('a', 2)]]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn partition_by(&self, partitioner: impl Partitioner<K>) -> Self {
        let partitioning = Partitioning::of(partitioner);
        self.derive(Site::here("partition_by"), move |planning| {
            let partitioning = partitioning.clone()?;
            let dependency = planning.regroup_pairs::<K, V>(0, &partitioning)?;
            Ok(Resolved::keyed(partitioning, Op::new(&(), |(), at| at.wide::<(K, V)>(0))?, vec![dependency]))
        })
    }

    /// Takes your word that each pair is where `partitioner` would put it, so that later operations by key need no
    /// shuffle. It is for use after an operation on whole partitions that left the keys in place.
    ///
    /// A pair that is elsewhere fails the job.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # use firesteel::HashPartitioner;
    /// let placed = sc.range(0..100).map(|n| (n % 10, n)).partition_by(HashPartitioner::new(4));
    /// let firsts = placed.map_partitions(|pairs| pairs.take(3)).assume_partitioned_by(HashPartitioner::new(4));
    /// assert_eq!(firsts.group_by_key().to_debug_string()?.matches("+-").count(), 1); // one shuffle
    /// assert!(placed.map(|(key, n)| (key + 1, n)).assume_partitioned_by(HashPartitioner::new(4)).count().is_err());
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn assume_partitioned_by<P: Partitioner<K>>(&self, partitioner: P) -> Self {
        let site = Site::here("assume_partitioned_by");
        self.derive(site, move |planning| {
            let partitioning = Partitioning::of(partitioner.clone())?;
            let (present, assumed) = (planning.input(0).partitions, partitioning.partitions);
            if present != assumed {
                return Err(Error::usage(format!(
                    "the dataset has {present} partitions, but the partitioner has {assumed}: use `partition_by`"
                )));
            }
            let open = Op::new(&(site.to_string(), partitioner.clone()), check_places::<K, V, P>)?;
            Ok(planning.one_to_one(open).partitioned(Some(partitioning)))
        })
    }

    /// This dataset, placed by `partitioner`.
    ///
    /// Chained to an operation by key, it sets that operation's partitioner and costs nothing. After any other, it
    /// is [`partition_by`](Self::partition_by).
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # use firesteel::RangePartitioner;
    /// let sums = sc.parallelize([(9, 1), (2, 1), (9, 1)]).reduce_by_key(|a, b| a + b);
    /// assert_eq!(sums.with_partitioner(RangePartitioner::new([5])).glom().collect()?, [[(2, 1)], [(9, 2)]]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn with_partitioner(&self, partitioner: impl Partitioner<K>) -> Self {
        match &self.rebuild {
            Some(rebuild) if rebuild.by_key => {
                Self::of((rebuild.make)(Layout::By(Partitioning::of(partitioner))))
            }
            _ => self.partition_by(partitioner),
        }
    }
}

fn check_places<K: Data, V: Data, P: Partitioner<K>>(
    (site, partitioner): (String, P),
    at: &At,
) -> Result<Stream<(K, V)>> {
    let (mut pairs, here) = (at.parent::<(K, V)>()?, at.partition as usize);
    Ok(Stream::new(move || {
        let batch = pairs.next()?;
        let mut places =
            batch.iter().flat_map(|batch| batch.iter()).map(|(key, _)| partitioner.partition(key));
        match places.find(|&place| place != here) {
            None => Ok(batch),
            Some(place) => Err(Error::usage(format!(
                "{site}: partition {here} holds a key of partition {place}. Use `partition_by`, which moves it"
            ))),
        }
    }))
}

/// Round robin is safe to repeat, since a partition always has the same records in the same order.
fn deal<T: Data>(at: &At, shuffle: u32, count: usize) -> Result<Vec<u8>> {
    let records = at.open::<T>()?;
    let mut output = MapOutput::new(at, shuffle, count);
    let mut last = spread(partition_hash(&at.partition), count);
    output.write(records, |_| {
        last = if last + 1 == count { 0 } else { last + 1 };
        Ok(last)
    })?;
    output.commit()
}
