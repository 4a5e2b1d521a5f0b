//! Operations that work on each batch by itself.

use std::error::Error;

use firesteel::{Data, Function, Key, Rdd, Records};

use super::DStream;
use crate::graph::{Role, Site, Turn};

fn single<T: Data>(turn: &Turn<'_>, record: Option<T>) -> Rdd<T> {
    turn.run.sc.parallelize(record).with_partitions(1)
}

impl<T: Data> DStream<T> {
    /// [`Rdd::map`], on each batch.
    #[track_caller]
    pub fn map<U: Data>(&self, f: impl Fn(T) -> U + Function) -> DStream<U> {
        self.each(Site::here("map"), move |rdd| rdd.map(f))
    }

    /// [`Rdd::map_with`], on each batch.
    #[track_caller]
    pub fn map_with<S: Data, U: Data>(&self, value: S, f: impl Fn(&S, T) -> U + Function) -> DStream<U> {
        self.each(Site::here("map"), move |rdd| rdd.map_with(value.clone(), f))
    }

    /// [`Rdd::flat_map`], on each batch.
    #[track_caller]
    pub fn flat_map<I: IntoIterator<Item: Data, IntoIter: 'static>>(
        &self,
        f: impl Fn(T) -> I + Function,
    ) -> DStream<I::Item> {
        self.each(Site::here("flat_map"), move |rdd| rdd.flat_map(f))
    }

    /// [`Rdd::flat_map_with`], on each batch.
    #[track_caller]
    pub fn flat_map_with<S: Data, I: IntoIterator<Item: Data, IntoIter: 'static>>(
        &self,
        value: S,
        f: impl Fn(&S, T) -> I + Function,
    ) -> DStream<I::Item> {
        self.each(Site::here("flat_map"), move |rdd| rdd.flat_map_with(value.clone(), f))
    }

    /// [`Rdd::filter`], on each batch.
    #[track_caller]
    pub fn filter(&self, f: impl Fn(&T) -> bool + Function) -> Self {
        self.each(Site::here("filter"), move |rdd| rdd.filter(f))
    }

    /// [`Rdd::filter_with`], on each batch.
    #[track_caller]
    pub fn filter_with<S: Data>(&self, value: S, f: impl Fn(&S, &T) -> bool + Function) -> Self {
        self.each(Site::here("filter"), move |rdd| rdd.filter_with(value.clone(), f))
    }

    /// [`Rdd::filter_map`], on each batch.
    #[track_caller]
    pub fn filter_map<U: Data>(&self, f: impl Fn(T) -> Option<U> + Function) -> DStream<U> {
        self.each(Site::here("filter_map"), move |rdd| rdd.filter_map(f))
    }

    /// [`Rdd::filter_map_with`], on each batch.
    #[track_caller]
    pub fn filter_map_with<S: Data, U: Data>(
        &self,
        value: S,
        f: impl Fn(&S, T) -> Option<U> + Function,
    ) -> DStream<U> {
        self.each(Site::here("filter_map"), move |rdd| rdd.filter_map_with(value.clone(), f))
    }

    /// [`Rdd::try_map`], on each batch.
    #[track_caller]
    pub fn try_map<U: Data, E: Into<Box<dyn Error>>>(
        &self,
        f: impl Fn(T) -> Result<U, E> + Function,
    ) -> DStream<U> {
        self.each(Site::here("try_map"), move |rdd| rdd.try_map(f))
    }

    /// [`Rdd::try_map_with`], on each batch.
    #[track_caller]
    pub fn try_map_with<S: Data, U: Data, E: Into<Box<dyn Error>>>(
        &self,
        value: S,
        f: impl Fn(&S, T) -> Result<U, E> + Function,
    ) -> DStream<U> {
        self.each(Site::here("try_map"), move |rdd| rdd.try_map_with(value.clone(), f))
    }

    /// [`Rdd::map_partitions`], on each batch.
    #[track_caller]
    pub fn map_partitions<I: IntoIterator<Item: Data, IntoIter: 'static>>(
        &self,
        f: impl Fn(Records<T>) -> I + Function,
    ) -> DStream<I::Item> {
        self.each(Site::here("map_partitions"), move |rdd| rdd.map_partitions(f))
    }

    /// [`Rdd::repartition`], on each batch.
    #[track_caller]
    pub fn repartition(&self, count: usize) -> Self {
        self.each(Site::here("repartition"), move |rdd| rdd.repartition(count))
    }

    /// [`Rdd::union`], of the two streams' datasets in each batch.
    #[track_caller]
    pub fn union(&self, other: &Self) -> Self {
        self.combine(Site::here("union"), Role::Stateless, other, |left, right, _| Ok(left.union(right)))
    }

    /// One record for each batch: how many it has.
    #[track_caller]
    pub fn count(&self) -> DStream<u64> {
        self.derive(Site::here("count"), Role::Stateless, |rdd, turn| {
            Ok(Some(single(turn, Some(rdd.count()?))))
        })
    }

    /// One record for each batch that has any: [`Rdd::reduce`] of them.
    #[track_caller]
    pub fn reduce(&self, f: impl Fn(T, T) -> T + Function) -> Self {
        self.derive(Site::here("reduce"), Role::Stateless, move |rdd, turn| {
            Ok(Some(single(turn, rdd.reduce(f)?)))
        })
    }
}

