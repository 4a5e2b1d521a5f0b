//! From lines `id gender height`, prints each gender with its count, lowest height and highest.

use firesteel::prelude::*;
use firesteel_examples::{arguments, parse};

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [input] = arguments(["IN"]);
    let sc = Context::builder().build()?;

    let mut genders = sc
        .text_file(input)
        .try_map(|line| {
            let [_id, gender, height] = line.fields(' ')?;
            parse(height).map(|height: i32| (Text::from(gender), (1u64, height, height)))
        })
        .reduce_by_key(|a, b| (a.0 + b.0, a.1.min(b.1), a.2.max(b.2)))
        .collect()?;

    genders.sort();
    for (gender, (count, lowest, highest)) in genders {
        println!("{gender}\t{count}\t{lowest}\t{highest}");
    }
    Ok(())
}
