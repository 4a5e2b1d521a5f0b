//! Counts the space-separated words of IN, and saves `word<TAB>count` lines in the directory OUT.

use firesteel::prelude::*;
use firesteel_examples::arguments;

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [input, output] = arguments(["IN", "OUT"]);
    let sc = Context::builder().build()?;

    sc.text_file(input)
        .flat_map(|line| line.into_split(' '))
        .filter(|word| !word.is_empty())
        .map(|word| (word, 1u64))
        .reduce_by_key(|a, b| a + b)
        .map(|(word, count)| format!("{word}\t{count}"))
        .save_as_text_file(output)
}
