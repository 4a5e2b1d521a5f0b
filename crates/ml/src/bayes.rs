//! Multinomial naive Bayes.

use firesteel::{Rdd, Result};
use serde::{Deserialize, Serialize};

use crate::training::Training;
use crate::{Classification, Estimator, Stage, Transformer, Vector, for_caller, require, usage};

/// Learns how often each class has each feature, from counts such as those of terms. Labels are 0, 1, 2 and so on.
#[derive(Clone, Debug)]
#[must_use = "fit it"]
pub struct NaiveBayes {
    smoothing: f64,
}

impl Default for NaiveBayes {
    fn default() -> Self {
        Self { smoothing: 1.0 }
    }
}

impl NaiveBayes {
    /// With a smoothing of 1.
    pub fn new() -> Self {
        Self::default()
    }

    /// What is added to every count, so that nothing is impossible.
    pub fn with_smoothing(self, smoothing: f64) -> Self {
        Self { smoothing }
    }
}

impl Stage for NaiveBayes {
    type Model = NaiveBayesModel;
}

fn negative() -> firesteel::Error {
    usage(
        "naive Bayes takes counts, and a feature is negative: do not centre them, or use logistic regression",
    )
}

impl Estimator for NaiveBayes {
    #[track_caller]
    fn fit(&self, data: &Rdd<(Vector, f64)>) -> Result<NaiveBayesModel> {
        for_caller(|| {
            let smoothing = self.smoothing;
            require(smoothing > 0.0 && smoothing.is_finite(), "the smoothing", "above 0", smoothing)?;
            let training = Training::of(data)?;
            let (classes, summary) = (training.classes()?, &training.summary);
            training.check_size(classes)?;
            if summary.has_negative {
                return Err(negative());
            }
            let counts = training.sum((), classes * summary.len(), |(), block, counts| {
                (0..block.rows()).for_each(|row| {
                    block.add_row(row, 1.0, &mut counts[block.labels[row] as usize * block.len..])
                });
            })?;
            let rows = summary.rows as f64 + summary.label_counts.len() as f64 * smoothing;
            let prior = |class| {
                summary.label_counts.get(&class).map_or(0.0, |&count| (count as f64 + smoothing) / rows)
            };
            let likelihoods = |counts: &[f64]| {
                let total = (counts.iter().sum::<f64>() + counts.len() as f64 * smoothing).ln();
                counts.iter().map(|count| (count + smoothing).ln() - total).collect()
            };
            Ok(NaiveBayesModel {
                priors: (0..classes as u16).map(prior).collect(),
                log_likelihoods: counts.chunks(summary.len()).map(likelihoods).collect(),
            })
        })
    }
}

/// What [`NaiveBayes`] has learnt.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NaiveBayesModel {
    priors: Vec<f64>,
    log_likelihoods: Vec<Vec<f64>>,
}

impl NaiveBayesModel {
    /// The probability of each class. One that the training data lacked has 0.
    pub fn priors(&self) -> &[f64] {
        &self.priors
    }

    /// For each class, the logarithm of each feature's probability.
    pub fn log_likelihoods(&self) -> &[Vec<f64>] {
        &self.log_likelihoods
    }
}

impl Transformer for NaiveBayesModel {
    type Input = Vector;
    type Output = Classification;

    fn kind() -> String {
        "naive-bayes".to_owned()
    }

    fn apply(&self, counts: &Vector) -> Result<Classification> {
        counts.check(self.log_likelihoods.first().map_or(0, Vec::len))?;
        if counts.values().iter().any(|&count| count < 0.0) {
            return Err(negative());
        }
        let scores = self
            .priors
            .iter()
            .zip(&self.log_likelihoods)
            .map(|(prior, row)| Ok(prior.ln() + counts.dot(row)?));
        scores.collect::<Result<_>>().map(Classification::from_scores)
    }
}
