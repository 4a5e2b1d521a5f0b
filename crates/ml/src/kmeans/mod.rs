//! k-means.

mod centers;
mod seeding;

use firesteel::{Data, Rdd, Result};
use serde::{Deserialize, Serialize};

use self::centers::{Centers, squared_distance};
use crate::features::unlabeled;
use crate::training::Training;
use crate::{Estimator, Stage, Transformer, Vector, for_caller, require};

/// Finds `k` centres that the vectors are near to, by Lloyd's rounds from a start that k-means|| chooses. There are fewer
/// if the data has fewer distinct vectors.
#[derive(Clone, Debug)]
#[must_use = "fit it"]
pub struct KMeans {
    k: usize,
    max_iterations: u32,
    tolerance: f64,
    seed: u64,
    initial: Option<Vec<Vec<f64>>>,
}

impl KMeans {
    /// For at most 20 rounds.
    pub fn new(k: usize) -> Self {
        Self { k, max_iterations: 20, tolerance: 1e-4, seed: 0, initial: None }
    }

    /// Starts from these centres.
    pub fn starting_at(centers: Vec<Vec<f64>>) -> Self {
        let k = centers.len();
        Self { initial: Some(centers), ..Self::new(k) }
    }

    /// The most rounds.
    pub fn with_max_iterations(self, max_iterations: u32) -> Self {
        Self { max_iterations, ..self }
    }

    /// It stops when no centre moves further than this: 1e-4 by default.
    pub fn with_tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Decides the start, along with the data's partitions.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    fn train(&self, training: &Training) -> Result<KMeansModel> {
        let len = training.summary.len();
        training.check_size(self.k.saturating_mul(seeding::CANDIDATES_PER_CENTER))?;
        let mut centers = match self.initial.clone() {
            Some(given) => given
                .iter()
                .try_for_each(|center| Vector::from(center.clone()).check(len))
                .map(|()| given)
                .map_err(|error| error.context("a starting centre"))?,
            None => seeding::choose(training, self.k, self.seed)?,
        };
        let mut iterations = 0;
        while iterations < self.max_iterations {
            iterations += 1;
            // For each centre, the sum of its rows and then their number.
            let sums =
                training.sum(Centers::new(&centers), centers.len() * (len + 1), |centers, block, sums| {
                    for (row, center) in centers.nearest(block).into_iter().enumerate() {
                        let sums = &mut sums[center * (block.len + 1)..][..=block.len];
                        block.add_row(row, 1.0, sums);
                        sums[block.len] += 1.0;
                    }
                })?;
            let mut furthest: f64 = 0.0;
            for (center, sums) in
                centers.iter_mut().zip(sums.chunks(len + 1)).filter(|(_, sums)| sums[len] > 0.0)
            {
                let mean: Vec<_> = sums[..len].iter().map(|sum| sum / sums[len]).collect();
                furthest = furthest.max(squared_distance(center, &mean));
                *center = mean;
            }
            if furthest.sqrt() <= self.tolerance {
                break;
            }
        }
        Ok(KMeansModel { cost: Centers::new(&centers).cost(training)?, centers, iterations })
    }
}

impl Stage for KMeans {
    type Model = KMeansModel;
}

impl<L: Data> Estimator<L> for KMeans {
    #[track_caller]
    fn fit(&self, data: &Rdd<(Vector, L)>) -> Result<KMeansModel> {
        require(self.k > 0, "the number of centres", "at least 1", self.k)?;
        require(self.tolerance >= 0.0, "the tolerance", "at least 0", self.tolerance)?;
        for_caller(|| self.train(&unlabeled(data)?))
    }
}

/// What [`KMeans`] has learnt. It gives the number of the nearest centre.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct KMeansModel {
    centers: Vec<Vec<f64>>,
    cost: f64,
    iterations: u32,
}

impl KMeansModel {
    /// By number.
    pub fn centers(&self) -> &[Vec<f64>] {
        &self.centers
    }

    /// The sum of the training data's squared distances from their centres.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// How many rounds the fit took.
    pub fn iterations(&self) -> u32 {
        self.iterations
    }
}

impl Transformer for KMeansModel {
    type Input = Vector;
    type Output = usize;

    fn kind() -> String {
        "k-means".to_owned()
    }

    fn apply(&self, vector: &Vector) -> Result<usize> {
        vector.check(self.centers.first().map_or(0, Vec::len))?;
        Ok(centers::nearest_of(&self.centers, &vector.to_vec()).0)
    }
}
