//! Runs JOBS jobs of TASKS one-record tasks each, and prints the number of tasks: the cost of scheduling alone.

use firesteel::prelude::*;
use firesteel_examples::{arguments, number};

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [jobs, tasks] = arguments(["JOBS", "TASKS"]);
    let (jobs, tasks): (usize, usize) = (number("JOBS", &jobs), number("TASKS", &tasks));
    let sc = Context::builder().build()?;

    let mut total = 0;
    for _ in 0..jobs {
        total += sc.parallelize(0..tasks).with_partitions(tasks).count()?;
    }
    println!("{total}");
    Ok(())
}
