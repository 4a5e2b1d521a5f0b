//! The mean and the spread of each feature, in one pass that touches only the numbers that are stored.

use std::collections::BTreeMap;

use firesteel::{Result, Stats};
use serde::{Deserialize, Serialize};

use super::{Block, no_data};
use crate::usage;
use crate::vector::ragged;

/// Of some numbers: how many, their mean, and the sum of their squared distances from it.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Moments(f64, f64, f64);

impl Moments {
    #[inline]
    fn merge(&mut self, Self(count, mean, squares): Self) {
        if count > 0.0 {
            let (share, gap) = (count / (self.0 + count), mean - self.1);
            *self = Self(self.0 + count, self.1 + gap * share, self.2 + squares + gap * gap * share * self.0);
        }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Summary {
    pub(crate) rows: u64,
    pub(crate) labels: Stats,
    pub(super) fractional_label: Option<f64>,
    /// How often each small whole label occurs.
    pub(crate) label_counts: BTreeMap<u16, u64>,
    pub(crate) has_negative: bool,
    features: Vec<Moments>,
    /// A length that is not the first one met.
    other_len: Option<usize>,
}

impl Summary {
    pub(super) fn add_block(&mut self, block: &Block) {
        if !self.fits(block.len) {
            return;
        }
        self.rows += block.rows() as u64;
        for &label in &block.labels {
            self.labels = self.labels.including(label);
            if f64::from(label as u16) == label {
                *self.label_counts.entry(label as u16).or_default() += 1;
            } else if label.fract() != 0.0 {
                self.fractional_label.get_or_insert(label);
            }
        }
        let Some(rows) = block.matrix() else {
            return (0..block.rows()).for_each(|row| {
                block.visit(row, |index, value| {
                    self.features[index].merge(Moments(1.0, value, 0.0));
                    self.has_negative |= value < 0.0;
                });
            });
        };
        // Measured from the first row, so that a constant has no spread at all.
        let (first, count) = (block.row(0), block.rows() as f64);
        let (mut sums, mut squares) = (vec![0.0; block.len], vec![0.0; block.len]);
        for row in rows.rows().into_iter().filter_map(|row| row.to_slice()) {
            for (((sum, square), value), first) in sums.iter_mut().zip(&mut squares).zip(row).zip(&first) {
                (*sum, *square) = (*sum + (value - first), *square + (value - first) * (value - first));
            }
        }
        for (((feature, sum), square), first) in self.features.iter_mut().zip(sums).zip(squares).zip(first) {
            feature.merge(Moments(
                count,
                first + sum / count,
                (square - sum * sum / count).clamp(0.0, f64::INFINITY),
            ));
        }
        self.has_negative = self.has_negative || rows.iter().any(|&value| value < 0.0);
    }

    pub(super) fn merge(&mut self, other: Self) {
        if other.rows == 0 || !self.fits(other.len()) {
            return;
        }
        self.rows += other.rows;
        self.labels = self.labels.merged(other.labels);
        self.fractional_label = self.fractional_label.or(other.fractional_label);
        other
            .label_counts
            .into_iter()
            .for_each(|(label, count)| *self.label_counts.entry(label).or_default() += count);
        self.has_negative |= other.has_negative;
        self.other_len = self.other_len.or(other.other_len);
        self.features.iter_mut().zip(other.features).for_each(|(own, other)| own.merge(other));
    }

    fn fits(&mut self, len: usize) -> bool {
        if self.rows == 0 {
            self.features = vec![Moments::default(); len];
        }
        self.other_len = self.other_len.or((len != self.len()).then_some(len));
        len == self.len()
    }

    /// Also counts the zeros that sparse rows leave out.
    pub(super) fn checked(mut self) -> Result<Self> {
        let rows = self.rows as f64;
        self.features.iter_mut().for_each(|feature| feature.merge(Moments(rows - feature.0, 0.0, 0.0)));
        match self.other_len {
            Some(other) => Err(ragged(self.len(), other)),
            None if self.rows == 0 => Err(no_data()),
            None if self.features.is_empty() => Err(usage("the vectors have no features")),
            None if self.features.iter().any(|feature| !feature.2.is_finite())
                || !self.labels.variance().is_finite() =>
            {
                Err(usage("the numbers are so large that their squares overflow: scale them down"))
            }
            None => Ok(self),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.features.len()
    }

    pub(crate) fn means(&self) -> Vec<f64> {
        self.features.iter().map(|feature| feature.1).collect()
    }

    /// Of a sample, and 0 for one row.
    pub(crate) fn deviations(&self) -> Vec<f64> {
        self.features.iter().map(|feature| (feature.2 / (self.rows as f64 - 1.0).max(1.0)).sqrt()).collect()
    }
}
