//! Combining values by key, on both sides of a shuffle.
//!
//! Keys come out in the order of their first appearance, whether or not memory ran short, so that a partition
//! which is computed again is the same. A full table is spilled by hash, each entry with its place in that
//! order; the runs are merged, and the result is sorted back.

use std::rc::Rc;
use std::sync::atomic::Ordering;

use firesteel_storage::Reservation;
use serde::{Deserialize, Serialize};

use super::runs::Runs;
use super::sorter::{Ranked, Sorter, unranked};
use super::table::Table;
use super::{At, Cursor, Env, MapOutput, Router, Stream};
use crate::ship::Code;
use crate::{Data, Key, Result};

type AddValues<S, K, V, C> = fn(&S, &mut Table<K, C>, Vec<(K, V)>);
type Merge<S, C> = fn(&S, C, C) -> C;

#[derive(Clone, Serialize, Deserialize)]
#[serde(bound = "S: Data")]
pub(crate) struct Combiner<S, K, V, C> {
    value: S,
    add_values: Code<AddValues<S, K, V, C>>,
    merge: Code<Merge<S, C>>,
}

impl<S: Data, K: Key, V: Data, C: Data> Combiner<S, K, V, C> {
    pub(crate) fn new(value: S, add_values: AddValues<S, K, V, C>, merge: Merge<S, C>) -> Self {
        Self { value, add_values: Code(add_values), merge: Code(merge) }
    }

    /// The map side. When memory runs short, what is combined so far goes out, and the reducer does the rest.
    pub(crate) fn write(&self, at: &At, shuffle: u32, router: &Router<K>) -> Result<Vec<u8>> {
        let mut input = at.open::<(K, V)>()?;
        let mut output = MapOutput::new(at, shuffle, router.partitions);
        let flush = |output: &mut MapOutput, table: Table<K, C>, memory: Reservation| {
            output.write(drain(table, memory), |(key, _)| router.partition(key))
        };
        let (mut memory, mut in_one_piece) = (at.env.memory.for_operator(), true);
        // Growing a large table costs as much as filling it, and the tasks of a stage are much alike.
        let expected = at.env.plan.keys_seen.load(Ordering::Relaxed) / 16 * 17;
        let has_room = memory.has_room_for(2 * Table::<K, C>::memory_for(expected));
        let mut table = Table::with_room_for(if has_room { expected } else { 0 });
        while let Some(batch) = input.next()? {
            if !fits(&table, batch.len(), &mut memory) {
                flush(&mut output, table, memory)?;
                output.spill()?;
                in_one_piece = false;
                (table, memory) = (Table::default(), at.env.memory.for_operator());
            }
            (self.add_values.0)(&self.value, &mut table, batch.into_vec());
        }
        at.env.plan.keys_seen.store(if in_one_piece { table.len() } else { 0 }, Ordering::Relaxed);
        flush(&mut output, table, memory)?;
        output.commit_with_digest(in_one_piece)
    }

    /// The reduce side, where values arrive as they were.
    pub(crate) fn combine_values(self, env: &Rc<Env>, input: Stream<(K, V)>) -> Result<Stream<(K, C)>> {
        let add = self.add_values.0;
        self.gather(env, input, add)
    }

    /// The reduce side, after [`Self::write`].
    pub(crate) fn combine_combined(self, env: &Rc<Env>, input: Stream<(K, C)>) -> Result<Stream<(K, C)>> {
        let merge = self.merge.0;
        self.gather(env, input, |value, table, batch| {
            table.upsert(batch, |first| first, |a, b| merge(value, a, b))
        })
    }

    fn gather<X: Data>(
        self,
        env: &Rc<Env>,
        mut input: Stream<(K, X)>,
        add: impl Fn(&S, &mut Table<K, C>, Vec<(K, X)>),
    ) -> Result<Stream<(K, C)>> {
        let mut memory = env.memory.for_operator();
        let (mut table, mut runs, mut spilled) = (Table::default(), Runs::new(env), 0);
        while let Some(batch) = input.next()? {
            if !fits(&table, batch.len(), &mut memory) {
                spill(std::mem::take(&mut table), &mut runs, &mut spilled)?;
                memory.reset();
            }
            add(&self.value, &mut table, batch.into_vec());
        }
        if runs.is_empty() {
            return Ok(drain(table, memory));
        }
        spill(table, &mut runs, &mut spilled)?;
        memory.reset();
        let combined = self.combine_runs(runs.merge()?);
        Ok(unranked(Sorter::new(env).sort(combined)?))
    }

    /// Takes entries ranked by hash and place, and gives one for each key, ranked by its first place.
    fn combine_runs(self, mut entries: Stream<Ranked<(K, C)>>) -> Stream<Ranked<(K, C)>> {
        let (mut cursor, mut same_hash) = (Cursor::default(), Vec::<Ranked<(K, C)>>::new());
        Stream::filled(move |out| {
            while out.has_room() && cursor.refill(&mut entries)? {
                let hash = cursor.peek().map(|((hash, _), _)| *hash);
                while cursor.refill(&mut entries)?
                    && cursor.peek().map(|((hash, _), _)| *hash) == hash
                    && let Some(((_, place), (key, later))) = cursor.next()
                {
                    let entry = match same_hash.iter().position(|(_, (other, _))| *other == key) {
                        Some(n) => {
                            let (rank, (key, earlier)) = same_hash.swap_remove(n);
                            (rank, (key, (self.merge.0)(&self.value, earlier, later)))
                        }
                        None => ((place, 0), (key, later)),
                    };
                    same_hash.push(entry);
                }
                same_hash.drain(..).for_each(|entry| out.push(entry));
            }
            Ok(())
        })
    }
}

pub(super) fn fits<K: Key, C>(table: &Table<K, C>, more: usize, memory: &mut Reservation) -> bool {
    let has_room = memory.absorb() && memory.has_room_for(table.growth_for(more)) && !table.is_full();
    has_room || table.len() == 0
}

fn drain<K: Key, C: Data>(table: Table<K, C>, mut memory: Reservation) -> Stream<(K, C)> {
    let entries = table.into_entries();
    memory.settle();
    Stream::draining(entries, memory)
}

fn spill<K: Key, C: Data>(
    table: Table<K, C>,
    runs: &mut Runs<Ranked<(K, C)>>,
    spilled: &mut u64,
) -> Result<()> {
    let base = std::mem::replace(spilled, *spilled + table.len() as u64);
    table.visit_by_hash(|hash, position, entry| {
        runs.push(&((u64::from(hash), base + position as u64), entry))
    })?;
    runs.end_run()
}
