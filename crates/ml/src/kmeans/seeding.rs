//! Choosing the first centres with k-means|| (Bahmani and others, 2012).
//!
//! A few passes each draw `2k` rows, by their squared distance from those drawn before. The driver then clusters those, each
//! weighted by the rows that it is nearest to.

use std::sync::Arc;

use firesteel::Result;

use super::centers::{Centers, nearest_of, squared_distance};
use crate::random;
use crate::training::{Block, Training};

const PASSES: u64 = 2;
const DRAWN_PER_CENTER: usize = 2;
pub(super) const CANDIDATES_PER_CENTER: usize = PASSES as usize * DRAWN_PER_CENTER + 1;
/// The driver keeps the best of so many clusterings, as far as they take no more multiplications than the limit.
const ATTEMPTS: usize = 10;
const MAX_WORK: usize = 1 << 26;
const LOCAL_ROUNDS: usize = 30;

type Point = Vec<f64>;

pub(super) fn choose(training: &Training, k: usize, seed: u64) -> Result<Vec<Point>> {
    let mut candidates = draw(training, None, 1, (seed, 0))?;
    // Where many rows are the same, two passes may not find enough different ones.
    for pass in 1.. {
        let before = candidates.len();
        for point in draw(training, Some(Centers::new(&candidates)), DRAWN_PER_CENTER * k, (seed, pass))? {
            if !candidates.contains(&point) {
                candidates.push(point);
            }
        }
        if candidates.len() == before || (pass >= PASSES && candidates.len() >= k) {
            break;
        }
    }
    if candidates.len() <= k {
        return Ok(candidates);
    }
    let weights = training.sum(Centers::new(&candidates), candidates.len(), |centers, block, counts| {
        centers.nearest(block).into_iter().for_each(|center| counts[center] += 1.0);
    })?;
    let attempts = (MAX_WORK / (candidates.len() * k * training.summary.len())).clamp(1, ATTEMPTS);
    let clusterings =
        (0..attempts as u64).map(|attempt| cluster(&candidates, &weights, k, &mut random(!seed, attempt)));
    Ok(clusterings.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(centers, _)| centers).unwrap_or_default())
}

/// Up to `count` rows, by their squared distance from the centres, or else all alike. It takes one pass: each row gets an
/// exponential waiting time at that rate, and the soonest are taken.
fn draw(
    training: &Training,
    centers: Option<Centers>,
    count: usize,
    (seed, pass): (u64, u64),
) -> Result<Vec<Point>> {
    let value = (training.blocks.context().broadcast(centers)?, count, seed, pass);
    let drawn = training.blocks.map_partitions_with(value, |(centers, count, seed, pass), blocks| {
        let mut random = random(seed, pass << 32 | blocks.partition_index() as u64);
        let (mut soonest, mut bar) = (Vec::<(f64, Arc<Block>, usize)>::new(), f64::INFINITY);
        for block in blocks {
            let rates = centers
                .as_ref()
                .map_or_else(|| vec![1.0; block.rows()], |centers| centers.distances(&block).collect());
            for (row, rate) in rates.into_iter().enumerate() {
                // The time is at least `chance / rate`, which spares most rows the logarithm.
                let chance = random.f64();
                if chance < bar * rate
                    && let time = -(-chance).ln_1p() / rate
                    && time < bar
                {
                    soonest.insert(
                        soonest.partition_point(|&(other, ..)| other <= time),
                        (time, Arc::clone(&block), row),
                    );
                    soonest.truncate(count);
                    bar = soonest.get(count - 1).map_or(bar, |&(last, ..)| last);
                }
            }
        }
        soonest.into_iter().map(|(time, block, row)| (time, block.row(row)))
    });
    Ok(drawn.take_ordered_by_key(count, |(time, _)| *time)?.into_iter().map(|(_, point)| point).collect())
}

/// Greedy k-means++ and Lloyd's rounds, on weighted points. Gives the centres and their cost.
fn cluster(points: &[Point], weights: &[f64], k: usize, random: &mut fastrand::Rng) -> (Vec<Point>, f64) {
    let (mut centers, mut costs) = (Vec::<Point>::new(), weights.to_vec());
    while centers.len() < k {
        let trial = |_| {
            let mut left = random.f64() * costs.iter().sum::<f64>();
            let passed = costs.iter().take_while(|&&cost| {
                left -= cost;
                left >= 0.0
            });
            let chosen = &points[passed.count().min(points.len() - 1)];
            let own =
                points.iter().zip(weights).map(|(point, weight)| weight * squared_distance(point, chosen));
            let after: Vec<_> = own
                .zip(&costs)
                .map(|(own, &before)| if centers.is_empty() { own } else { own.min(before) })
                .collect();
            (after.iter().sum::<f64>(), chosen, after)
        };
        let best = (0..2 + k.ilog2()).map(trial).min_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, chosen, after)) = best else { break };
        centers.push(chosen.clone());
        costs = after;
    }

    let mut cost = f64::INFINITY;
    for _ in 0..LOCAL_ROUNDS {
        let (mut sums, before) = (vec![(vec![0.0; points[0].len()], 0.0); k], std::mem::take(&mut cost));
        for (point, weight) in points.iter().zip(weights) {
            let (nearest, distance) = nearest_of(&centers, point);
            sums[nearest].0.iter_mut().zip(point).for_each(|(sum, value)| *sum += weight * value);
            (sums[nearest].1, cost) = (sums[nearest].1 + weight, cost + weight * distance);
        }
        if cost >= before {
            break;
        }
        for (center, (sum, weight)) in centers.iter_mut().zip(sums).filter(|(_, (_, weight))| *weight > 0.0) {
            *center = sum.into_iter().map(|sum| sum / weight).collect();
        }
    }
    (centers, cost)
}
