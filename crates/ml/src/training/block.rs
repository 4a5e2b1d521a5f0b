//! Some rows of training data, side by side in memory.

use std::iter::Peekable;

use firesteel::Result;
use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView1, ArrayView2, ArrayViewMut2};
use serde::{Deserialize, Serialize};

use crate::{Vector, usage};

/// A block stays in the processor's cache between the two products of a gradient.
const NUMBERS: usize = 16 << 10;
const ROWS: usize = 1024;

#[derive(Serialize, Deserialize)]
pub(crate) struct Block {
    /// Of each row.
    pub(crate) len: usize,
    pub(crate) labels: Vec<f64>,
    values: Vec<f64>,
    /// Where each row begins and the last ends, and the index of each value. `None` if rows are stored whole.
    sparse: Option<(Vec<usize>, Vec<u32>)>,
}

impl Block {
    /// `None` at the end. Whether it is dense depends on the numbers, and not on how the vectors store them.
    pub(super) fn gather(rows: &mut Peekable<impl Iterator<Item = (Vector, f64)>>) -> Result<Option<Self>> {
        let Some(len) = rows.peek().map(|(first, _)| first.len()) else { return Ok(None) };
        let (mut vectors, mut labels, mut nonzero) = (Vec::new(), Vec::new(), 0);
        while nonzero < NUMBERS
            && labels.len() < ROWS
            && let Some((vector, label)) = rows.next()
        {
            vector.check(len)?;
            if !label.is_finite() {
                return Err(usage(format!("a label is {label}: filter such records out")));
            }
            nonzero += vector.values().iter().filter(|value| **value != 0.0).count();
            vectors.push(vector);
            labels.push(label);
        }
        if 2 * nonzero >= len * labels.len() {
            let mut values = Vec::with_capacity(len * labels.len());
            for vector in &vectors {
                if vector.is_sparse() {
                    values.extend(vector.to_vec())
                } else {
                    values.extend(vector.values())
                }
            }
            return Ok(Some(Self { len, labels, values, sparse: None }));
        }
        let (mut starts, mut entries) = (vec![0], (Vec::with_capacity(nonzero), Vec::with_capacity(nonzero)));
        for vector in &vectors {
            entries.extend(vector.nonzero().map(|(index, value)| (index as u32, value)));
            starts.push(entries.0.len());
        }
        Ok(Some(Self { len, labels, values: entries.1, sparse: Some((starts, entries.0)) }))
    }

    pub(crate) fn rows(&self) -> usize {
        self.labels.len()
    }

    /// All its rows, if it is dense.
    pub(crate) fn matrix(&self) -> Option<ArrayView2<'_, f64>> {
        ArrayView2::from_shape((self.rows(), self.len), &self.values).ok().filter(|_| self.sparse.is_none())
    }

    /// Visits the numbers that a row stores, with their indices.
    #[inline]
    pub(crate) fn visit(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        match &self.sparse {
            None => self.values[row * self.len..][..self.len]
                .iter()
                .enumerate()
                .for_each(|(index, &value)| visit(index, value)),
            Some((starts, indices)) => {
                let stored = starts[row]..starts[row + 1];
                indices[stored.clone()]
                    .iter()
                    .zip(&self.values[stored])
                    .for_each(|(&index, &value)| visit(index as usize, value));
            }
        }
    }

    /// Adds `factor` times a row to `sums`.
    #[inline]
    pub(crate) fn add_row(&self, row: usize, factor: f64, sums: &mut [f64]) {
        match self.sparse {
            None => sums
                .iter_mut()
                .zip(&self.values[row * self.len..][..self.len])
                .for_each(|(sum, value)| *sum += factor * value),
            Some(_) => self.visit(row, |index, value| sums[index] += factor * value),
        }
    }

    pub(crate) fn row(&self, row: usize) -> Vec<f64> {
        let mut whole = vec![0.0; self.len];
        self.add_row(row, 1.0, &mut whole);
        whole
    }

    /// For each row, its product with each of `count` vectors that lie one after another in `weights`.
    pub(crate) fn products(&self, weights: &[f64], count: usize) -> Array2<f64> {
        let vector = |n: usize| &weights[n * self.len..][..self.len];
        match (self.matrix(), ArrayView2::from_shape((count, self.len), &weights[..count * self.len])) {
            (Some(rows), Ok(weights)) if count > 1 => {
                rows.dot(&weights.t()).as_standard_layout().into_owned()
            }
            (Some(rows), _) => Array2::from_shape_fn((self.rows(), count), |(row, n)| {
                rows.row(row).dot(&ArrayView1::from(vector(n)))
            }),
            (None, _) => Array2::from_shape_fn((self.rows(), count), |(row, n)| {
                let (weights, mut product) = (vector(n), 0.0);
                self.visit(row, |index, value| product += weights[index] * value);
                product
            }),
        }
    }

    /// The other way round: adds each row, times each of its `factors`, to the vectors in `sums`.
    pub(crate) fn add_weighted(&self, factors: &Array2<f64>, sums: &mut [f64]) {
        let count = factors.ncols();
        if let Some(rows) = self.matrix().filter(|_| count > 1)
            && let Ok(mut sums) = ArrayViewMut2::from_shape((count, self.len), &mut sums[..count * self.len])
        {
            return general_mat_mul(1.0, &factors.t(), &rows, 1.0, &mut sums);
        }
        for n in 0..count {
            let sums = &mut sums[n * self.len..][..self.len];
            factors.column(n).iter().enumerate().for_each(|(row, &factor)| self.add_row(row, factor, sums));
        }
    }
}
