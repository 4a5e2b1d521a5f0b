//! Machine learning on datasets, in the shape of Spark's MLlib, with the types checked by the compiler.
//!
//! Training data is an [`Rdd`](firesteel::Rdd) of pairs: features, and a label.
//!
//! ```
//! use firesteel::prelude::*;
//! use firesteel_ml::prelude::*;
//! use firesteel_ml::{HashingTf, LogisticRegression, Tokenizer};
//!
//! fn main() -> firesteel::Result<()> {
//!     firesteel::init();
//!     let sc = Context::builder().app_name("spam").build()?;
//!     let mail = [("win money now", 1.0), ("lunch at noon", 0.0), ("free money", 1.0), ("notes from lunch", 0.0)];
//!     let training = sc.parallelize(mail.map(|(text, label)| (Text::from(text), label)));
//!
//!     let pipeline = Tokenizer::new().then(HashingTf::new(1000)).then(LogisticRegression::new().with_regularization(0.01));
//!     let model = pipeline.fit(&training)?;
//!     assert_eq!(model.apply(&"Money for nothing".into())?.label, 1.0);
//!     Ok(())
//! }
//! ```
#![deny(missing_docs)]

mod als;
mod bayes;
mod evaluation;
mod features;
mod kmeans;
mod linear;
mod pipeline;
mod sources;
mod storage;
mod training;
mod tuning;
mod vector;

pub use als::{Als, AlsModel};
pub use bayes::{NaiveBayes, NaiveBayesModel};
pub use evaluation::{BinaryMetric, Evaluator, MulticlassMetric, RegressionMetric};
pub use features::{HashingTf, Idf, IdfModel, StandardScaler, StandardScalerModel, Tokenizer};
pub use kmeans::{KMeans, KMeansModel};
pub use linear::{
    Classification, LinearRegression, LinearRegressionModel, LogisticRegression, LogisticRegressionModel,
};
pub use pipeline::{Estimator, Fixed, Model, Pipeline, Stage, Transformer};
pub use sources::{normal_rdd, read_libsvm, read_libsvm_with_len};
pub use tuning::{Tuned, Tuning, grid};
pub use vector::Vector;

/// The traits whose methods most jobs use, and [`Vector`].
pub mod prelude {
    pub use crate::{Estimator, Evaluator, Model, Stage, Transformer, Vector};
}

/// Has pages and errors name the caller's line for all that `work` asks for.
#[track_caller]
fn for_caller<R>(work: impl FnOnce() -> R) -> R {
    firesteel::on_behalf_of(std::panic::Location::caller(), work)
}

fn usage(message: impl Into<String>) -> firesteel::Error {
    firesteel::Error::new(firesteel::ErrorKind::Usage, message)
}

/// Checks an option.
fn require(is_sound: bool, what: &str, range: &str, value: impl std::fmt::Display) -> firesteel::Result<()> {
    if is_sound { Ok(()) } else { Err(usage(format!("{what} must be {range}, not {value}"))) }
}

/// A generator of its own for each `stream`, such as a partition.
fn random(seed: u64, stream: u64) -> fastrand::Rng {
    let first = fastrand::Rng::with_seed(seed).u64(..);
    fastrand::Rng::with_seed(fastrand::Rng::with_seed(first ^ stream).u64(..))
}

fn normal(random: &mut fastrand::Rng) -> f64 {
    (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos()
}

#[cfg(doctest)]
#[doc = include_str!("../docs/ml.md")]
struct Guide;
