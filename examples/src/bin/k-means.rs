//! Runs ROUNDS rounds of k-means over lines of space-separated coordinates, starting from the first K points, and
//! prints the centres.

use std::iter::zip;
use std::num::NonZeroUsize;

use firesteel::prelude::*;
use firesteel::{Error, Result};
use firesteel_examples::{arguments, number, parse, three_places};

type Point = Vec<f64>;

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
            sc.broadcast(centres.clone())?,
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
    for field in line.split(' ') {
        point.push(parse(field)?);
    }
    if point.len() != dimensions || !point.iter().all(|x| x.is_finite()) {
        return Err(Error::other(format!("expected {dimensions} finite coordinates in {line:?}")));
    }
    Ok(point)
}

/// Of equally near centres, the first.
fn nearest(centres: &[Point], point: &[f64]) -> usize {
    let distances = centres.iter().map(|centre| zip(point, centre).map(|(a, b)| (a - b) * (a - b)).sum());
    distances.enumerate().fold((0, f64::MAX), |best, next| if next.1 < best.1 { next } else { best }).0
}

fn add(cluster: &mut (Point, u64), sum: &[f64], count: u64) {
    zip(&mut cluster.0, sum).for_each(|(total, x)| *total += x);
    cluster.1 += count;
}
