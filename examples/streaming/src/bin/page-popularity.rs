//! A running score for each page, from Kafka.

use std::cmp::Reverse;
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use clap::Parser;
use firesteel::prelude::*;
use firesteel_streaming_examples::{Topic, duration, run};

/// Reads messages `page|clicks|minutes|like`, adds 0.8 x clicks + 0.8 x minutes + like to the page's score, and prints
/// the ten best pages after each batch.
#[derive(Parser)]
struct Arguments {
    #[command(flatten)]
    topic: Topic,
    /// A file of `page<TAB>score` lines to start from, unless the checkpoint has scores
    #[arg(long)]
    initial: Option<PathBuf>,
    /// The time between batches
    #[arg(long, default_value = "2s", value_parser = duration)]
    batch: Duration,
}

fn visit(message: &str) -> Option<(Text, f64)> {
    let [page, clicks, minutes, like] = message.split('|').collect::<Vec<_>>()[..] else { return None };
    let [clicks, minutes, like] = [clicks, minutes, like].map(|number| number.trim().parse::<f64>().ok());
    Some((page.into(), 0.8 * clicks? + 0.8 * minutes? + like?)).filter(|(_, score)| score.is_finite())
}

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let Arguments { topic, initial, batch } = Arguments::parse();
    let sc = Context::builder().build()?;
    let initial = match initial {
        Some(file) => sc.csv_file(Input::new(file).with_separator('\t').with_header(false)),
        None => sc.empty(),
    };

    let scores = topic
        .stream(&sc, batch, "page-popularity", visit)
        .update_state_by_key(|scores, total: Option<f64>| {
            Some(total.unwrap_or(0.0) + scores.iter().sum::<f64>())
        })
        .with_initial_state(&initial)
        .with_name("scores");

    scores.for_each_rdd(|scores, batch| {
        let best = scores.top_by_key(10, |(page, score)| (*score, Reverse(page.clone())))?;
        let lines: String = best.iter().map(|(page, score)| format!("{page}\t{score:.2}\n")).collect();
        Ok(writeln!(std::io::stdout(), "Batch {}\n{lines}", batch.id())?)
    });
    run(scores.context())
}
