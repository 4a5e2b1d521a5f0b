//! `gated-job DIR`: a job that stands still in the middle, for as long as a test likes.
//!
//! After a shuffle, so that scratch files exist, its tasks create `DIR/reached` and wait for `DIR/open`.
//! It then prints `sum 4950`.

use std::path::PathBuf;
use std::time::Duration;
use std::{env, fs, thread};

use firesteel::prelude::*;

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let gate = PathBuf::from(env::args_os().nth(1).unwrap_or_default());
    let sc = Context::builder().app_name("gated-job").build()?;
    let sums = sc
        .parallelize(0..100u64)
        .with_partitions(8)
        .map(|number| (number % 10, number))
        .reduce_by_key(|a, b| a + b)
        .map_with(gate, |gate, (_, sum)| {
            assert!(fs::write(gate.join("reached"), "").is_ok(), "cannot write to {}", gate.display());
            while !gate.join("open").exists() {
                thread::sleep(Duration::from_millis(10));
            }
            sum
        })
        .collect()?;
    println!("sum {}", sums.iter().sum::<u64>());
    Ok(())
}
