//! What is fitted, what that gives, and chains of both.

use firesteel::{Context, Data, Input, Output, Rdd, Result, StorageLevel};
use serde::{Deserialize, Serialize};

use crate::{for_caller, storage};

/// What fitting gives: it makes a dataset of features into one of predictions.
pub trait Model: Clone {
    /// What it takes.
    type Features: Data;
    /// What it gives.
    type Prediction: Data;

    /// Replaces the features of each pair, and leaves the other half: a label, an id or anything else.
    fn transform_labeled<L: Data>(
        &self,
        data: &Rdd<(Self::Features, L)>,
    ) -> Result<Rdd<(Self::Prediction, L)>>;

    /// The same, for features alone.
    #[track_caller]
    fn transform(&self, data: &Rdd<Self::Features>) -> Result<Rdd<Self::Prediction>> {
        for_caller(|| Ok(self.transform_labeled(&data.map(|features| (features, ())))?.keys()))
    }
}

/// A [`Model`] that is a plain value and works on one record at a time, so it needs no cluster to be used.
pub trait Transformer: Data {
    /// What it takes.
    type Input: Data;
    /// What it gives.
    type Output: Data;

    /// Its name in a saved model, which must not change.
    fn kind() -> String;

    /// Works on one record.
    fn apply(&self, input: &Self::Input) -> Result<Self::Output>;

    /// Makes it a step of a pipeline, which fitting leaves as it is. This is for a step of your own, or a model that has
    /// been fitted already.
    fn into_stage(self) -> Fixed<Self> {
        Fixed(self)
    }

    /// Writes it to a new directory, as JSON that later releases read.
    #[track_caller]
    fn save(&self, sc: &Context, output: impl Into<Output>) -> Result<()> {
        for_caller(|| storage::save(&Self::kind(), self, &sc.empty::<()>(), output.into()))
    }

    /// Reads what [`save`](Self::save) wrote. A model of another kind is an error.
    #[track_caller]
    fn load(sc: &Context, input: impl Into<Input>) -> Result<Self> {
        for_caller(|| storage::load::<Self, ()>(sc, &Self::kind(), input.into()).map(|(model, _)| model))
    }
}

impl<T: Transformer> Model for T {
    type Features = T::Input;
    type Prediction = T::Output;

    #[track_caller]
    fn transform_labeled<L: Data>(&self, data: &Rdd<(T::Input, L)>) -> Result<Rdd<(T::Output, L)>> {
        let model = data.context().broadcast(self.clone())?;
        Ok(data
            .try_map_with(model, |model, (input, label)| model.apply(&input).map(|output| (output, label))))
    }
}

/// A step that can be fitted, with its options.
pub trait Stage: Clone {
    /// What fitting gives.
    type Model: Model;

    /// A pipeline that gives this step's output to `next`.
    fn then<N: Stage>(self, next: N) -> Pipeline<Self, N>
    where
        N::Model: Model<Features = <Self::Model as Model>::Prediction>,
    {
        Pipeline { first: self, last: next }
    }

    /// [`Estimator::fit`], for a step that needs no labels.
    #[track_caller]
    fn fit_unlabeled(&self, data: &Rdd<<Self::Model as Model>::Features>) -> Result<Self::Model>
    where
        Self: Estimator<()>,
    {
        for_caller(|| self.fit(&data.map(|features| (features, ()))))
    }
}

/// A [`Stage`] that can be fitted to data with labels of type `L`.
pub trait Estimator<L: Data = f64>: Stage {
    /// Runs the jobs that learn from the data. It caches what it reads more than once.
    fn fit(&self, data: &Rdd<(<Self::Model as Model>::Features, L)>) -> Result<Self::Model>;
}

/// A step that has nothing to learn, from [`Transformer::into_stage`].
#[derive(Clone, Debug)]
pub struct Fixed<T>(T);

impl<T: Transformer> Stage for Fixed<T> {
    type Model = T;
}

impl<L: Data, T: Transformer> Estimator<L> for Fixed<T> {
    fn fit(&self, _: &Rdd<(T::Input, L)>) -> Result<T> {
        Ok(self.0.clone())
    }
}

/// Two steps in a row, from [`Stage::then`]. Fitting it gives a pipeline of their models.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pipeline<A, B> {
    /// All the steps but the last.
    pub first: A,
    /// The last step.
    pub last: B,
}

impl<A: Stage, B: Stage> Stage for Pipeline<A, B>
where
    Pipeline<A::Model, B::Model>: Model,
{
    type Model = Pipeline<A::Model, B::Model>;
}

impl<L: Data, A: Estimator<L>, B: Estimator<L>> Estimator<L> for Pipeline<A, B>
where
    A::Model: Transformer,
    B::Model: Transformer<Input = <A::Model as Transformer>::Output>,
    A::Model:
        Model<Features = <A::Model as Transformer>::Input, Prediction = <A::Model as Transformer>::Output>,
    B::Model: Model<Features = <A::Model as Transformer>::Output>,
{
    #[track_caller]
    fn fit(&self, data: &Rdd<(<A::Model as Transformer>::Input, L)>) -> Result<Self::Model> {
        for_caller(|| {
            let first = self.first.fit(data)?;
            Ok(Pipeline { last: self.last.fit(&first.transform_labeled(data)?)?, first })
        })
    }
}

impl<A: Transformer, B: Transformer<Input = A::Output>> Transformer for Pipeline<A, B> {
    type Input = A::Input;
    type Output = B::Output;

    fn kind() -> String {
        format!("({} then {})", A::kind(), B::kind())
    }

    fn apply(&self, input: &A::Input) -> Result<B::Output> {
        self.last.apply(&self.first.apply(input)?)
    }
}

/// For as long as it or anything made of it is in use.
pub(crate) fn kept<T: Data>(rdd: &Rdd<T>) -> Rdd<T> {
    rdd.persist(StorageLevel::MEMORY_AND_DISK)
}
