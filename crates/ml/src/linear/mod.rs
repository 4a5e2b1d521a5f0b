//! Linear models, with MLlib's objectives.
//!
//! The optimiser sees features that are standardised, and centred if there is an intercept. The data is left as it is,
//! and stays sparse: it is the coefficients and the gradient that are converted, in the driver.

mod lbfgs;
mod logistic;
mod regression;

use firesteel::{Function, Result};
pub use logistic::{Classification, LogisticRegression, LogisticRegressionModel};
use ndarray::Array1;
pub use regression::{LinearRegression, LinearRegressionModel};

use crate::require;
use crate::training::Training;

#[derive(Clone, Copy, Debug)]
struct Options {
    regularization: f64,
    l1_share: f64,
    has_intercept: bool,
    max_iterations: u32,
    tolerance: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self { regularization: 0.0, l1_share: 0.0, has_intercept: true, max_iterations: 100, tolerance: 1e-6 }
    }
}

/// The options that both regressions have.
macro_rules! options {
    ($stage:ident) => {
        impl $stage {
            /// With an intercept and no penalty, for at most 100 iterations.
            pub fn new() -> Self {
                Self::default()
            }

            /// The weight of the penalty on the coefficients, which are measured in their features' standard deviations.
            pub fn with_regularization(self, regularization: f64) -> Self {
                Self(Options { regularization, ..self.0 })
            }

            /// The penalty's share of L1, from 0 for ridge, which is the default, to 1 for lasso.
            pub fn with_elastic_net(self, l1_share: f64) -> Self {
                Self(Options { l1_share, ..self.0 })
            }

            /// Whether there is an intercept. It is never penalised. As in MLlib, a feature that never varies gets
            /// the coefficient 0, so a column of ones cannot stand in for it.
            pub fn with_intercept(self, has_intercept: bool) -> Self {
                Self(Options { has_intercept, ..self.0 })
            }

            /// The most steps of L-BFGS. Each is about one pass over the data.
            pub fn with_max_iterations(self, max_iterations: u32) -> Self {
                Self(Options { max_iterations, ..self.0 })
            }

            /// It stops when the slope, or the gain of ten steps, is below this share of the objective: 1e-6 by default.
            pub fn with_tolerance(self, tolerance: f64) -> Self {
                Self(Options { tolerance, ..self.0 })
            }
        }
    };
}
use options;

struct Fitted {
    /// For each output.
    coefficients: Vec<Vec<f64>>,
    intercepts: Vec<f64>,
    objective: f64,
    iterations: u32,
}

impl Options {
    fn check(&self) -> Result<()> {
        require(
            (0.0..f64::INFINITY).contains(&self.regularization),
            "the regularization",
            "at least 0",
            self.regularization,
        )?;
        require(
            (0.0..=1.0).contains(&self.l1_share),
            "the elastic net's share of L1",
            "from 0 to 1",
            self.l1_share,
        )?;
        require(self.tolerance >= 0.0, "the tolerance", "at least 0", self.tolerance)
    }

    /// Fits one output for each of `intercepts`, starting from those. `loss` gets `parameter`, a row's label and its
    /// outputs. It gives the row's loss, and replaces each output by the loss's derivative.
    fn fit(
        &self,
        training: &Training,
        intercepts: &[f64],
        parameter: f64,
        loss: impl Fn(f64, f64, &mut [f64]) -> f64 + Function,
    ) -> Result<Fitted> {
        let (len, outputs, rows) = (training.summary.len(), intercepts.len(), training.summary.rows as f64);
        training.check_size(outputs)?;
        let (means, deviations) = (training.summary.means(), training.summary.deviations());
        let centre = |index: usize| if self.has_intercept { means[index] } else { 0.0 };
        let varying: Vec<_> = (0..len).filter(|&index| deviations[index] > 0.0).collect();
        // A point has, for each output, the coefficients of the features that vary, and then the intercept.
        let width = varying.len() + 1;
        let is_coefficient =
            Array1::from_shape_fn(outputs * width, |at| f64::from(u8::from(at % width < varying.len())));
        let [l1, l2] =
            [self.l1_share, 1.0 - self.l1_share].map(|share| &is_coefficient * (share * self.regularization));

        // All outputs' coefficients, and then their intercepts.
        let unscaled = |point: &Array1<f64>| {
            let mut raw = vec![0.0; outputs * (len + 1)];
            for output in 0..outputs {
                raw[outputs * len + output] = point[output * width + varying.len()];
                for (at, &index) in varying.iter().enumerate() {
                    raw[output * len + index] = point[output * width + at] / deviations[index];
                    raw[outputs * len + output] -= raw[output * len + index] * centre(index);
                }
            }
            raw
        };
        let objective = |point: &Array1<f64>| {
            let sums = training.sum(
                (unscaled(point), outputs, parameter),
                outputs * (len + 1) + 1,
                move |(raw, outputs, parameter), block, sums| {
                    let (mut margins, intercepts) =
                        (block.products(raw, *outputs), &raw[outputs * block.len..]);
                    let (gradient, rest) = sums.split_at_mut(outputs * block.len);
                    for (row, &label) in
                        margins.as_slice_mut().unwrap_or_default().chunks_mut(*outputs).zip(&block.labels)
                    {
                        row.iter_mut().zip(intercepts).for_each(|(margin, intercept)| *margin += intercept);
                        rest[*outputs] += loss(*parameter, label, row);
                        rest.iter_mut().zip(&*row).for_each(|(sum, slope)| *sum += slope);
                    }
                    block.add_weighted(&margins, gradient);
                },
            )?;
            let gradient = Array1::from_shape_fn(point.len(), |at| {
                let (output, of_intercept) = (at / width, sums[outputs * len + at / width]);
                match varying.get(at % width) {
                    Some(&index) => {
                        (sums[output * len + index] - centre(index) * of_intercept) / deviations[index] / rows
                    }
                    None if self.has_intercept => of_intercept / rows,
                    None => 0.0,
                }
            });
            let pull = &l2 * point;
            Ok((sums[outputs * (len + 1)] / rows + pull.dot(point) / 2.0, gradient + pull))
        };

        let first = |at: usize| {
            if self.has_intercept && at % width == varying.len() { intercepts[at / width] } else { 0.0 }
        };
        let start = Array1::from_shape_fn(outputs * width, first);
        let solution = lbfgs::minimize(start, &l1, (self.max_iterations, self.tolerance), objective)?;
        let mut raw = unscaled(&solution.point);
        let intercepts = raw.split_off(outputs * len);
        let coefficients = raw.chunks(len).map(<[f64]>::to_vec).collect();
        Ok(Fitted {
            coefficients,
            intercepts,
            objective: solution.objective,
            iterations: solution.iterations,
        })
    }
}
