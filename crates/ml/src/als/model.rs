//! Using the factors.

use firesteel::{Context, Data, Input, Output, Rdd, Result};
use serde::{Deserialize, Serialize};

use crate::pipeline::kept;
use crate::{Model, for_caller, storage, usage};

const KIND: &str = "als";

/// What [`Als`](crate::Als) has learnt: two cached datasets of factors.
///
/// As a [`Model`] it predicts the rating of each `(user, item)`, in any order, and leaves out pairs whose user or item
/// it has never seen.
#[derive(Clone, Debug)]
pub struct AlsModel {
    rank: usize,
    users: Rdd<(i64, Vec<f32>)>,
    items: Rdd<(i64, Vec<f32>)>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Header {
    rank: usize,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Row {
    User(i64, Vec<f32>),
    Item(i64, Vec<f32>),
}

fn product(user: &[f32], item: &[f32]) -> f64 {
    user.iter().zip(item).map(|(a, b)| a * b).sum::<f32>().into()
}

impl AlsModel {
    pub(super) fn new(rank: usize, users: &Rdd<(i64, Vec<f32>)>, items: &Rdd<(i64, Vec<f32>)>) -> Self {
        Self { rank, users: kept(users), items: kept(items) }
    }

    /// How many factors each user and item has.
    pub fn rank(&self) -> usize {
        self.rank
    }

    /// By user.
    pub fn user_factors(&self) -> &Rdd<(i64, Vec<f32>)> {
        &self.users
    }

    /// By item.
    pub fn item_factors(&self) -> &Rdd<(i64, Vec<f32>)> {
        &self.items
    }

    /// For each user, the `count` items with the highest predicted ratings, best first. The items' factors are broadcast.
    #[track_caller]
    pub fn recommend(&self, count: usize) -> Result<Rdd<(i64, Vec<(i64, f64)>)>> {
        self.recommend_except(count, &self.users.context().empty())
    }

    /// [`recommend`](Self::recommend), without the pairs of user and item that are `known`.
    #[track_caller]
    pub fn recommend_except(
        &self,
        count: usize,
        known: &Rdd<(i64, i64)>,
    ) -> Result<Rdd<(i64, Vec<(i64, f64)>)>> {
        for_caller(|| {
            let (ids, factors): (Vec<_>, Vec<_>) = self.items.sort_by_key().collect()?.into_iter().unzip();
            let items = self.users.context().broadcast((ids, factors.concat()))?;
            let users = self.users.left_outer_join(&known.group_by_key());
            Ok(users.map_values_with((items, count), |(items, count), (user, known)| {
                let (mut known, mut best) = (known.unwrap_or_default(), Vec::<(i64, f64)>::new());
                known.sort_unstable();
                for (&id, item) in items.0.iter().zip(items.1.chunks(user.len().max(1))) {
                    let rating = product(&user, item);
                    if (best.len() < *count || best.last().is_some_and(|last| rating > last.1))
                        && known.binary_search(&id).is_err()
                    {
                        best.insert(best.partition_point(|other| other.1 >= rating), (id, rating));
                        best.truncate(*count);
                    }
                }
                best
            }))
        })
    }

    /// Writes it to a new directory, as JSON that later releases read.
    #[track_caller]
    pub fn save(&self, output: impl Into<Output>) -> Result<()> {
        for_caller(|| {
            let users = self.users.map(|(id, factors)| Row::User(id, factors));
            let rows = users.union(&self.items.map(|(id, factors)| Row::Item(id, factors)));
            storage::save(KIND, &Header { rank: self.rank }, &rows, output.into())
        })
    }

    /// Reads what [`save`](Self::save) wrote.
    #[track_caller]
    pub fn load(sc: &Context, input: impl Into<Input>) -> Result<Self> {
        for_caller(|| {
            let (Header { rank }, rows) = storage::load::<Header, Row>(sc, KIND, input.into())?;
            rows.try_for_each_with(rank, |&rank, (Row::User(id, factors) | Row::Item(id, factors))| {
                match factors.len() {
                    len if len == rank => Ok(()),
                    len => Err(usage(format!("the model is damaged: {id} has {len} factors, not {rank}"))),
                }
            })?;
            let users = rows
                .filter_map(|row| if let Row::User(id, factors) = row { Some((id, factors)) } else { None });
            let items = rows
                .filter_map(|row| if let Row::Item(id, factors) = row { Some((id, factors)) } else { None });
            Ok(Self { rank, users, items })
        })
    }
}

impl Model for AlsModel {
    type Features = (i64, i64);
    type Prediction = f64;

    #[track_caller]
    fn transform_labeled<L: Data>(&self, data: &Rdd<((i64, i64), L)>) -> Result<Rdd<(f64, L)>> {
        for_caller(|| {
            let with_users = data.map(|((user, item), label)| (user, (item, label))).join(&self.users);
            let with_both =
                with_users.map(|(_, ((item, label), user))| (item, (user, label))).join(&self.items);
            Ok(with_both.map(|(_, ((user, label), item))| (product(&user, &item), label)))
        })
    }
}
