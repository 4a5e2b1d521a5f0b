//! From text to vectors, and from vectors to better ones.

use firesteel::{Data, Rdd, Result, Text};
use serde::{Deserialize, Serialize};

use crate::training::Training;
use crate::vector::MAX_LEN;
use crate::{Estimator, Stage, Transformer, Vector, for_caller, require};

/// The seed with which MLlib hashes terms.
const HASH_SEED: u32 = 42;

/// A step that has nothing to learn is its own model.
macro_rules! fixed_stages {
    ($($stage:ty),*) => {$(
        impl Stage for $stage {
            type Model = Self;
        }

        impl<L: Data> Estimator<L> for $stage {
            fn fit(&self, _: &Rdd<(<Self as Transformer>::Input, L)>) -> Result<Self> {
                Ok(self.clone())
            }
        }
    )*};
}
fixed_stages!(Tokenizer, HashingTf);

pub(crate) fn unlabeled<L: Data>(data: &Rdd<(Vector, L)>) -> Result<Training> {
    Training::of(&data.map(|(vector, _)| (vector, 0.0)))
}

/// Makes a text lower case, and splits it at white space.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tokenizer {}

impl Tokenizer {
    /// It has no options.
    pub fn new() -> Self {
        Self {}
    }
}

impl Transformer for Tokenizer {
    type Input = Text;
    type Output = Vec<Text>;

    fn kind() -> String {
        "tokenizer".to_owned()
    }

    fn apply(&self, text: &Text) -> Result<Vec<Text>> {
        Ok(text.to_lowercase().split_whitespace().map(Text::from).collect())
    }
}

/// Counts terms in a sparse vector, each at the index that its hash gives it. The indices are MLlib's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HashingTf {
    features: usize,
    is_binary: bool,
}

impl HashingTf {
    /// For vectors of this length. MLlib's default is 2^18.
    pub fn new(features: usize) -> Self {
        Self { features, is_binary: false }
    }

    /// Gives 1 for every term that is there, in place of its count.
    #[must_use]
    pub fn with_binary(self, is_binary: bool) -> Self {
        Self { is_binary, ..self }
    }

    /// Where a term is counted.
    pub fn index_of(&self, term: &str) -> Result<usize> {
        require(
            (1..=MAX_LEN).contains(&self.features),
            "the number of hashed features",
            "from 1 to 2^28",
            self.features,
        )?;
        let hash = murmur3::murmur3_32(&mut term.as_bytes(), HASH_SEED)?;
        Ok(hash.cast_signed().rem_euclid(self.features as i32) as usize)
    }
}

impl Transformer for HashingTf {
    type Input = Vec<Text>;
    type Output = Vector;

    fn kind() -> String {
        "hashing-tf".to_owned()
    }

    fn apply(&self, terms: &Vec<Text>) -> Result<Vector> {
        let mut indices = terms.iter().map(|term| self.index_of(term)).collect::<Result<Vec<_>>>()?;
        indices.sort_unstable();
        let counts = indices
            .chunk_by(|a, b| a == b)
            .map(|same| (same[0], if self.is_binary { 1.0 } else { same.len() as f64 }));
        Vector::sparse(self.features, counts)
    }
}

/// Learns to weigh each term by its rarity: `ln((documents + 1) / (documents with the term + 1))`.
#[derive(Clone, Debug, Default)]
#[must_use = "fit it"]
pub struct Idf {
    min_documents: u64,
}

impl Idf {
    /// With no term left out.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives no weight to terms that fewer documents have.
    pub fn with_min_documents(self, min_documents: u64) -> Self {
        Self { min_documents }
    }
}

impl Stage for Idf {
    type Model = IdfModel;
}

impl<L: Data> Estimator<L> for Idf {
    #[track_caller]
    fn fit(&self, data: &Rdd<(Vector, L)>) -> Result<IdfModel> {
        let count = || {
            let training = unlabeled(data)?;
            let counts = training.sum((), training.summary.len(), |(), block, counts| {
                (0..block.rows()).for_each(|row| {
                    block.visit(row, |index, value| counts[index] += f64::from(u8::from(value > 0.0)))
                });
            });
            counts.map(|counts| (counts, training.summary.rows as f64))
        };
        let (counts, documents) = for_caller(count)?;
        let weight = |count: f64| {
            if count >= self.min_documents as f64 { ((documents + 1.0) / (count + 1.0)).ln() } else { 0.0 }
        };
        Ok(IdfModel { weights: counts.into_iter().map(weight).collect() })
    }
}

/// What [`Idf`] has learnt.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct IdfModel {
    weights: Vec<f64>,
}

impl IdfModel {
    /// By index.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }
}

impl Transformer for IdfModel {
    type Input = Vector;
    type Output = Vector;

    fn kind() -> String {
        "idf".to_owned()
    }

    fn apply(&self, counts: &Vector) -> Result<Vector> {
        counts.scaled(&self.weights)
    }
}

/// Learns to divide each feature by its standard deviation. One that never varies becomes 0.
#[derive(Clone, Debug)]
#[must_use = "fit it"]
pub struct StandardScaler {
    centers: bool,
    scales: bool,
}

impl Default for StandardScaler {
    fn default() -> Self {
        Self { centers: false, scales: true }
    }
}

impl StandardScaler {
    /// It scales, and subtracts nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to subtract the mean first, which makes sparse vectors dense.
    pub fn with_mean(self, centers: bool) -> Self {
        Self { centers, ..self }
    }

    /// Whether to divide.
    pub fn with_std(self, scales: bool) -> Self {
        Self { scales, ..self }
    }
}

impl Stage for StandardScaler {
    type Model = StandardScalerModel;
}

impl<L: Data> Estimator<L> for StandardScaler {
    #[track_caller]
    fn fit(&self, data: &Rdd<(Vector, L)>) -> Result<StandardScalerModel> {
        let summary = for_caller(|| unlabeled(data))?.summary;
        let factor = |deviation: f64| if deviation > 0.0 { 1.0 / deviation } else { 0.0 };
        let factors = summary
            .deviations()
            .into_iter()
            .map(|deviation| if self.scales { factor(deviation) } else { 1.0 });
        Ok(StandardScalerModel { means: self.centers.then(|| summary.means()), factors: factors.collect() })
    }
}

/// What [`StandardScaler`] has learnt.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StandardScalerModel {
    means: Option<Vec<f64>>,
    factors: Vec<f64>,
}

impl StandardScalerModel {
    /// What is subtracted from each feature, if anything is.
    pub fn means(&self) -> Option<&[f64]> {
        self.means.as_deref()
    }

    /// What each is then multiplied by.
    pub fn factors(&self) -> &[f64] {
        &self.factors
    }
}

impl Transformer for StandardScalerModel {
    type Input = Vector;
    type Output = Vector;

    fn kind() -> String {
        "standard-scaler".to_owned()
    }

    fn apply(&self, vector: &Vector) -> Result<Vector> {
        let Some(means) = &self.means else { return vector.scaled(&self.factors) };
        vector.check(means.len())?;
        Vector::dense(vector.to_vec().into_iter().zip(means).map(|(value, mean)| value - mean))
            .scaled(&self.factors)
    }
}
