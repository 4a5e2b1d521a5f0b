//! Least squares.

use firesteel::{Rdd, Result};
use serde::{Deserialize, Serialize};

use super::{Options, options};
use crate::training::Training;
use crate::{Estimator, Stage, Transformer, Vector, for_caller};

/// Learns to predict a number as a weighted sum of the features, by least squares with an elastic-net penalty.
///
/// As in MLlib, the labels and the penalty's weight are both divided by the labels' standard deviation.
#[derive(Clone, Debug, Default)]
#[must_use = "fit it"]
pub struct LinearRegression(Options);
options!(LinearRegression);

impl Stage for LinearRegression {
    type Model = LinearRegressionModel;
}

impl Estimator for LinearRegression {
    #[track_caller]
    fn fit(&self, data: &Rdd<(Vector, f64)>) -> Result<LinearRegressionModel> {
        for_caller(|| {
            self.0.check()?;
            let training = Training::of(data)?;
            let labels = training.summary.labels;
            let unit = [labels.sample_stdev(), labels.mean().abs()]
                .into_iter()
                .find(|&unit| unit > 0.0)
                .unwrap_or(1.0);
            let options = Options { regularization: self.0.regularization / unit, ..self.0 };
            let fitted =
                options.fit(&training, &[labels.mean() / unit], unit, |unit, label, prediction| {
                    prediction[0] -= label / unit;
                    prediction[0] * prediction[0] / 2.0
                })?;
            Ok(LinearRegressionModel {
                coefficients: fitted.coefficients[0].iter().map(|coefficient| coefficient * unit).collect(),
                intercept: fitted.intercepts[0] * unit,
                objective: fitted.objective,
                iterations: fitted.iterations,
            })
        })
    }
}

/// What [`LinearRegression`] has learnt.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LinearRegressionModel {
    coefficients: Vec<f64>,
    intercept: f64,
    objective: f64,
    iterations: u32,
}

impl LinearRegressionModel {
    /// The weight of each feature.
    pub fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }

    /// The prediction where all features are 0.
    pub fn intercept(&self) -> f64 {
        self.intercept
    }

    /// The value of what was minimised, on the training data.
    pub fn objective(&self) -> f64 {
        self.objective
    }

    /// How many steps the fit took. If that is the most allowed, it may not have converged.
    pub fn iterations(&self) -> u32 {
        self.iterations
    }
}

impl Transformer for LinearRegressionModel {
    type Input = Vector;
    type Output = f64;

    fn kind() -> String {
        "linear-regression".to_owned()
    }

    fn apply(&self, features: &Vector) -> Result<f64> {
        features.check(self.coefficients.len())?;
        Ok(features.dot(&self.coefficients)? + self.intercept)
    }
}
