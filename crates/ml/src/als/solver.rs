//! The least-squares problem of one user or item.

use firesteel::Result;
use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, s};

use crate::usage;

/// So many ratings go into one matrix product.
const STRETCH: usize = 256;

pub(super) struct Solver {
    rank: usize,
    regularization: f64,
    /// For some ratings: the other party's factors, and then the rating.
    rows: Array2<f64>,
    /// The sum of those rows' outer products: the normal equations, with their right side as the last row.
    gram: Array2<f64>,
}

impl Solver {
    pub(super) fn new(rank: usize, regularization: f64) -> Self {
        Self {
            rank,
            regularization,
            rows: Array2::zeros((STRETCH, rank + 1)),
            gram: Array2::zeros((rank + 1, rank)),
        }
    }

    /// Appends the factors to `out`.
    pub(super) fn solve(&mut self, ratings: &[(u32, f32)], given: &[f32], out: &mut Vec<f32>) -> Result<()> {
        let rank = self.rank;
        for (n, ratings) in ratings.chunks(STRETCH).enumerate() {
            for (row, &(other, rating)) in
                self.rows.as_slice_mut().unwrap_or_default().chunks_mut(rank + 1).zip(ratings)
            {
                row.iter_mut()
                    .zip(&given[other as usize * rank..][..rank])
                    .for_each(|(wide, &factor)| *wide = factor.into());
                row[rank] = rating.into();
            }
            let rows = self.rows.slice(s![..ratings.len(), ..]);
            general_mat_mul(
                1.0,
                &rows.t(),
                &rows.slice(s![.., ..rank]),
                if n == 0 { 0.0 } else { 1.0 },
                &mut self.gram,
            );
        }
        let gram = self.gram.as_slice_mut().unwrap_or_default();
        (0..rank).for_each(|n| gram[n * rank + n] += self.regularization * ratings.len() as f64);

        // Cholesky's method. Carried on into the last row, it also does the forward substitution.
        for row in 0..=rank {
            let (above, rest) = gram.split_at_mut(row * rank);
            for column in 0..rank.min(row + 1) {
                let pivots = if column == row { &*rest } else { &above[column * rank..] };
                let left = rest[column] - rest[..column].iter().zip(pivots).map(|(a, b)| a * b).sum::<f64>();
                rest[column] = if column == row { left.sqrt() } else { left / pivots[column] };
            }
        }
        let (lower, answer) = gram.split_at_mut(rank * rank);
        for row in (0..rank).rev() {
            answer[row] /= lower[row * rank + row];
            (0..row).for_each(|column| answer[column] -= lower[row * rank + column] * answer[row]);
        }
        if answer.iter().any(|&factor| !(factor as f32).is_finite()) {
            return Err(usage(
                "the factors have overflowed: raise the regularization, or scale the ratings down",
            ));
        }
        out.extend(answer.iter().map(|&factor| factor as f32));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn its_answer_leaves_no_slope() {
        let mut random = fastrand::Rng::with_seed(1);
        for (rank, count) in [(1, 1), (3, 2), (10, 40), (17, 2 * STRETCH + 1)] {
            let given: Vec<f32> = (0..50 * rank).map(|_| random.f32() - 0.3).collect();
            let ratings: Vec<_> = (0..count).map(|_| (random.u32(0..50), 5.0 * random.f32())).collect();
            let (mut solver, mut both) = (Solver::new(rank, 0.05), Vec::new());
            (0..2).for_each(|_| solver.solve(&ratings, &given, &mut both).unwrap());
            let (found, again) = both.split_at(rank);
            let mut slope: Vec<_> = found.iter().map(|factor| 0.05 * count as f32 * factor).collect();
            for &(other, rating) in &ratings {
                let other = &given[other as usize * rank..][..rank];
                let error = other.iter().zip(found).map(|(a, b)| a * b).sum::<f32>() - rating;
                slope.iter_mut().zip(other).for_each(|(slope, factor)| *slope += error * factor);
            }
            assert!(
                found == again && slope.iter().all(|slope| slope.abs() < 1e-5 * count as f32),
                "{slope:?}"
            );
        }
    }
}
