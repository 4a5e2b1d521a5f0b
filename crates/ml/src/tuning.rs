//! Choosing among options by how their models do on data that they have not seen.

use std::collections::HashMap;

use firesteel::{Rdd, Result};

use crate::pipeline::kept;
use crate::{Estimator, Evaluator, Model, for_caller, random, require};

/// Every pair of one from `first` and one from `second`. Nest it for a third.
///
/// ```
/// assert_eq!(firesteel_ml::grid([10, 100], [0.1, 0.5]), [(10, 0.1), (10, 0.5), (100, 0.1), (100, 0.5)]);
/// ```
pub fn grid<A: Clone, B: Clone>(
    first: impl IntoIterator<Item = A>,
    second: impl IntoIterator<Item = B>,
) -> Vec<(A, B)> {
    let second: Vec<B> = second.into_iter().collect();
    first.into_iter().flat_map(|a| second.iter().map(move |b| (a.clone(), b.clone()))).collect()
}

/// How data is held out from a fit, to judge it by.
#[derive(Clone, Copy, Debug)]
#[must_use = "call `search`"]
pub struct Tuning {
    method: Method,
    seed: u64,
}

#[derive(Clone, Copy, Debug)]
enum Method {
    Folds(u32),
    TrainingShare(f64),
}

/// What [`Tuning::search`] has found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Tuned<P, M> {
    /// The best candidate, and of equally good ones the first.
    pub best: P,
    /// Its model, fitted to all the data.
    pub model: M,
    /// Every candidate in order, with its mean measure.
    pub scores: Vec<(P, f64)>,
}

impl Tuning {
    /// Deals the data at random into so many folds, each class evenly, and holds out each fold in turn.
    pub fn cross_validation(folds: u32) -> Self {
        Self { method: Method::Folds(folds), seed: 0 }
    }

    /// Fits once, to this share of the data, and holds out the rest.
    pub fn validation_split(training_share: f64) -> Self {
        Self { method: Method::TrainingShare(training_share), seed: 0 }
    }

    /// Decides what is held out, along with the data's partitions.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Tries the estimator that `make` gives for each candidate, one after another.
    #[track_caller]
    pub fn search<P: Clone, E: Estimator>(
        &self,
        data: &Rdd<(<E::Model as Model>::Features, f64)>,
        candidates: impl IntoIterator<Item = P>,
        make: impl Fn(&P) -> E,
        evaluator: impl Evaluator<<E::Model as Model>::Prediction>,
    ) -> Result<Tuned<P, E::Model>> {
        for_caller(|| {
            let mut scores: Vec<_> = candidates.into_iter().map(|candidate| (candidate, 0.0)).collect();
            require(!scores.is_empty(), "the number of candidates", "at least 1", 0)?;
            let held_out = self.held_out()?;
            let dealt =
                kept(&data.map_partitions_with((self.seed, held_out.len()), |(seed, folds), records| {
                    let mut dealer = Dealer {
                        random: random(seed, records.partition_index() as u64),
                        folds,
                        decks: HashMap::new(),
                    };
                    records.map(move |record| (dealer.lot(record.1), record))
                }));
            for (fold, range) in held_out.iter().enumerate() {
                let [training, validation] = [false, true].map(|is_held| {
                    dealt
                        .filter_with((range.clone(), is_held), |(range, is_held), (lot, _)| {
                            range.contains(lot) == *is_held
                        })
                        .values()
                });
                for (n, (candidate, score)) in scores.iter_mut().enumerate() {
                    let measure = make(candidate)
                        .fit(&training)
                        .and_then(|model| evaluator.evaluate(&model.transform_labeled(&validation)?));
                    *score += measure.map_err(|error| {
                        error.context(format_args!("candidate {}, fold {}", n + 1, fold + 1))
                    })? / held_out.len() as f64;
                }
            }
            let sign = if evaluator.is_larger_better() { 1.0 } else { -1.0 };
            let best = scores.iter().fold(&scores[0], |best, next| {
                if sign * next.1 > sign * best.1 || best.1.is_nan() { next } else { best }
            });
            let (best, model) = (best.0.clone(), make(&best.0).fit(&dealt.values())?);
            dealt.unpersist();
            Ok(Tuned { best, model, scores })
        })
    }

    /// Each record draws a lot from 0 to 1.
    fn held_out(&self) -> Result<Vec<std::ops::Range<f64>>> {
        match self.method {
            Method::Folds(folds) => {
                require((2..=1000).contains(&folds), "the number of folds", "from 2 to 1000", folds)?;
                Ok((0..folds)
                    .map(|fold| f64::from(fold) / f64::from(folds)..f64::from(fold + 1) / f64::from(folds))
                    .collect())
            }
            Method::TrainingShare(share) => {
                require(share > 0.0 && share < 1.0, "the training share", "between 0 and 1", share)?;
                Ok(Vec::from([share..1.0]))
            }
        }
    }
}

/// Draws lots so that each run of records of one class has one in every fold.
struct Dealer {
    random: fastrand::Rng,
    folds: usize,
    /// By class, the folds that are still to get one. All labels that are no small whole number share a deck.
    decks: HashMap<Option<u8>, Vec<usize>>,
}

impl Dealer {
    fn lot(&mut self, label: f64) -> f64 {
        if self.folds == 1 {
            return self.random.f64();
        }
        let deck =
            self.decks.entry(Some(label as u8).filter(|&class| f64::from(class) == label)).or_default();
        if deck.is_empty() {
            deck.extend(0..self.folds);
        }
        (deck.swap_remove(self.random.usize(..deck.len())) as f64 + 0.5) / self.folds as f64
    }
}
