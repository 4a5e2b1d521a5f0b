//! How good predictions are.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use firesteel::{Data, Rdd, Result, Stats};

use crate::pipeline::kept;
use crate::{Classification, for_caller, usage};

/// A measure of predictions of type `P`.
pub trait Evaluator<P: Data> {
    /// Of pairs of a prediction and the true label, as [`Model::transform_labeled`](crate::Model::transform_labeled) gives.
    fn evaluate(&self, predictions: &Rdd<(P, f64)>) -> Result<f64>;

    /// Whether it is a score, and not an error.
    fn is_larger_better(&self) -> bool;
}

fn no_predictions() -> firesteel::Error {
    usage(
        "there are no predictions to judge: the data is empty, as a fold of very little is, or ALS has seen none of its pairs",
    )
}

/// Measures of predicted numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RegressionMetric {
    /// The root of the mean squared error.
    Rmse,
    /// The mean squared error.
    Mse,
    /// The mean absolute error.
    Mae,
    /// The share of the labels' variance that is explained.
    R2,
}

impl Evaluator<f64> for RegressionMetric {
    #[track_caller]
    fn evaluate(&self, predictions: &Rdd<(f64, f64)>) -> Result<f64> {
        let (errors, labels) = predictions.aggregate(
            (Stats::default(), Stats::default()),
            |(errors, labels), (predicted, label)| {
                (errors.including((predicted - label).abs()), labels.including(*label))
            },
            |a, b| (a.0.merged(b.0), a.1.merged(b.1)),
        )?;
        let squared = errors.variance() + errors.mean().powi(2);
        match self {
            _ if errors.count() == 0 => Err(no_predictions()),
            _ if !squared.is_finite() => {
                Err(usage("a prediction or a label is NaN or infinite: filter such records out"))
            }
            Self::Rmse => Ok(squared.sqrt()),
            Self::Mse => Ok(squared),
            Self::Mae => Ok(errors.mean()),
            Self::R2 if labels.variance() > 0.0 => Ok(1.0 - squared / labels.variance()),
            Self::R2 => Err(usage("R2 needs labels that differ, and these are all the same")),
        }
    }

    fn is_larger_better(&self) -> bool {
        *self == Self::R2
    }
}

/// Measures of how well class 1 is ranked above class 0. They are exact, with no binning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BinaryMetric {
    /// The area under the curve of true against false positives.
    AreaUnderRoc,
    /// The area under the curve of precision against recall.
    AreaUnderPr,
}

/// Positives and negatives.
type Counts = (f64, f64);

fn add(a: Counts, b: Counts) -> Counts {
    (a.0 + b.0, a.1 + b.1)
}

impl Evaluator<Classification> for BinaryMetric {
    #[track_caller]
    fn evaluate(&self, predictions: &Rdd<(Classification, f64)>) -> Result<f64> {
        for_caller(|| {
            let scored = predictions.try_map(|(predicted, label)| match predicted.probabilities[..] {
                // The odds still tell records apart whose probabilities have all been rounded to 1.
                [no, yes] if label == 0.0 || label == 1.0 => Ok(((yes.ln() - no.ln()).to_bits(), (label, 1.0 - label))),
                _ => Err(usage(format!(
                    "a binary metric needs two classes with the labels 0 and 1, not {} with the label {label}: use a \
                     `MulticlassMetric`",
                    predicted.probabilities.len()
                ))),
            });
            let ranked = kept(
                &scored.reduce_by_key(add).sort_by(|(score, _)| Reverse(f64::from_bits(*score))).values(),
            );
            let totals = ranked.map_partitions(|counts| [counts.fold((0.0, 0.0), add)]).collect()?;
            let starts: Vec<_> = totals
                .iter()
                .scan((0.0, 0.0), |sum, &own| Some(std::mem::replace(sum, add(*sum, own))))
                .collect();
            let (positives, negatives) = totals.into_iter().fold((0.0, 0.0), add);
            let is_roc = *self == Self::AreaUnderRoc;
            if positives + negatives == 0.0 {
                return Err(no_predictions());
            } else if positives == 0.0 || (is_roc && negatives == 0.0) {
                return Err(usage(
                    "the area needs records of both classes, and all these are of one: use more data, or fewer folds",
                ));
            }
            let areas = ranked.map_partitions_with((starts, is_roc), |(starts, is_roc), counts| {
                let mut seen = starts[counts.partition_index()];
                let trapezoid = |own: Counts| {
                    let (before, after) = (seen, add(seen, own));
                    let precision = |(hits, misses): Counts| hits / (hits + misses);
                    seen = after;
                    match is_roc {
                        true => own.1 * (before.0 + after.0) / 2.0,
                        false => {
                            own.0
                                * (precision(if before == (0.0, 0.0) { after } else { before })
                                    + precision(after))
                                / 2.0
                        }
                    }
                };
                [counts.map(trapezoid).sum::<f64>()]
            });
            Ok(areas.sum()? / positives / if is_roc { negatives } else { 1.0 })
        })
    }

    fn is_larger_better(&self) -> bool {
        true
    }
}

/// Measures of predicted classes. Those of single classes are averaged by how many records each truly has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MulticlassMetric {
    /// The share that is right, which is also the weighted recall.
    Accuracy,
    /// The harmonic mean of precision and recall.
    F1,
    /// Of the records that are given a class, the share that have it.
    WeightedPrecision,
}

impl Evaluator<Classification> for MulticlassMetric {
    #[track_caller]
    fn evaluate(&self, predictions: &Rdd<(Classification, f64)>) -> Result<f64> {
        let pairs = predictions.try_map(|(predicted, label)| match label as u32 {
            class if f64::from(class) == label => Ok((predicted.label as u32, class)),
            _ => Err(usage(format!("{label} cannot be a class: labels must be 0, 1, 2 and so on"))),
        });
        // For each class: how often it was right, predicted, and true.
        let mut classes = BTreeMap::<u32, [u64; 3]>::new();
        for ((predicted, label), count) in pairs.count_by_value()? {
            classes.entry(label).or_default()[0] += if predicted == label { count } else { 0 };
            classes.entry(predicted).or_default()[1] += count;
            classes.entry(label).or_default()[2] += count;
        }
        let weighted = classes.values().map(|counts| counts.map(|count| count as f64)).map(
            |[right, predicted, actual]| match self {
                Self::Accuracy => right,
                Self::F1 => actual * 2.0 * right / (predicted + actual),
                Self::WeightedPrecision => actual * right / predicted.max(1.0),
            },
        );
        match classes.values().map(|counts| counts[2]).sum::<u64>() {
            0 => Err(no_predictions()),
            records => Ok(weighted.sum::<f64>() / records as f64),
        }
    }

    fn is_larger_better(&self) -> bool {
        true
    }
}
