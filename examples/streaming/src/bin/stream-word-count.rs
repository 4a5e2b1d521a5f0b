//! A running word count over a directory.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Parser;
use firesteel::prelude::*;
use firesteel_streaming::StreamingContext;
use firesteel_streaming_examples::{duration, run};

/// Counts the space-separated words of every file in DIR, old or new, and after each batch replaces the file TOTALS
/// with `word<TAB>count` lines.
#[derive(Parser)]
struct Arguments {
    /// The directory to watch
    dir: PathBuf,
    /// The directory for the counts so far, and the names of the files that they are from
    checkpoint: PathBuf,
    /// The file to write
    totals: PathBuf,
    /// The time between batches
    #[arg(long, default_value = "1s", value_parser = duration)]
    batch: Duration,
}

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let Arguments { dir, checkpoint, totals, batch } = Arguments::parse();
    let sc = Context::builder().build()?;
    let files = sc.files();
    let totals = files.absolute(totals)?;
    let beside = totals.parent().unwrap_or(Path::new("/"));
    if beside == files.absolute(&dir)? {
        return Err(firesteel::Error::other("TOTALS cannot be in DIR, or its own words would be counted"));
    }
    files.create_dir(beside)?;

    let ssc = StreamingContext::new(&sc, batch).with_checkpoint(checkpoint);
    let counts = ssc
        .text_file_stream(dir)
        .flat_map(|line| line.into_split(' '))
        .filter(|word| !word.is_empty())
        .count_by_value()
        .map_with_state(|_, count, total: &mut Option<u64>| *total.get_or_insert(0) += count)
        .with_name("totals");

    counts.snapshots().for_each_rdd(move |counts, _| {
        let (mut counts, mut text) = (counts.collect()?, String::new());
        counts.sort_unstable();
        counts.iter().for_each(|(word, count)| _ = writeln!(text, "{word}\t{count}"));
        files.write(&totals, text)
    });
    run(&ssc)
}
