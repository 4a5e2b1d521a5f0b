//! Logistic regression, for two classes or more.

use firesteel::{Rdd, Result};
use serde::{Deserialize, Serialize};

use super::{Options, options};
use crate::training::Training;
use crate::{Estimator, Stage, Transformer, Vector, for_caller};

/// What a classifier makes of a record.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Classification {
    /// The likeliest class, and of equally likely ones the lowest.
    pub label: f64,
    /// Of each class.
    pub probabilities: Vec<f64>,
}

impl Classification {
    /// From a score for each class: the logarithm of its probability, give or take a constant.
    pub fn from_scores(mut scores: Vec<f64>) -> Self {
        let best =
            (0..scores.len()).fold(0, |best, class| if scores[class] > scores[best] { class } else { best });
        softmax(&mut scores);
        Self { label: best as f64, probabilities: scores }
    }
}

/// Makes scores into probabilities, and gives the logarithm of what they were divided by.
fn softmax(scores: &mut [f64]) -> f64 {
    let highest = scores.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    scores.iter_mut().for_each(|score| *score = (*score - highest).exp());
    let sum: f64 = scores.iter().sum();
    scores.iter_mut().for_each(|score| *score /= sum);
    highest + sum.ln()
}

/// Learns the probability of each class, with an elastic-net penalty. Labels are 0 and 1, or for more classes 0, 1, 2 and
/// so on.
#[derive(Clone, Debug, Default)]
#[must_use = "fit it"]
pub struct LogisticRegression(Options);
options!(LogisticRegression);

impl Stage for LogisticRegression {
    type Model = LogisticRegressionModel;
}

impl Estimator for LogisticRegression {
    #[track_caller]
    fn fit(&self, data: &Rdd<(Vector, f64)>) -> Result<LogisticRegressionModel> {
        for_caller(|| {
            self.0.check()?;
            let training = Training::of(data)?;
            let counts = (0..training.classes()? as u16)
                .map(|class| training.summary.label_counts.get(&class).copied().unwrap_or(0));
            let priors: Vec<_> = counts.map(|count| (count as f64).max(0.5).ln()).collect();
            let mut fitted = match priors[..] {
                [no, yes] => self.0.fit(&training, &[yes - no], 0.0, binary_loss)?,
                _ => self.0.fit(&training, &priors, 0.0, |_, label, scores| {
                    let loss = -scores[label as usize] + softmax(scores);
                    scores[label as usize] -= 1.0;
                    loss
                })?,
            };
            // The same amount on every class changes nothing, so they are given as MLlib does: around zero.
            if priors.len() > 2 {
                let mean = fitted.intercepts.iter().sum::<f64>() / priors.len() as f64;
                fitted.intercepts.iter_mut().for_each(|intercept| *intercept -= mean);
            }
            let super::Fitted { coefficients, intercepts, objective, iterations } = fitted;
            Ok(LogisticRegressionModel { coefficients, intercepts, objective, iterations })
        })
    }
}

#[inline]
fn binary_loss(_: f64, label: f64, margins: &mut [f64]) -> f64 {
    let (margin, small) = (margins[0], (-margins[0].abs()).exp());
    margins[0] = if margin > 0.0 { 1.0 } else { small } / (1.0 + small) - label;
    margin.max(0.0) - label * margin + small.ln_1p()
}

/// What [`LogisticRegression`] has learnt.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LogisticRegressionModel {
    coefficients: Vec<Vec<f64>>,
    intercepts: Vec<f64>,
    objective: f64,
    iterations: u32,
}

impl LogisticRegressionModel {
    /// The weight of each feature, for each class. With two classes there is one row, which is for class 1.
    pub fn coefficients(&self) -> &[Vec<f64>] {
        &self.coefficients
    }

    /// One for each row of the coefficients.
    pub fn intercepts(&self) -> &[f64] {
        &self.intercepts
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

impl Transformer for LogisticRegressionModel {
    type Input = Vector;
    type Output = Classification;

    fn kind() -> String {
        "logistic-regression".to_owned()
    }

    fn apply(&self, features: &Vector) -> Result<Classification> {
        features.check(self.coefficients.first().map_or(0, Vec::len))?;
        let baseline = (self.coefficients.len() == 1).then_some(Ok(0.0));
        let scores = self
            .coefficients
            .iter()
            .zip(&self.intercepts)
            .map(|(row, intercept)| Ok(features.dot(row)? + intercept));
        baseline.into_iter().chain(scores).collect::<Result<_>>().map(Classification::from_scores)
    }
}
