//! Operations on pairs that move nothing, and actions by key.

use std::collections::HashMap;

use super::elementwise::Keys;
use crate::exec::{each, flatten};
use crate::plan::Site;
use crate::ship::{captures_nothing, rebuilt};
use crate::{Data, Key, Rdd, Result};

impl<K: Data, V: Data> Rdd<(K, V)> {
    /// The key of each pair.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([('a', 1), ('b', 2)]).keys().collect()?, ['a', 'b']);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn keys(&self) -> Rdd<K> {
        self.keys_at(Site::here("keys"))
    }

    /// The value of each pair.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([('a', 1), ('b', 2)]).values().collect()?, [1, 2]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn values(&self) -> Rdd<V> {
        self.values_at(Site::here("values"))
    }

    /// Changes each value. Unlike [`map`](Self::map), it keeps the partitioner.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([('a', 1)]).map_values(|n| n + 1).collect()?, [('a', 2)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn map_values<W: Data, F: Fn(V) -> W>(&self, f: F) -> Rdd<(K, W)> {
        captures_nothing!(f: F);
        self.map_values_with((), |(), record| rebuilt::<F>()(record))
    }

    /// [`map_values`](Self::map_values), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([('a', 2), ('a', 3)]).map_values_with(10, |k, n| k * n).values().collect()?, [20, 30]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn map_values_with<S: Data, W: Data, F: Fn(&S, V) -> W>(&self, value: S, f: F) -> Rdd<(K, W)> {
        captures_nothing!(f: F);
        self.transform(Site::here("map_values"), Keys::Kept, value, |value, (), input, out| {
            each(input, out, |(key, record)| Ok(Some((key, rebuilt::<F>()(value, record)))))
        })
    }

    /// Turns each value into any number of others, each with the same key. It keeps the partitioner.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([('a', 2)]).flat_map_values(|n| 0..n).collect()?, [('a', 0), ('a', 1)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn flat_map_values<I, F>(&self, f: F) -> Rdd<(K, I::Item)>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        F: Fn(V) -> I,
    {
        captures_nothing!(f: F);
        self.flat_map_values_with((), |(), record| rebuilt::<F>()(record))
    }

    /// [`flat_map_values`](Self::flat_map_values), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([('a', 2), ('a', 3)]).flat_map_values_with(3, |end, n| n..*end).collect()?, [('a', 2)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn flat_map_values_with<S: Data, I, F>(&self, value: S, f: F) -> Rdd<(K, I::Item)>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        F: Fn(&S, V) -> I,
    {
        captures_nothing!(f: F);
        self.transform(Site::here("flat_map_values"), Keys::Kept, value, |value, unfinished, input, out| {
            flatten(unfinished, input, out, |(key, record)| {
                Ok(std::iter::repeat(key).zip(rebuilt::<F>()(value, record)))
            })
        })
    }

    pub(super) fn keys_at(&self, site: Site) -> Rdd<K> {
        self.transform(site, Keys::Changed, (), |(), (), input, out| {
            each(input, out, |(key, _)| Ok(Some(key)))
        })
    }

    pub(super) fn values_at(&self, site: Site) -> Rdd<V> {
        self.transform(site, Keys::Changed, (), |(), (), input, out| {
            each(input, out, |(_, value)| Ok(Some(value)))
        })
    }
}

impl<K: Key, V: Data> Rdd<(K, V)> {
    /// The values of one key. If the dataset has a partitioner, only that key's partition is read.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([('a', 1), ('b', 2), ('a', 3)]).lookup('a')?, [1, 3]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn lookup(&self, key: impl Into<K>) -> Result<Vec<V>> {
        let key = key.into();
        let partition =
            self.node.resolve()?.partitioning.as_ref().and_then(|placed| placed.partition_of(&key));
        let values = self.filter_with(key, |wanted, (key, _)| key == wanted).values();
        values.gather(Site::here("lookup"), partition.map(|partition| vec![partition]), usize::MAX)
    }

    /// How many pairs each key has.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([('a', 7), ('b', 7), ('a', 7)]).count_by_key()?[&'a'], 2);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn count_by_key(&self) -> Result<HashMap<K, u64>> {
        let ones = self.transform(Site::here("count_by_key"), Keys::Kept, (), |(), (), input, out| {
            while out.has_room()
                && let Some((key, _)) = input.peek()
            {
                out.push((key.clone(), 1));
                input.skip();
            }
            Ok(())
        });
        ones.reduce_by_key(|a, b| a + b).collect_as_map()
    }

    /// All pairs as a map. Of several values for one key, the last is kept.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([('a', 1), ('a', 2)]).collect_as_map()?[&'a'], 2);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn collect_as_map(&self) -> Result<HashMap<K, V>> {
        Ok(self.gather(Site::here("collect_as_map"), None, usize::MAX)?.into_iter().collect())
    }
}

impl<T: Key> Rdd<T> {
    /// How often each record occurs.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize(['a', 'b', 'a']).count_by_value()?[&'a'], 2);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn count_by_value(&self) -> Result<HashMap<T, u64>> {
        self.map(|record| (record, 1)).reduce_by_key(|a, b| a + b).collect_as_map()
    }
}
