//! Prints the K most frequent search phrases of IN, which has one on each line, ignoring letter case. Equally
//! frequent phrases are in alphabetical order.

use std::cmp::Reverse;

use firesteel::prelude::*;
use firesteel_examples::{arguments, number};

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [input, k] = arguments(["IN", "K"]);
    let k = number("K", &k);
    let sc = Context::builder().build()?;

    let counts = sc
        .text_file(input)
        .map(|line| (Text::from(line.trim().to_lowercase()), 1u64))
        .filter(|(phrase, _)| !phrase.is_empty())
        .reduce_by_key(|a, b| a + b);

    for (count, Reverse(phrase)) in counts.map(|(phrase, count)| (count, Reverse(phrase))).top(k)? {
        println!("{phrase}\t{count}");
    }
    Ok(())
}
