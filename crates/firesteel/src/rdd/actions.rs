//! Actions that bring records to the driver, count them, or visit them where they are.

use std::fmt;

use bytes::Bytes;
use firesteel_conf::keys;
use firesteel_storage::FrameReader;

use super::run::Summarise;
use crate::codec::{self, Framer};
use crate::driver::check_result_size;
use crate::exec::At;
use crate::plan::{Op, Site};
use crate::ship::{captures_nothing, rebuilt};
use crate::{Data, Rdd, Records, Result};

impl<T: Data> Rdd<T> {
    /// All records, in order. Their size is limited by `spark.driver.maxResultSize`.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize(['a', 'b']).collect()?, ['a', 'b']);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn collect(&self) -> Result<Vec<T>> {
        self.gather(Site::here("collect"), None, usize::MAX)
    }

    /// The number of records.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize(0..1000).count()?, 1000);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn count(&self) -> Result<u64> {
        let mut total = 0;
        self.run(Site::here("count"), &(), |(), records, _| records.count(), |count| total += count)?;
        Ok(total)
    }

    /// The first `count` records. It reads one partition, then more only if that is not enough, and stops
    /// computing a partition within a batch of the records that it needs.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(0..u64::MAX).take(3)?, [0, 1, 2]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn take(&self, count: usize) -> Result<Vec<T>> {
        let (site, partitions) = (Site::here("take"), self.node.resolve()?.partitions);
        let (mut records, mut read) = (Vec::new(), 0);
        while records.len() < count && read < partitions {
            let wanted = count - records.len();
            // As Spark does: half as many again as the yield so far suggests, and at most four times those read.
            let estimate = (1.5 * wanted as f64 * f64::from(read) / records.len() as f64).ceil() as u32;
            let end = partitions.min(read + estimate.clamp(1, (4 * read).max(1)));
            records.extend(self.gather(site, Some((read..end).collect()), wanted)?.into_iter().take(wanted));
            read = end;
        }
        Ok(records)
    }

    /// The first record, if there is one.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(5..9).first()?, Some(5));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn first(&self) -> Result<Option<T>> {
        Ok(self.take(1)?.pop())
    }

    /// Whether there is no record. It looks no further than the first.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert!(sc.range(0..9).filter(|n| *n > 9).is_empty()?);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.map_ref(|_| ()).first()?.is_none())
    }

    /// All records, in order, with only one partition at a time in the driver. Each is a job of its own, so cache a
    /// dataset that is costly to reach.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// for number in sc.range(0..3).to_local_iter() {
    ///     println!("{}", number?);
    /// }
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn to_local_iter(&self) -> LocalIter<T> {
        let site = Site::here("to_local_iter");
        LocalIter { rdd: Some(self.clone()), site, next_partition: 0, records: Vec::new().into_iter() }
    }

    /// Calls `f` on each record, on the executors. After a fault it may see a record again.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// sc.range(0..3).for_each(|n| println!("{n}"))?;
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn for_each<F: Fn(&T)>(&self, f: F) -> Result<()> {
        captures_nothing!(f: F);
        self.for_each_with((), |(), record| rebuilt::<F>()(record))
    }

    /// [`for_each`](Self::for_each), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let total = sc.accumulator(0);
    /// sc.range(1..4).for_each_with(total.clone(), |total, n| total.add(*n))?;
    /// assert_eq!(total.value(), 6);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn for_each_with<S: Data, F: Fn(&S, &T)>(&self, value: S, f: F) -> Result<()> {
        captures_nothing!(f: F);
        let visit: Summarise<S, T, ()> = |value, records, at| {
            Records::new(records, at).for_each_ref(|record| rebuilt::<F>()(&value, record));
            Ok(())
        };
        self.run(Site::here("for_each"), &value, visit, drop)
    }

    /// Calls `f` on each partition, on the executors. After a fault it may see a partition again.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// sc.range(0..3).for_each_partition(|part| println!("{} has {}", part.partition_index(), part.count()))?;
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn for_each_partition<F: Fn(Records<T>)>(&self, f: F) -> Result<()> {
        captures_nothing!(f: F);
        self.for_each_partition_with((), |(), records| rebuilt::<F>()(records))
    }

    /// [`for_each_partition`](Self::for_each_partition), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let total = sc.accumulator(0usize);
    /// sc.range(1..4).for_each_partition_with(total.clone(), |total, part| total.add(part.count()))?;
    /// assert_eq!(total.value(), 3);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn for_each_partition_with<S: Data, F: Fn(S, Records<T>)>(&self, value: S, f: F) -> Result<()> {
        captures_nothing!(f: F);
        let visit: Summarise<S, T, ()> = |value, records, at| {
            rebuilt::<F>()(value, Records::new(records, at));
            Ok(())
        };
        self.run(Site::here("for_each_partition"), &value, visit, drop)
    }

    /// At most `limit` records from each of `partitions`, or of all.
    pub(super) fn gather(&self, site: Site, partitions: Option<Vec<u32>>, limit: usize) -> Result<Vec<T>> {
        let mut records = Vec::new();
        self.run_raw(site, partitions, Op::new(&limit, pack::<T>)?, &mut |bytes| {
            unpack(&bytes, &mut records)
        })?;
        Ok(records)
    }
}

/// A dataset's records, in the driver: see [`Rdd::to_local_iter`]. It ends after an error.
#[must_use = "iterators are lazy"]
pub struct LocalIter<T> {
    rdd: Option<Rdd<T>>,
    site: Site,
    next_partition: u32,
    records: std::vec::IntoIter<T>,
}

impl<T: Data> LocalIter<T> {
    fn refill(&mut self) -> Result<()> {
        while self.records.len() == 0
            && let Some(rdd) = self.rdd.take()
            && self.next_partition < rdd.node.resolve()?.partitions
        {
            self.records = rdd.gather(self.site, Some(vec![self.next_partition]), usize::MAX)?.into_iter();
            self.next_partition += 1;
            self.rdd = Some(rdd);
        }
        Ok(())
    }
}

impl<T: Data> Iterator for LocalIter<T> {
    type Item = Result<T>;

    fn next(&mut self) -> Option<Result<T>> {
        self.refill().map(|()| self.records.next()).transpose()
    }
}

impl<T> fmt::Debug for LocalIter<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalIter").field("next_partition", &self.next_partition).finish_non_exhaustive()
    }
}

/// Stops as soon as this partition alone is too large for the driver.
fn pack<T: Data>(mut wanted: usize, at: &At) -> Result<Vec<u8>> {
    let limit = at.env.task.services.conf.get(&keys::DRIVER_MAX_RESULT_SIZE);
    let (mut records, mut framer, mut bytes) = (at.open::<T>()?, Framer::new(false), Vec::new());
    while wanted > 0
        && let Some(batch) = records.next()?
    {
        for record in batch.iter().take(wanted) {
            bytes.extend(framer.push(record)?.unwrap_or_default());
        }
        wanted = wanted.saturating_sub(batch.len());
        check_result_size(bytes.len() as u64, limit)?;
    }
    bytes.extend(framer.flush()?.unwrap_or_default());
    Ok(bytes)
}

fn unpack<T: Data>(bytes: &Bytes, records: &mut Vec<T>) -> Result<()> {
    let (mut frames, mut bytes) = (FrameReader::default(), &bytes[..]);
    while let Some(frame) = frames.next(&mut bytes)? {
        records.append(&mut codec::decode_frame(&frame)?);
    }
    Ok(())
}
