//! Counts the lines of IN by their first word. The lineage of the counts goes to standard error.

use firesteel::prelude::*;
use firesteel_examples::arguments;

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [input] = arguments(["IN"]);
    let sc = Context::builder().build()?;

    let counts = sc
        .text_file(input)
        .filter_map(|line| line.split_whitespace().next().map(|level| (Text::from(level), 1u64)))
        .reduce_by_key(|a, b| a + b);

    eprintln!("{}", counts.to_debug_string()?);
    for (level, count) in counts.sort_by_key().collect()? {
        println!("{level}\t{count}");
    }
    Ok(())
}
