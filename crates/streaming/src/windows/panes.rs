//! The batches that a window still needs, each kept as files.

use std::marker::PhantomData;

use firesteel::{Data, HashPartitioner, Key, Rdd, Result, Source};
use serde::{Deserialize, Serialize};

use crate::checkpoint::Place;
use crate::graph::Run;

/// One batch's records.
#[derive(Serialize, Deserialize)]
pub(super) struct Pane {
    pub(super) batch: u64,
    /// For each partition, unless it is empty.
    files: Vec<Option<String>>,
    /// It is part of a running total.
    pub(super) is_counted: bool,
    /// This run wrote it, so its keys are where this run's partitioner puts them.
    #[serde(skip)]
    is_own: bool,
}

impl Pane {
    /// `None` if there is nothing to keep.
    pub(super) fn store<T: Data>(run: &Run, batch: u64, records: &Rdd<T>) -> Result<Option<Self>> {
        let files = records.try_map_partitions_with(run.place()?.clone(), |place, records| {
            let mut records = records.peekable();
            records.peek().is_some().then(|| place.in_task()?.write(records)).transpose().map(|file| [file])
        });
        let pane = Self { batch, files: files.collect()?, is_counted: false, is_own: true };
        Ok(pane.files.iter().any(Option::is_some).then_some(pane))
    }

    pub(super) fn files(&self) -> impl Iterator<Item = &str> {
        self.files.iter().flatten().map(String::as_str)
    }
}

/// The records in order, in so many partitions.
pub(super) fn read<T: Data>(run: &Run, panes: &[&Pane], partitions: usize) -> Result<Rdd<T>> {
    let files: Vec<_> = panes.iter().flat_map(|pane| pane.files()).map(str::to_owned).collect();
    let share = |n: usize| files[n * files.len() / partitions..(n + 1) * files.len() / partitions].to_vec();
    source(run, (0..partitions).map(share).collect())
}

/// The pairs, each where `HashPartitioner::new(partitions)` puts it. This run's panes must have been stored so.
pub(super) fn read_by_key<K: Key, V: Data>(
    run: &Run,
    panes: &[&Pane],
    partitions: usize,
) -> Result<Rdd<(K, V)>> {
    let partitioner = HashPartitioner::new(partitions);
    if !panes.iter().all(|pane| pane.is_own) {
        return Ok(read::<(K, V)>(run, panes, partitions)?.partition_by(partitioner));
    }
    let column = |n: usize| panes.iter().filter_map(|pane| pane.files.get(n)?.clone()).collect();
    Ok(source::<(K, V)>(run, (0..partitions).map(column).collect())?.assume_partitioned_by(partitioner))
}

fn source<T: Data>(run: &Run, partitions: Vec<Vec<String>>) -> Result<Rdd<T>> {
    Ok(run.sc.source(Stored { place: run.place()?.clone(), partitions, records: PhantomData }))
}

#[derive(Clone, Serialize, Deserialize)]
struct Stored<T> {
    place: Place,
    /// Each task gets only its own.
    #[serde(skip)]
    partitions: Vec<Vec<String>>,
    records: PhantomData<T>,
}

impl<T: Data> Source for Stored<T> {
    type Partition = Vec<String>;
    type Record = T;

    fn partitions(&self) -> Result<Vec<Vec<String>>> {
        Ok(self.partitions.clone())
    }

    fn compute(self, files: Vec<String>) -> Result<impl Iterator<Item = Result<T>>> {
        let shelf = self.place.in_task()?;
        Ok(files.into_iter().flat_map(move |file| {
            let (records, failure) =
                shelf.read(&file).map_or_else(|error| (None, Some(Err(error))), |it| (Some(it), None));
            records.into_iter().flatten().chain(failure)
        }))
    }
}
