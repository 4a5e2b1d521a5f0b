//! State by key, as the driver sees it: a chain of files for each partition, and the tasks that extend them.

use std::sync::Arc;

use firesteel::{Data, Function, HashPartitioner, Key, Rdd, Records, Result};
use serde::{Deserialize, Serialize};

use super::table::{Chain, Table};
use crate::checkpoint::Shelf;
use crate::graph::{Options, Run, Turn, kept};
use crate::homes::{Homes, Slot};

/// A state with its stamp.
pub(crate) type Seed<K, S> = Rdd<(K, (S, i64))>;

pub(crate) struct Keyed<K, S> {
    chains: Vec<Chain>,
    homes: Homes<Arc<Table<K, S>>>,
}

/// What a task gives. It ends with its report.
#[derive(Clone, Serialize, Deserialize)]
enum Outcome<U, R> {
    Made(U),
    Report { chain: Chain, keys: u64, summary: R },
}

/// What a batch has made of the state.
pub(crate) struct Advanced<U, R> {
    pub(crate) made: Rdd<U>,
    pub(crate) summaries: Vec<R>,
    pub(crate) keys: u64,
}

impl<K, S> Default for Keyed<K, S> {
    fn default() -> Self {
        Self { chains: Vec::new(), homes: Homes::default() }
    }
}

impl<K: Key, S: Data> Keyed<K, S> {
    /// What an earlier run left.
    pub(crate) fn stored(run: &Run, chains: Vec<Chain>) -> Result<Seed<K, S>> {
        let count = chains.len().max(1);
        Ok(run.sc.parallelize(chains).with_partitions(count).try_flat_map_with(
            run.place()?.clone(),
            |place, chain| {
                let table = Table::<K, S>::default().brought_to(&chain, &place.in_task()?)?;
                Result::<_>::Ok(entries(Arc::new(table)))
            },
        ))
    }

    /// Stored state is dealt out again too, since the number of partitions, or the key's `Hash`, may have changed.
    pub(crate) fn open(&mut self, run: &Run, options: &Options, seed: Option<Seed<K, S>>) -> Result<()> {
        run.place()?;
        self.chains = vec![Chain::new(); options.partitions.unwrap_or_else(|| run.sc.default_parallelism())];
        let Some(seed) = seed else { return Ok(()) };
        let fill = |(), table: &mut Table<K, S>, records: Records<(K, (S, i64))>, _: &mut Vec<()>| {
            records
                .for_each(|(key, (state, stamp))| table.update(key, stamp, |_, empty| *empty = Some(state)));
        };
        self.advance(run, &seed, (), fill).map(drop)
    }

    pub(crate) fn partitioner(&self) -> HashPartitioner {
        HashPartitioner::new(self.chains.len())
    }

    pub(crate) fn chains(&self) -> &[Chain] {
        &self.chains
    }

    pub(crate) fn files(&self) -> impl Iterator<Item = &str> {
        self.chains.iter().flatten().map(|link| &*link.file)
    }

    /// Has `step` change each partition's table, and stores the changes. Should what it made be lost, it runs again on
    /// the chains as they were, whose files stay until the batch is done.
    pub(crate) fn advance<V: Data, A: Data, U: Data, R: Data>(
        &mut self,
        run: &Run,
        input: &Rdd<(K, V)>,
        value: A,
        step: impl Fn(A, &mut Table<K, S>, Records<(K, V)>, &mut Vec<U>) -> R + Function,
    ) -> Result<Advanced<U, R>> {
        let outcomes = kept(&self.homes.slots(run, self.chains.len()).try_zip_partitions_with(
            (run.place()?.clone(), self.chains.clone(), value),
            &input.partition_by(self.partitioner()),
            move |(place, chains, value), slot, records| {
                let (shelf, slot, mut made) = (place.in_task()?, slot.single(), Vec::new());
                let mut table =
                    Arc::unwrap_or_clone(take(&slot, &chains[records.partition_index()], &shelf)?);
                let summary = step(value, &mut table, records, &mut made);
                table.store(&shelf)?;
                let report =
                    Outcome::Report { chain: table.chain().clone(), keys: table.len() as u64, summary };
                slot.put(Arc::new(table));
                Result::<_>::Ok(made.into_iter().map(Outcome::Made).chain([report]))
            },
        ));
        let reports = outcomes.filter(|outcome| matches!(outcome, Outcome::Report { .. })).collect()?;
        let made =
            outcomes.filter_map(|outcome| if let Outcome::Made(made) = outcome { Some(made) } else { None });
        let mut advanced = Advanced { made, summaries: Vec::new(), keys: 0 };
        for (report, own) in reports.into_iter().zip(&mut self.chains) {
            if let Outcome::Report { chain, keys, summary } = report {
                *own = chain;
                advanced.keys += keys;
                advanced.summaries.push(summary);
            }
        }
        Ok(advanced)
    }

    /// All of it, as it is now.
    pub(crate) fn snapshot(&mut self, Turn { run, .. }: &Turn<'_>) -> Result<Rdd<(K, S)>> {
        let slots = self.homes.slots(run, self.chains.len());
        let pairs = slots.try_map_partitions_with(
            (run.place()?.clone(), self.chains.clone()),
            |(place, chains), slot| {
                let (chain, slot) = (&chains[slot.partition_index()], slot.single());
                let table = take(&slot, chain, &place.in_task()?)?;
                slot.put(table.clone());
                Result::<_>::Ok(entries(table).map(|(key, (state, _))| (key, state)))
            },
        );
        Ok(pairs.assume_partitioned_by(self.partitioner()))
    }
}

/// The table at the end of `chain`, whatever the slot holds.
fn take<K: Key, S: Data>(
    slot: &Slot<Arc<Table<K, S>>>,
    chain: &Chain,
    shelf: &Shelf,
) -> Result<Arc<Table<K, S>>> {
    match slot.take() {
        Some(table) if table.chain() == chain => Ok(table),
        other => other.and_then(Arc::into_inner).unwrap_or_default().brought_to(chain, shelf).map(Arc::new),
    }
}

fn entries<K: Key, S: Data>(table: Arc<Table<K, S>>) -> impl Iterator<Item = (K, (S, i64))> {
    (0..table.len())
        .filter_map(move |n| table.at(n).map(|(key, state, stamp)| (key.clone(), (state.clone(), stamp))))
}
