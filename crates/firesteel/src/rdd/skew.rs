//! Joins for keys that are spread unevenly.

use std::collections::BTreeMap;
use std::sync::Arc;

use firesteel_scheduler::Mapping;
use serde::{Deserialize, Serialize};

use super::joins::INNER;
use crate::exec::{At, Lookup, MapOutput, join};
use crate::hash::{partition_hash, spread};
use crate::partitioner::Layout;
use crate::plan::{Dependency, Node, Op, Planning, Resolved, Site};
use crate::shared::Ticket;
use crate::{Data, Key, Rdd, Result};

/// A key with a quarter of a partition's records is then seen 50 times.
const SAMPLES_PER_PARTITION: usize = 200;
/// A hot key is cut into pieces of at most this share of an even partition.
const PIECE_SHARE: f64 = 0.25;

impl<K: Key, V: Data> Rdd<(K, V)> {
    /// [`join`](Self::join) with a dataset that is small enough to send to every executor. This one is not shuffled: it
    /// keeps its partitions, their order and its partitioner, and no key can be too frequent in it.
    ///
    /// The first action collects `small`, within `spark.driver.maxResultSize`. Each executor holds one copy in memory.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let (sales, shops) = (sc.parallelize([(2, 9.5), (1, 4.0), (3, 1.5)]), sc.parallelize([(1, 'a'), (2, 'b')]));
    /// assert_eq!(sales.broadcast_join(&shops).collect()?, [(2, (9.5, 'b')), (1, (4.0, 'a'))]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn broadcast_join<W: Data>(&self, small: &Rdd<(K, W)>) -> Rdd<(K, (V, W))> {
        let site = Site::here("broadcast_join");
        let planner = move |planning: &Planning<'_>| {
            let records =
                Rdd::<(K, W)>::of(planning.inputs[1].node.clone()).gather(site, None, usize::MAX)?;
            let (ticket, lease) = planning.context().send_out(&records)?;
            let open = Op::new(&ticket, |ticket: Ticket, at| {
                Ok(Lookup::<K, W>::join(&*ticket.load(&at.env)?, at.parent::<(K, V)>()?))
            })?;
            let mut resolved = planning.one_to_one(open).partitioned(planning.input(0).partitioning.clone());
            // No task reads a partition of it.
            let none: Arc<[Vec<u32>]> = vec![Vec::new(); resolved.partitions as usize].into();
            resolved.dependencies.push(Dependency::Narrow(Mapping::Listed(none)));
            Ok(Resolved { lease: Some(lease), ..resolved })
        };
        Rdd::of(Node::new(
            self.context(),
            site,
            vec![self.node.clone(), small.node.clone()],
            Box::new(planner),
        ))
    }

    /// [`join`](Self::join) for two large datasets in which a few keys have much of the records, and would keep one task
    /// busy long after the others.
    ///
    /// The first action runs an extra job on each side to find those keys. Their records are dealt over many partitions,
    /// and their matches on the other side copied to each. So the result is not partitioned by key.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let (clicks, users) = (sc.range(0..1000).map(|n| (0, n)), sc.parallelize([(0, 'a'), (1, 'b')]));
    /// let joined = clicks.skew_join(&users).with_partitions(4);
    /// assert_eq!(joined.map_partitions(|part| [part.count()]).collect()?.iter().filter(|&&n| n > 200).count(), 4);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn skew_join<W: Data>(&self, other: &Rdd<(K, W)>) -> Rdd<(K, (V, W))> {
        let (site, context) = (Site::here("skew_join"), self.context().clone());
        let inputs = vec![self.node.clone(), other.node.clone()];
        Rdd::adjustable(false, move |layout| {
            let planner = move |planning: &Planning<'_>| plan_skew_join::<K, V, W>(site, planning, &layout);
            Node::new(&context, site, inputs.clone(), Box::new(planner))
        })
    }
}

/// Keys are known by their hashes. One that shares a hot key's is spread with it, on both sides.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct HotKey {
    hash: u64,
    /// Over so many partitions, from its own on.
    ways: usize,
    /// The side whose records are dealt out. Those of the other are copied.
    dealt_side: usize,
}

fn plan_skew_join<K: Key, V: Data, W: Data>(
    site: Site,
    planning: &Planning<'_>,
    layout: &Layout,
) -> Result<Resolved> {
    let partitions = planning.partitions_for(layout)?;
    let (count, input) = (partitions as usize, |side: usize| planning.inputs[side].node.clone());
    let samples = [
        Rdd::<(K, V)>::of(input(0)).sample_keys(site, count * SAMPLES_PER_PARTITION, partition_hash)?,
        Rdd::<(K, W)>::of(input(1)).sample_keys(site, count * SAMPLES_PER_PARTITION, partition_hash)?,
    ];
    let hot = hot_keys(&samples, count);
    let sides = vec![
        planning.shuffle(|id| Op::new(&(id, count, 0, hot.clone()), write::<K, V>))?,
        planning.shuffle(|id| Op::new(&(id, count, 1, hot.clone()), write::<K, W>))?,
    ];
    let open =
        Op::new(&(), |(), at| join::<K, V, W, _, _>(&at.env, at.wide(0)?, at.wide(1)?, INNER, Option::zip))?;
    Ok(Resolved::new(partitions, open, sides))
}

/// In order of hash.
fn hot_keys(samples: &[Vec<(u64, f64)>; 2], partitions: usize) -> Vec<HotKey> {
    let mut weights = BTreeMap::<u64, [f64; 2]>::new();
    for (side, sample) in samples.iter().enumerate() {
        sample.iter().for_each(|&(hash, weight)| weights.entry(hash).or_default()[side] += weight);
    }
    let piece = PIECE_SHARE * weights.values().flatten().sum::<f64>() / partitions as f64;
    let key = |(hash, [left, right]): (u64, [f64; 2])| {
        let ways = partitions.min((left.max(right) / piece).ceil() as usize);
        (ways > 1).then_some(HotKey { hash, ways, dealt_side: usize::from(right > left) })
    };
    weights.into_iter().filter_map(key).collect()
}

fn write<K: Key, V: Data>(
    (shuffle, partitions, side, hot): (u32, usize, usize, Vec<HotKey>),
    at: &At,
) -> Result<Vec<u8>> {
    let records = at.open::<(K, V)>()?;
    // Each task starts elsewhere, in case it has only a few records of the key.
    let mut dealt: Vec<_> = hot.iter().map(|key| at.partition as usize % key.ways).collect();
    let mut output = MapOutput::new(at, shuffle, partitions);
    output.write_copies(records, |(key, _)| {
        let hash = partition_hash(key);
        let offsets = match hot.binary_search_by_key(&hash, |key| key.hash) {
            Err(_) => 0..1,
            Ok(n) if hot[n].dealt_side == side => {
                dealt[n] = if dealt[n] + 1 < hot[n].ways { dealt[n] + 1 } else { 0 };
                dealt[n]..dealt[n] + 1
            }
            Ok(n) => 0..hot[n].ways,
        };
        let own = spread(hash, partitions);
        Ok(offsets.map(move |offset| (own + offset).checked_sub(partitions).unwrap_or(own + offset)))
    })?;
    output.commit()
}