impl<T: Key> DStream<T> {
    /// [`Rdd::distinct`], on each batch.
    #[track_caller]
    pub fn distinct(&self) -> Self {
        self.each(Site::here("distinct"), |rdd| rdd.distinct())
    }

    /// How often each record occurs in each batch.
    #[track_caller]
    pub fn count_by_value(&self) -> DStream<(T, u64)> {
        self.each(Site::here("count_by_value"), |rdd| {
            rdd.map(|record| (record, 1)).reduce_by_key(|a, b| a + b)
        })
    }
}

impl<K: Key, V: Data> DStream<(K, V)> {
    /// [`Rdd::map_values`], on each batch.
    #[track_caller]
    pub fn map_values<W: Data>(&self, f: impl Fn(V) -> W + Function) -> DStream<(K, W)> {
        self.each(Site::here("map_values"), move |rdd| rdd.map_values(f))
    }

    /// [`Rdd::map_values_with`], on each batch.
    #[track_caller]
    pub fn map_values_with<S: Data, W: Data>(
        &self,
        value: S,
        f: impl Fn(&S, V) -> W + Function,
    ) -> DStream<(K, W)> {
        self.each(Site::here("map_values"), move |rdd| rdd.map_values_with(value.clone(), f))
    }

    /// [`Rdd::flat_map_values`], on each batch.
    #[track_caller]
    pub fn flat_map_values<I: IntoIterator<Item: Data, IntoIter: 'static>>(
        &self,
        f: impl Fn(V) -> I + Function,
    ) -> DStream<(K, I::Item)> {
        self.each(Site::here("flat_map_values"), move |rdd| rdd.flat_map_values(f))
    }

    /// [`Rdd::reduce_by_key`], on each batch.
    #[track_caller]
    pub fn reduce_by_key(&self, f: impl Fn(V, V) -> V + Function) -> Self {
        self.each(Site::here("reduce_by_key"), move |rdd| rdd.reduce_by_key(f))
    }

    /// [`Rdd::reduce_by_key_with`], on each batch.
    #[track_caller]
    pub fn reduce_by_key_with<S: Data>(&self, value: S, f: impl Fn(&S, V, V) -> V + Function) -> Self {
        self.each(Site::here("reduce_by_key"), move |rdd| rdd.reduce_by_key_with(value.clone(), f))
    }

    /// [`Rdd::aggregate_by_key`], on each batch.
    #[track_caller]
    pub fn aggregate_by_key<C: Data>(
        &self,
        zero: C,
        add: impl Fn(C, V) -> C + Function,
        merge: impl Fn(C, C) -> C + Function,
    ) -> DStream<(K, C)> {
        self.each(Site::here("aggregate_by_key"), move |rdd| rdd.aggregate_by_key(zero.clone(), add, merge))
    }

    /// [`Rdd::group_by_key`], on each batch.
    #[track_caller]
    pub fn group_by_key(&self) -> DStream<(K, Vec<V>)> {
        self.each(Site::here("group_by_key"), |rdd| rdd.group_by_key())
    }

    /// [`Rdd::join`], of the two streams' datasets in each batch.
    #[track_caller]
    pub fn join<W: Data>(&self, other: &DStream<(K, W)>) -> DStream<(K, (V, W))> {
        self.combine(Site::here("join"), Role::Stateless, other, |left, right, _| Ok(left.join(right)))
    }

    /// [`Rdd::left_outer_join`], of the two streams' datasets in each batch.
    #[track_caller]
    pub fn left_outer_join<W: Data>(&self, other: &DStream<(K, W)>) -> DStream<(K, (V, Option<W>))> {
        self.combine(Site::here("left_outer_join"), Role::Stateless, other, |left, right, _| {
            Ok(left.left_outer_join(right))
        })
    }

    /// [`Rdd::right_outer_join`], of the two streams' datasets in each batch.
    #[track_caller]
    pub fn right_outer_join<W: Data>(&self, other: &DStream<(K, W)>) -> DStream<(K, (Option<V>, W))> {
        self.combine(Site::here("right_outer_join"), Role::Stateless, other, |left, right, _| {
            Ok(left.right_outer_join(right))
        })
    }

    /// [`Rdd::full_outer_join`], of the two streams' datasets in each batch.
    #[track_caller]
    pub fn full_outer_join<W: Data>(&self, other: &DStream<(K, W)>) -> DStream<(K, (Option<V>, Option<W>))> {
        self.combine(Site::here("full_outer_join"), Role::Stateless, other, |left, right, _| {
            Ok(left.full_outer_join(right))
        })
    }

    /// [`Rdd::cogroup`], of the two streams' datasets in each batch.
    #[track_caller]
    pub fn cogroup<W: Data>(&self, other: &DStream<(K, W)>) -> DStream<(K, (Vec<V>, Vec<W>))> {
        self.combine(Site::here("cogroup"), Role::Stateless, other, |left, right, _| Ok(left.cogroup(right)))
    }
}
