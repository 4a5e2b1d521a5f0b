//! Runs ROUNDS rounds of k-means over lines of space-separated coordinates, starting from the first K points, and
//! prints the centres.

use std::iter::zip;
use std::num::NonZeroUsize;

use firesteel::prelude::*;
use firesteel::{Error, Result};
use firesteel_examples::{arguments, number, parse, three_places};

type Point = Vec<f64>;

const LANES: usize = 8;
/// Centres side by side, dimension by dimension, so that the processor measures the distance to them all at once.
type Block = Vec<[f64; LANES]>;

fn main() -> Result<()> {
    firesteel::init();
    let [input, k, rounds] = arguments(["IN", "K", "ROUNDS"]);
    let (k, rounds): (NonZeroUsize, u32) = (number("K", &k), number("ROUNDS", &rounds));
    let sc = Context::builder().build()?;

    let lines = sc.text_file(&input);
    let first = lines.first()?.ok_or_else(|| Error::other(format!("{input} has no points")))?;
    let dimensions = first.split(' ').count();
    let points = lines.try_map_with(dimensions, read_point).persist(StorageLevel::MEMORY_AND_DISK);

    let mut centres = points.take(k.get())?;
    for _ in 0..rounds {
        let clusters = points.aggregate_with(
            sc.broadcast(centres.chunks(LANES).map(side_by_side).collect::<Vec<_>>())?,
            vec![(vec![0.0; dimensions], 0u64); centres.len()],
            |centres, mut clusters, point| {
                add(&mut clusters[nearest(centres, point)], point, 1);
                clusters
            },
            |_, mut clusters, others| {
                zip(&mut clusters, others).for_each(|(cluster, (sum, count))| add(cluster, &sum, count));
                clusters
            },
        )?;
        for (centre, (sum, count)) in zip(&mut centres, clusters).filter(|(_, (_, count))| *count > 0) {
            *centre = sum.iter().map(|x| x / count as f64).collect();
        }
    }

    for centre in centres {
        println!("{}", centre.into_iter().map(three_places).collect::<Vec<_>>().join(" "));
    }
    Ok(())
}

fn read_point(&dimensions: &usize, line: Text) -> Result<Point> {
    let mut point = Point::with_capacity(dimensions);
    for field in line.into_split(' ') {
        point.push(parse(&field)?);
    }
    if point.len() != dimensions || !point.iter().all(|x| x.is_finite()) {
        return Err(Error::other(format!("expected {dimensions} finite coordinates in {point:?}")));
    }
    Ok(point)
}

fn side_by_side(centres: &[Point]) -> Block {
    let row =
        |dimension| std::array::from_fn(|n| centres.get(n).map_or(f64::INFINITY, |centre| centre[dimension]));
    (0..centres[0].len()).map(row).collect()
}

/// Of equally near centres, the first.
fn nearest(blocks: &[Block], point: &[f64]) -> usize {
    let mut best = (0, f64::MAX);
    for (first, block) in zip((0..).step_by(LANES), blocks) {
        let mut distances = [0.0; LANES];
        for (x, row) in zip(point, block) {
            zip(&mut distances, row).for_each(|(distance, y)| *distance += (x - y) * (x - y));
        }
        best = zip(first.., distances).fold(best, |best, next| if next.1 < best.1 { next } else { best });
    }
    best.0
}

fn add(cluster: &mut (Point, u64), sum: &[f64], count: u64) {
    zip(&mut cluster.0, sum).for_each(|(total, x)| *total += x);
    cluster.1 += count;
}
