//! From tab-separated lines `year temperature quality`, prints each year's highest trustworthy temperature.

use firesteel::prelude::*;
use firesteel_examples::{arguments, parse};

const MISSING: i32 = 9999;

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [input] = arguments(["IN"]);
    let sc = Context::builder().build()?;

    let readings = sc.text_file(input).try_flat_map(|line| -> firesteel::Result<Option<(u16, i32)>> {
        let [year, temperature, quality] = line.fields('\t')?;
        let (year, temperature) = (parse(year)?, parse(temperature)?);
        let is_sound = temperature != MISSING && matches!(quality.trim(), "0" | "1" | "4" | "5" | "9");
        Ok(is_sound.then_some((year, temperature)))
    });

    for (year, highest) in readings.reduce_by_key(i32::max).sort_by_key().collect()? {
        println!("{year}\t{highest}");
    }
    Ok(())
}
