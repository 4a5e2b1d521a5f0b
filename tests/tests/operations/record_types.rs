//! A type that the format cannot carry gives an error that names it, and never a wrong value.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt::Debug;

use firesteel::prelude::*;
use firesteel::{Data, Result};
use serde::{Deserialize, Serialize};

use crate::{Everywhere, assert_fails, tests};

pub(crate) const EVERYWHERE: &[Everywhere] =
    tests![ordinary_types_survive, types_of_varying_layout_are_named];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Dot,
    Line(f32),
    Group { parts: Vec<Shape>, tags: HashSet<String> },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Untagged {
    Number(u32),
    Word(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind")]
enum Tagged {
    One { n: u32 },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Flattened {
    #[serde(flatten)]
    rest: BTreeMap<String, u32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Skipping {
    #[serde(skip_serializing_if = "Option::is_none")]
    note: Option<u8>,
    count: u8,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct NeverWritten {
    #[serde(skip_serializing)]
    secret: u8,
    count: u8,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct NeverRead {
    #[serde(skip_deserializing)]
    secret: u8,
    count: u8,
}

/// Makes a sample on whichever side it is to start from.
trait Sample: Data + PartialEq + Debug {
    fn sample() -> Self;
}

macro_rules! samples {
    ($($type:ty => $value:expr,)*) => {$(
        impl Sample for $type {
            fn sample() -> Self {
                $value
            }
        }
    )*};
}

samples! {
    Shape => Shape::Group { parts: vec![Shape::Dot, Shape::Line(-0.5)], tags: ["é".to_owned()].into() },
    HashMap<i128, Option<char>> => [(i128::MIN, None), (1, Some('語'))].into(),
    Option<Skipping> => Some(Skipping { note: Some(1), count: 2 }),
    Skipping => Skipping { note: None, count: 0 },
    Untagged => Untagged::Word("w".to_owned()),
    Tagged => Tagged::One { n: 1 },
    Flattened => Flattened { rest: [("a".to_owned(), 1)].into() },
    NeverWritten => NeverWritten { secret: 1, count: 2 },
    NeverRead => NeverRead { secret: 1, count: 2 },
    serde_json::Value => serde_json::json!({ "a": [1, null] }),
}

/// Whether the sample arrived unchanged, by each way that a value can travel.
fn journeys<T: Sample>(sc: &Context) -> Vec<Result<bool>> {
    let made = || sc.range(0..6).map(|_| T::sample());
    let intact = |rdd: Rdd<T>| rdd.filter(|record| *record == T::sample()).count().map(|count| count == 6);
    let on_disk = made().persist(StorageLevel::DISK_ONLY);
    vec![
        intact(sc.parallelize(vec![T::sample(); 6])),
        intact(made().repartition(2)),
        intact(sc.range(0..6).map_with(T::sample(), |value, _| value.clone())),
        sc.broadcast(T::sample())
            .and_then(|shared| intact(sc.range(0..6).map_with(shared, |value, _| T::clone(value)))),
        on_disk.count().and_then(|_| intact(on_disk)),
        made().collect().map(|records| records == vec![T::sample(); 6]),
        made().reduce(|a, _| a).map(|record| record == Some(T::sample())),
    ]
}

fn ordinary_types_survive(sc: &Context) -> Result<()> {
    let all = [
        journeys::<Shape>(sc),
        journeys::<HashMap<i128, Option<char>>>(sc),
        journeys::<Option<Skipping>>(sc),
    ];
    assert_eq!(all.into_iter().flatten().collect::<Result<Vec<_>>>()?, [true; 21]);
    Ok(())
}

fn types_of_varying_layout_are_named(sc: &Context) -> Result<()> {
    let cases = [
        (journeys::<Untagged>(sc), ["Untagged", "untagged"]),
        (journeys::<Tagged>(sc), ["Tagged", "tag = "]),
        (journeys::<serde_json::Value>(sc), ["serde_json::value::Value", "self-describing"]),
        (journeys::<Flattened>(sc), ["Flattened", "flatten"]),
        (journeys::<Skipping>(sc), ["Skipping", "leaves out its field `note`"]),
        (journeys::<NeverWritten>(sc), ["NeverWritten", "the same fields"]),
        (journeys::<NeverRead>(sc), ["NeverRead", "the same fields"]),
    ];
    for (outcomes, phrases) in cases {
        outcomes.into_iter().for_each(|outcome| drop(assert_fails(outcome, &phrases)));
    }
    Ok(())
}
