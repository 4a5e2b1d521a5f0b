//! Sorts the lines of IN by their first ten characters, stably, and saves them in the directory OUT.

use firesteel::prelude::*;
use firesteel_examples::arguments;

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [input, output] = arguments(["IN", "OUT"]);
    let sc = Context::builder().build()?;

    sc.text_file(input)
        .sort_by(|line| Text::from(line.char_indices().nth(10).map_or(&**line, |(end, _)| &line[..end])))
        .save_as_text_file(output)
}
