use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::*;
use crate::exec::{Batch, Stream};
use crate::io::records::file as format;
use crate::{Data, Text};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Order {
    id: u64,
    customer: Text,
    prices: BTreeMap<String, f64>,
    state: State,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum State {
    Open,
    Paid { cents: i32 },
    Replaced(Option<Box<Order>>, char),
}

fn orders() -> Vec<Order> {
    let order =
        |id, state| Order { id, customer: "Zoë".into(), prices: [("tea".into(), 2.5)].into(), state };
    let mut orders = vec![order(u64::MAX, State::Paid { cents: -300 }); 40];
    orders.push(order(2, State::Replaced(Some(order(1, State::Open).into()), 'é')));
    orders
}

fn write<T: Data>(records: &[T]) -> Result<Vec<u8>> {
    let (mut bytes, mut batch) = (Vec::new(), Some(Batch::Owned(records.to_vec())));
    format::write(Stream::new(move || Ok(batch.take())), &mut bytes).map(|()| bytes)
}

fn read<T: Data>(bytes: &[u8], cuts: &[u64]) -> Result<Vec<T>> {
    let parts = split(&file("a", bytes), cuts);
    Ok(parts.iter().map(|part| format::read(part)?.collect()).collect::<Result<Vec<_>>>()?.concat())
}

#[test]
fn a_file_that_version_1_wrote_is_read() {
    assert_eq!(read::<Order>(include_bytes!("version-1.records"), &[]).unwrap(), orders());
}

#[test]
fn every_record_is_in_one_split_wherever_the_cuts_are() {
    // Each is a block of its own, and the last holds a whole file with its markers.
    let mut records = ["a", "b", "c"].map(|text| (text.repeat(66_000), Vec::new())).to_vec();
    records.push((String::new(), write(&[1u8]).unwrap()));
    let bytes = write(&records).unwrap();
    for cut in 0..bytes.len() as u64 {
        let cuts = [cut, (cut + 1 + cut % 23).min(bytes.len() as u64)];
        assert!(read::<(String, Vec<u8>)>(&bytes, &cuts).unwrap() == records, "{cuts:?}");
    }
    assert_eq!(read::<u8>(&write::<u8>(&[]).unwrap(), &[9]).unwrap(), [0u8; 0]);
    assert_eq!(read::<u8>(&compressed(Compression::Gzip, write(&[7u8]).unwrap()), &[9]).unwrap(), [7]);
}

#[test]
fn every_cut_every_changed_byte_and_any_addition_is_noticed() {
    let bytes = write(&[1u32, 2, 3]).unwrap();
    for at in 1..bytes.len() {
        let mut changed = bytes.clone();
        changed[at] ^= 0x10;
        for cut in 0..at as u64 {
            assert_fails(read::<u32>(&bytes[..at], &[cut]), &["cut short"]);
            assert!(read::<u32>(&changed, &[cut]).is_err(), "byte {at}, cut at {cut}");
        }
    }
    assert_fails(format::read::<u32>(&file("a", "")).map(drop), &["cut short"]);
    assert_fails(read::<u32>(&bytes.repeat(2), &[bytes.len() as u64]), &["more follows its end"]);
    assert_fails(read::<u32>(b"1\n2\n", &[]), &["not a record file"]);
    assert_fails(read::<u32>(&[&bytes[..8], &[2], &bytes[9..]].concat(), &[]), &["version 2"]);
}

#[test]
fn a_type_is_known_by_its_shape_and_not_by_its_name() {
    macro_rules! point {
        ($name:ident, $first:ident, $second:ident) => {
            #[derive(Clone, Debug, Serialize, Deserialize)]
            struct $name {
                $first: Vec<i32>,
                $second: Vec<i32>,
            }
        };
    }
    point!(Written, x, y);
    point!(Renamed, x, y);
    point!(Swapped, y, x);
    let bytes = write(&[(Text::from("a"), Written { x: vec![1], y: vec![] })]).unwrap();
    assert_eq!(read::<(String, Renamed)>(&bytes, &[]).unwrap()[0].1.x, [1]);
    assert_fails(read::<(String, Swapped)>(&bytes, &[]), &["`(str, {x: [i32], y: [i32]})`", "Swapped"]);
    assert_fails(read::<i64>(&write(&[1u64]).unwrap(), &[]), &["`u64`", "`i64`"]);

    let schema = "{id: u64, customer: str, prices: [(str, f64)], state: <Open: () | Paid: {cents: i32} | Replaced: (option(^3), char)>}";
    assert_fails(read::<u8>(&write(&orders()).unwrap(), &[]), &[schema]);
    assert_fails(write(&[serde_json::json!({"a": 1})]), &["self-describing"]);
}
