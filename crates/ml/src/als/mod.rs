//! Recommendations by alternating least squares.

mod model;
mod side;
mod solver;

use firesteel::{Rdd, Result};
pub use model::AlsModel;

use self::side::Side;
use crate::pipeline::kept;
use crate::training::no_data;
use crate::{Estimator, Stage, for_caller, require, usage};

const MAX_RANK: usize = 2000;
/// If there is a checkpoint directory.
const CHECKPOINT_ITERATIONS: u32 = 10;

/// Learns a vector of factors for each user and each item, whose products are near the ratings. The data is pairs of
/// `(user, item)` and a rating.
///
/// As in MLlib, each vector's penalty grows with its number of ratings. Factors are never all in one process.
#[derive(Clone, Debug)]
#[must_use = "fit it"]
pub struct Als {
    rank: usize,
    regularization: f64,
    iterations: u32,
    partitions: Option<usize>,
    seed: u64,
}

impl Als {
    /// With so many factors, a regularization of 0.1, and 10 iterations.
    pub fn new(rank: usize) -> Self {
        Self { rank, regularization: 0.1, iterations: 10, partitions: None, seed: 0 }
    }

    /// The weight of the penalty.
    pub fn with_regularization(self, regularization: f64) -> Self {
        Self { regularization, ..self }
    }

    /// How often the items' factors and then the users' are solved for. It never stops sooner.
    pub fn with_max_iterations(self, iterations: u32) -> Self {
        Self { iterations, ..self }
    }

    /// How many blocks the users are in, and the items, in place of the data's number of partitions.
    pub fn with_partitions(self, partitions: usize) -> Self {
        Self { partitions: Some(partitions), ..self }
    }

    /// Decides the first factors.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    fn train(&self, ratings: &Rdd<((i64, i64), f64)>) -> Result<AlsModel> {
        require((1..=MAX_RANK).contains(&self.rank), "the rank", "from 1 to 2000", self.rank)?;
        require(
            self.regularization > 0.0 && self.regularization.is_finite(),
            "the regularization",
            "above 0",
            self.regularization,
        )?;
        require(self.iterations > 0, "the number of iterations", "at least 1", self.iterations)?;
        let partitions =
            self.partitions.map_or_else(|| ratings.num_partitions().map(|count| count.max(1)), Ok)?;
        let ratings = ratings.try_map(|((user, item), rating)| match rating as f32 {
            short if short.is_finite() => Ok((user, (item, short))),
            _ => Err(usage(format!(
                "the rating of item {item} by user {user} is {rating:e}: filter such records out"
            ))),
        });
        let [users, items] = Side::both(&ratings, partitions);
        if users.count()? == 0 {
            return Err(no_data());
        }
        let mut user_factors = users.random_factors(self.rank, self.seed);
        for iteration in 1..self.iterations {
            let item_factors = items.solve(&users, &user_factors, self.rank, self.regularization);
            user_factors = users.solve(&items, &item_factors, self.rank, self.regularization);
            if iteration.is_multiple_of(CHECKPOINT_ITERATIONS) && ratings.context().checkpoint_dir().is_some()
            {
                user_factors.checkpoint().count()?;
            }
        }
        let item_factors = kept(&items.solve(&users, &user_factors, self.rank, self.regularization));
        let user_factors = users.solve(&items, &item_factors, self.rank, self.regularization);
        let model = AlsModel::new(
            self.rank,
            &users.by_id(&user_factors, self.rank),
            &items.by_id(&item_factors, self.rank),
        );
        model.user_factors().count().and(model.item_factors().count())?;
        item_factors.unpersist();
        [users, items].iter().for_each(Side::unpersist);
        Ok(model)
    }
}

impl Stage for Als {
    type Model = AlsModel;
}

impl Estimator for Als {
    #[track_caller]
    fn fit(&self, ratings: &Rdd<((i64, i64), f64)>) -> Result<AlsModel> {
        for_caller(|| self.train(ratings))
    }
}
