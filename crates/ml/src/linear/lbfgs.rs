//! L-BFGS, with Andrew and Gao's orthant-wise rule (OWL-QN) for an L1 penalty.
//!
//! The penalty differs from one coordinate to the next, since an intercept has none, and the crates that have this
//! algorithm take one number for all.

use std::collections::VecDeque;

use firesteel::Result;
use ndarray::{Array1, Zip};

/// Steps that are remembered.
const HISTORY: usize = 10;
/// The share of the promised fall that a step must achieve.
const SUFFICIENT_FALL: f64 = 1e-4;
/// Where the slope is still this share of the first, a longer step is tried.
const STILL_STEEP: f64 = 0.9;
const MAX_TRIALS: usize = 40;
/// It has converged when so many steps together have gained less than the tolerance.
const QUIET_STEPS: usize = 10;

pub(super) struct Solution {
    pub(super) point: Array1<f64>,
    pub(super) objective: f64,
    pub(super) iterations: u32,
}

struct Point {
    at: Array1<f64>,
    /// With the penalty.
    value: f64,
    /// Without it.
    gradient: Array1<f64>,
}

/// Minimises `smooth(x) + sum(l1 * |x|)`. `smooth` gives its value and gradient.
pub(super) fn minimize(
    start: Array1<f64>,
    l1: &Array1<f64>,
    (max_iterations, tolerance): (u32, f64),
    mut smooth: impl FnMut(&Array1<f64>) -> Result<(f64, Array1<f64>)>,
) -> Result<Solution> {
    let mut evaluate = |at: Array1<f64>| {
        let (value, gradient) = smooth(&at)?;
        Result::<_>::Ok(Point { value: value + l1.dot(&at.abs()), gradient, at })
    };
    let mut here = evaluate(start)?;
    let (mut history, mut values) = (VecDeque::new(), vec![here.value]);
    while values.len() <= max_iterations as usize {
        let slope = steepest(&here, l1);
        let (scale, earlier) = (here.value.abs().max(1e-8), values.len().checked_sub(QUIET_STEPS + 1));
        if slope.iter().all(|part| part.abs() <= tolerance * scale)
            || earlier.is_some_and(|at| values[at] - here.value <= tolerance * scale)
        {
            break;
        }
        let mut direction = -newton(&slope, &history);
        Zip::from(&mut direction).and(&slope).and(l1).for_each(|way, slope, &l1| {
            if l1 > 0.0 && *way * slope >= 0.0 {
                *way = 0.0;
            }
        });
        let first_step =
            if history.is_empty() { direction.dot(&direction).sqrt().recip().min(1.0) } else { 1.0 };
        let Some(next) = search(&here, (&direction, &slope, l1), first_step, &mut evaluate)? else {
            // With no history it was the steepest way down, so rounding has had the last word.
            if std::mem::take(&mut history).is_empty() {
                break;
            }
            continue;
        };
        let (step, change) = (&next.at - &here.at, &next.gradient - &here.gradient);
        if step.dot(&change) > 0.0 {
            history.truncate(HISTORY - 1);
            history.push_front((step, change));
        }
        values.push(next.value);
        here = next;
    }
    Ok(Solution { point: here.at, objective: here.value, iterations: values.len() as u32 - 1 })
}

/// The gradient with the penalty. At a kink it is the one-sided one that leads down, or else 0.
fn steepest(point: &Point, l1: &Array1<f64>) -> Array1<f64> {
    Zip::from(&point.at).and(&point.gradient).and(l1).map_collect(|&x, &slope, &l1| match x == 0.0 {
        true => slope - slope.clamp(-l1, l1),
        false => slope + l1.copysign(x),
    })
}

/// The slope times the inverse curvature that the steps so far, newest first, suggest.
fn newton(slope: &Array1<f64>, history: &VecDeque<(Array1<f64>, Array1<f64>)>) -> Array1<f64> {
    let (mut way, mut weights) = (slope.clone(), Vec::new());
    for (step, change) in history {
        weights.push(step.dot(&way) / step.dot(change));
        way.scaled_add(-weights[weights.len() - 1], change);
    }
    way *= history.front().map_or(1.0, |(step, change)| step.dot(change) / change.dot(change));
    for ((step, change), weight) in history.iter().zip(weights).rev() {
        let correction = weight - change.dot(&way) / step.dot(change);
        way.scaled_add(correction, step);
    }
    way
}

/// A point along `direction` that is lower by enough, with no penalised coordinate past zero.
fn search(
    here: &Point,
    (direction, slope, l1): (&Array1<f64>, &Array1<f64>, &Array1<f64>),
    mut step: f64,
    evaluate: &mut impl FnMut(Array1<f64>) -> Result<Point>,
) -> Result<Option<Point>> {
    let (mut best, mut has_shrunk) = (None::<Point>, false);
    for _ in 0..MAX_TRIALS {
        let at = Zip::from(&here.at).and(direction).and(l1).map_collect(|&x, &way, &l1| {
            if l1 > 0.0 && x * (x + step * way) < 0.0 { 0.0 } else { x + step * way }
        });
        let promised = slope.dot(&(&at - &here.at));
        if promised >= -f64::EPSILON * here.value.abs() {
            break;
        }
        let trial = evaluate(at)?;
        if trial.value <= here.value + SUFFICIENT_FALL * promised
            && best.as_ref().is_none_or(|best| trial.value < best.value)
        {
            let is_steep = steepest(&trial, l1).dot(direction) < STILL_STEEP * slope.dot(direction);
            best = Some(trial);
            if has_shrunk || !is_steep {
                break;
            }
            step *= 4.0;
        } else if best.is_some() {
            break;
        } else {
            (step, has_shrunk) = (step / 2.0, true);
        }
    }
    Ok(best)
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn it_finds_the_bottom_of_a_curved_valley() {
        let valley = |p: &Array1<f64>| {
            let (a, b) = (1.0 - p[0], p[1] - p[0] * p[0]);
            Ok((a * a + 100.0 * b * b, array![-2.0 * a - 400.0 * p[0] * b, 200.0 * b]))
        };
        let found = minimize(array![-1.2, 1.0], &array![0.0, 0.0], (200, 1e-9), valley).unwrap();
        assert!(
            found.point.iter().all(|x| (x - 1.0).abs() < 1e-6) && found.iterations < 80,
            "{}",
            found.point
        );
    }

    #[test]
    fn a_penalty_shrinks_each_coordinate_by_its_own_amount_and_to_exactly_zero() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..50 {
            let mut draw =
                |low: f64, high: f64| Array1::from_shape_simple_fn(8, || low + (high - low) * random.f64());
            let (centre, curvature, l1, start) =
                (draw(-3.0, 3.0), draw(0.1, 30.0), draw(-2.0, 9.0).mapv(|x| x.max(0.0)), draw(-1.0, 1.0));
            let bowl = |x: &Array1<f64>| {
                Ok(((x - &centre).pow2().dot(&curvature) / 2.0, (x - &centre) * &curvature))
            };
            let found = minimize(start, &l1, (500, 1e-12), bowl).unwrap().point;
            for n in 0..8 {
                let expected = centre[n] - centre[n].clamp(-l1[n] / curvature[n], l1[n] / curvature[n]);
                assert!(
                    (found[n] - expected).abs() < 1e-5 && (found[n] == 0.0) == (expected == 0.0),
                    "{found} at {n}: {expected}"
                );
            }
        }
    }
}
