//! `renoir-word-count word-count IN OUT`, on every core, with the allocator that Firesteel has.

use std::error::Error;
use std::fs::{self, File};
use std::io::{BufWriter, Write};

use renoir::prelude::*;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(2).collect();
    let [input, output] = arguments.as_slice() else { return Err("expected word-count IN OUT".into()) };
    let context = StreamContext::new_local();
    let counts = context
        .stream_file(input)
        .flat_map(|line| line.split_ascii_whitespace().map(str::to_owned).collect::<Vec<_>>())
        .group_by_count(String::clone)
        .collect_vec();
    context.execute_blocking();

    fs::create_dir(output)?;
    let mut part = BufWriter::new(File::create(format!("{output}/part-00000"))?);
    for (word, count) in counts.get().ok_or("the job gave nothing")? {
        writeln!(part, "{word}\t{count}")?;
    }
    Ok(part.flush()?)
}
