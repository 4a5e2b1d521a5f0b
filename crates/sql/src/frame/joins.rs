//! Joining two DataFrames.

use std::collections::HashSet;

use super::DataFrame;
use super::columns::{items_of, place_of};
use crate::Condition;
use crate::column::{condition, list};
use crate::dialect::{INPUT, identifier, string};
use crate::error::{Fallible, usage};
use crate::query::Query;

/// Which rows a join gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum JoinKind {
    /// Each pair that matches.
    Inner,
    /// Those, and each left row that has no match, beside NULLs.
    Left,
    /// Those, and each right row that has no match, beside NULLs.
    Right,
    /// Those, and the rows of either side that have no match.
    Full,
    /// Each left row that has a match, with its own columns alone.
    Semi,
    /// Each left row that has no match, with its own columns alone.
    Anti,
}

impl JoinKind {
    fn keywords(self) -> &'static str {
        match self {
            Self::Inner => "JOIN",
            Self::Left => "LEFT JOIN",
            Self::Right => "RIGHT JOIN",
            Self::Full => "FULL JOIN",
            Self::Semi => "LEFT SEMI JOIN",
            Self::Anti => "LEFT ANTI JOIN",
        }
    }

    fn has_right_columns(self) -> bool {
        !matches!(self, Self::Semi | Self::Anti)
    }
}

/// A column that both sides have from one source gets a new table on both. A reference to it is then an error, where it
/// would otherwise always mean the left one.
fn apart(left: &Query, right: &Query) -> Fallible<[Query; 2]> {
    let of_left: HashSet<_> = left.columns().into_iter().collect();
    let shared: HashSet<_> = right.columns().into_iter().filter(|column| of_left.contains(column)).collect();
    Ok([
        left.clone().requalified(|column| shared.contains(column))?,
        right.clone().requalified(|column| shared.contains(column))?,
    ])
}

impl DataFrame {
    /// Joins on a condition, such as `users.col("id").eq(orders.col("user"))`. The result has the columns of both.
    #[track_caller]
    pub fn join(&self, other: &Self, on: impl Condition, kind: JoinKind) -> Self {
        self.combine("join", other, |left, right| {
            let sides = apart(left, right)?;
            let shown = &sides[..if kind.has_right_columns() { 2 } else { 1 }];
            let names = shown.iter().flat_map(|side| side.names.iter().cloned());
            self.joined(
                &sides,
                shown.iter().flat_map(items_of).zip(names).collect(),
                kind,
                condition(on).sql(),
            )
        })
    }

    /// Joins where columns that both sides have are equal. The result has those first, and once.
    ///
    /// ```
    /// use firesteel_sql::JoinKind;
    /// # let session = firesteel_sql::Session::new(&firesteel::Context::builder().build()?);
    /// let names = session.sql("SELECT * FROM VALUES ('one', 1), ('five', 5) AS names(name, id)")?;
    /// let named = session.range(1..3).join_using(&names, ["id"], JoinKind::Left).sort(["id"]);
    /// assert_eq!(named.collect::<(i64, Option<String>)>()?, [(1, Some("one".to_owned())), (2, None)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn join_using(
        &self,
        other: &Self,
        names: impl IntoIterator<Item: AsRef<str>>,
        kind: JoinKind,
    ) -> Self {
        self.combine("join_using", other, |left, right| {
            let keys = names
                .into_iter()
                .map(|name| Ok([place_of(left, name.as_ref())?, place_of(right, name.as_ref())?]));
            let keys: Vec<[usize; 2]> = keys.collect::<Fallible<_>>()?;
            if keys.is_empty() {
                return Err(usage("no column is named: for every pair of rows, use `cross_join`"));
            }
            let sides = apart(left, right)?;
            let items = [items_of(&sides[0]), items_of(&sides[1])];
            let key = |&[l, r]: &[usize; 2]| {
                let item = match kind {
                    JoinKind::Right => items[1][r].clone(),
                    JoinKind::Full => format!(
                        "coalesce({}, {}) AS {}",
                        items[0][l],
                        items[1][r],
                        identifier(&left.names[l])
                    ),
                    _ => items[0][l].clone(),
                };
                (item, left.names[l].clone())
            };
            let mut shown: Vec<(String, String)> = keys.iter().map(key).collect();
            for side in 0..if kind.has_right_columns() { 2 } else { 1 } {
                let others = (0..items[side].len()).filter(|&n| !keys.iter().any(|key| key[side] == n));
                shown.extend(others.map(|n| (items[side][n].clone(), sides[side].names[n].clone())));
            }
            let on: Vec<String> =
                keys.iter().map(|&[l, r]| format!("{} = {}", items[0][l], items[1][r])).collect();
            self.joined(&sides, shown, kind, &on.join(" AND "))
        })
    }

    /// Every pair of rows.
    #[track_caller]
    pub fn cross_join(&self, other: &Self) -> Self {
        self.join(other, "true", JoinKind::Inner)
    }

    /// An inner join that keeps each side's row whole, in the columns `_1` and `_2`. They can be collected as pairs of
    /// structs.
    #[track_caller]
    pub fn join_with(&self, other: &Self, on: impl Condition) -> Self {
        self.combine("join_with", other, |left, right| {
            let sides = apart(left, right)?;
            let whole = |(side, name): (&Query, &str)| {
                let members = side
                    .names
                    .iter()
                    .zip(items_of(side))
                    .map(|(name, item)| format!("{}, {item}", string(name)));
                (format!("named_struct({}) AS {name}", list(members)), name.to_owned())
            };
            self.joined(
                &sides,
                sides.iter().zip(["_1", "_2"]).map(whole).collect(),
                JoinKind::Inner,
                condition(on).sql(),
            )
        })
    }

    /// `shown` has each item of the select list, with its name.
    fn joined(
        &self,
        [left, right]: &[Query; 2],
        shown: Vec<(String, String)>,
        kind: JoinKind,
        on: &str,
    ) -> Fallible<Query> {
        let (items, names): (Vec<String>, Vec<String>) = shown.into_iter().unzip();
        let sql = format!("SELECT {} FROM {INPUT}0 {} {INPUT}1 ON {on}", list(items), kind.keywords());
        Ok(Query { names: names.into(), ..self.session.plan(&sql, &[left, right])? })
    }
}
