//! Compares every operation with the answers of Apache Spark.
//!
//! To add a case, write it here and in `tests/conformance/Record.scala`, and run `record.sh` beside that. Where we
//! differ on purpose, both answers go into `differences.txt`, and the reason into `docs/from-spark.md`.

mod actions;
mod answers;
mod by_key;
mod storage;
mod transformations;

use answers::{Answers, Shown, unordered};
use firesteel::{Context, Data, Partitioner, Rdd, Result};
use serde::{Deserialize, Serialize};

use crate::Everywhere;

/// One test for each family of recorded cases.
macro_rules! families {
    ($($module:ident::$family:ident),* $(,)?) => {
        const FAMILIES: &[&str] = &[$(stringify!($family)),*];
        pub(crate) const EVERYWHERE: &[Everywhere] = &[$((concat!(module_path!(), "::", stringify!($family)), |sc| {
            let mut answers = Answers::of(stringify!($family));
            $module::$family(sc, &mut answers)?;
            answers.finish();
            Ok(())
        })),*];
    };
}

families![
    transformations::sources,
    transformations::narrow,
    transformations::wide,
    transformations::sets,
    transformations::random,
    by_key::by_key,
    by_key::joins,
    by_key::partitioners,
    actions::actions,
    actions::floats,
    storage::shared,
    storage::files,
];

type Pairs = Rdd<(i64, i64)>;

/// Places keys as the recording's partitioner of this name does, which our hash would not.
#[derive(Clone, Serialize, Deserialize)]
struct Modulo(usize);

impl Partitioner<i64> for Modulo {
    fn partitions(&self) -> usize {
        self.0
    }

    fn partition(&self, key: &i64) -> usize {
        key.rem_euclid(self.0 as i64) as usize
    }
}

fn spread<T: Data>(sc: &Context, partitions: usize, records: &[T]) -> Rdd<T> {
    sc.parallelize(records.to_vec()).with_partitions(partitions)
}

fn plain(sc: &Context) -> Rdd<i64> {
    spread(sc, 3, &[5, 3, 8, 3, 1, 9, 5, 5, -2, 7])
}

fn by_remainder(numbers: &Rdd<i64>) -> Pairs {
    numbers.key_by(|n| n.rem_euclid(4))
}

/// No partitions, only empty ones, more partitions than records, and nothing special.
fn numbers(sc: &Context) -> Vec<(&'static str, Rdd<i64>)> {
    vec![
        ("none", sc.empty()),
        ("empty", spread(sc, 2, &[])),
        ("sparse", spread(sc, 5, &[4, -1, 4])),
        ("plain", plain(sc)),
    ]
}

/// The records of each partition.
fn layout<T: Data>(rdd: &Rdd<T>) -> Result<Vec<Vec<T>>> {
    rdd.glom().collect()
}

/// The number of partitions, and the records in no order.
fn bag<T: Data + std::fmt::Debug>(rdd: &Rdd<T>) -> Result<(usize, Vec<Shown>)> {
    Ok((rdd.num_partitions()?, unordered(rdd.collect()?)))
}

/// Whether there is a partitioner, and the [`bag`].
fn keyed<V: Data + std::fmt::Debug>(rdd: &Rdd<(i64, V)>) -> Result<(bool, (usize, Vec<Shown>))> {
    Ok((has_partitioner(rdd)?, bag(rdd)?))
}

/// It has if grouping it starts no new stage.
fn has_partitioner<V: Data>(rdd: &Rdd<(i64, V)>) -> Result<bool> {
    let lineage = rdd.map_values(drop).group_by_key().to_debug_string()?;
    Ok(lineage.lines().nth(1).is_some_and(|input| !input.contains("+-")))
}
