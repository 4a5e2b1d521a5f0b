//! Estimates pi from the share of DARTS random points of a square that fall inside its circle.

use std::num::NonZeroU64;

use firesteel::prelude::*;
use firesteel_examples::{arguments, number};

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [darts] = arguments(["DARTS"]);
    let darts = number::<NonZeroU64>("DARTS", &darts).get();
    let sc = Context::builder().build()?;

    // Seeded by the record, so that a task which runs again throws the same darts.
    let hits = sc.range(0..darts).filter(|&dart| {
        let mut random = fastrand::Rng::with_seed(dart);
        random.f64().powi(2) + random.f64().powi(2) < 1.0
    });
    println!("Pi is roughly {}", 4.0 * hits.count()? as f64 / darts as f64);
    Ok(())
}
