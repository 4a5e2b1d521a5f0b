//! Runs ROUNDS rounds of PageRank over links `from to`, and prints the ten highest pages with their ranks.

use firesteel::prelude::*;
use firesteel_examples::{arguments, number, parse, three_places};

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [input, rounds] = arguments(["IN", "ROUNDS"]);
    let rounds: u32 = number("ROUNDS", &rounds);
    let sc = Context::builder().build()?;

    // Links and ranks share a partitioner, so joining them shuffles nothing.
    let by_page = HashPartitioner::new(16);
    let links = sc
        .text_file(input)
        .try_map(|line| -> firesteel::Result<(i64, i64)> {
            let [from, to] = line.fields(' ')?;
            Ok((parse(from)?, parse(to)?))
        })
        .group_by_key()
        .with_partitioner(by_page)
        .persist(StorageLevel::MEMORY_AND_DISK);

    let mut ranks = links.map_values(|_| 1.0);
    for _ in 0..rounds {
        ranks = links
            .join(&ranks)
            .flat_map(|(_, (targets, rank))| {
                let share = rank / targets.len() as f64;
                targets.into_iter().map(move |page| (page, share))
            })
            .reduce_by_key(|a, b| a + b)
            .with_partitioner(by_page)
            .map_values(|sum| 0.15 + 0.85 * sum);
    }

    for (page, rank) in ranks.top_by_key(10, |&(page, rank)| (rank, page))? {
        println!("{page}\t{}", three_places(rank));
    }
    Ok(())
}
