//! Finding each row's nearest centre.

use firesteel::Result;
use serde::{Deserialize, Serialize};

use crate::training::{Block, Training};

pub(super) fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

/// Its number and squared distance. Of equally near ones, the first.
pub(super) fn nearest_of(centers: &[Vec<f64>], point: &[f64]) -> (usize, f64) {
    least(centers.iter().map(|center| squared_distance(center, point)))
}

#[inline]
fn least(values: impl Iterator<Item = f64>) -> (usize, f64) {
    values.enumerate().fold((0, f64::INFINITY), |best, next| if next.1 < best.1 { next } else { best })
}

/// Centres in a form that lets one matrix product rank them for a whole block.
///
/// With `d = c - o` for some origin `o`, `|x - c|² = |x - o|² - 2 x·d + (|d|² + 2 o·d)`, of which the first term is the same
/// for all. The origin is the first centre, since with 0 the terms would be huge and cancel where the data is far from it.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Centers {
    centers: Vec<Vec<f64>>,
    /// Each `-2 d`.
    weights: Vec<f64>,
    offsets: Vec<f64>,
    /// Each `|c|²`.
    squares: Vec<f64>,
}

impl Centers {
    pub(super) fn new(centers: &[Vec<f64>]) -> Self {
        let (origin, mut weights, mut offsets) = (&centers[0], Vec::new(), Vec::new());
        for center in centers {
            weights.extend(center.iter().zip(origin).map(|(c, o)| -2.0 * (c - o)));
            offsets.push(center.iter().zip(origin).map(|(c, o)| (c - o) * (c + o)).sum());
        }
        let squares = centers.iter().map(|center| center.iter().map(|c| c * c).sum()).collect();
        Self { centers: centers.to_vec(), weights, offsets, squares }
    }

    pub(super) fn nearest(&self, block: &Block) -> Vec<usize> {
        let products = block.products(&self.weights, self.centers.len());
        let rows = products.as_slice().unwrap_or_default().chunks(self.centers.len());
        rows.map(|row| least(row.iter().zip(&self.offsets).map(|(product, offset)| product + offset)).0)
            .collect()
    }

    /// The squared distance of each row from its nearest centre.
    pub(super) fn distances(&self, block: &Block) -> impl Iterator<Item = f64> {
        let dense = block.matrix().and_then(|rows| rows.to_slice());
        self.nearest(block).into_iter().enumerate().map(move |(row, nearest)| {
            let center = &self.centers[nearest];
            if let Some(rows) = dense {
                return squared_distance(&rows[row * block.len..][..block.len], center);
            }
            let (mut stored, mut elsewhere) = (0.0, self.squares[nearest]);
            block.visit(row, |index, value| {
                (stored, elsewhere) =
                    (stored + (value - center[index]).powi(2), elsewhere - center[index] * center[index]);
            });
            stored + elsewhere.max(0.0)
        })
    }

    pub(super) fn cost(self, training: &Training) -> Result<f64> {
        Ok(training.sum(self, 1, |centers, block, sum| sum[0] += centers.distances(block).sum::<f64>())?[0])
    }
}
