//! From lines `id age`, prints the number of people and their mean age.

use firesteel::prelude::*;
use firesteel_examples::{arguments, parse, three_places};

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [input] = arguments(["IN"]);
    let sc = Context::builder().build()?;

    let ages = sc.text_file(&input).try_map(|line| line.fields(' ').and_then(|[_id, age]| parse::<u8>(age)));
    let ages = ages.stats()?;
    if ages.count() == 0 {
        return Err(firesteel::Error::other(format!("{input} has no people, so there is no mean")));
    }
    println!("{}\t{}", ages.count(), three_places(ages.mean()));
    Ok(())
}
