//! Choosing, adding and naming columns.

use datafusion::common::{Column as Reference, TableReference};
use datafusion::logical_expr::LogicalPlanBuilder;

use super::{DataFrame, reference};
use crate::column::{columns, list};
use crate::dialect::name_parts;
use crate::error::{Fallible, usage};
use crate::query::{Query, check_distinct, fold};
use crate::{Column, Operand, col, lit};

/// The places of the columns that are `name`, or `TABLE.name`.
pub(super) fn places_of(query: &Query, name: &str) -> Vec<usize> {
    let parts: Vec<String> = name_parts(name).iter().map(|(part, _)| fold(part)).collect();
    let is_meant = |(column, spelled): (&Reference, &String)| match &parts[..] {
        _ if fold(spelled) == fold(name) => true,
        [name] => fold(spelled) == *name,
        [table, name] => {
            fold(spelled) == *name && column.relation.as_ref().is_some_and(|own| own.table() == table)
        }
        _ => false,
    };
    query
        .columns()
        .iter()
        .zip(&*query.names)
        .enumerate()
        .filter(|(_, column)| is_meant(*column))
        .map(|(n, _)| n)
        .collect()
}

pub(super) fn place_of(query: &Query, name: &str) -> Fallible<usize> {
    match places_of(query, name)[..] {
        [place] => Ok(place),
        [] => Err(usage(format!("there is no column `{name}`. The columns are {}", query.names.join(", ")))),
        _ => Err(usage(format!("the column `{name}` is ambiguous: say whose it is, as in TABLE.{name}"))),
    }
}

/// Every column, for a select list.
pub(super) fn items_of(query: &Query) -> Vec<String> {
    query.columns().iter().map(reference).collect()
}

impl DataFrame {
    /// Its own column of this name, to tell it from another DataFrame's in a join.
    pub fn col(&self, name: &str) -> Column {
        let own = self.query().and_then(|query| Ok(reference(&query.columns()[place_of(query, name)?])));
        own.map_or_else(|_| col(name), Column::of)
    }

    /// These columns or expressions.
    #[track_caller]
    pub fn select(&self, items: impl IntoIterator<Item: Into<Column>>) -> Self {
        self.selecting("select", &list(columns(items).iter().map(Column::item)), "")
    }

    /// The items of a select list in SQL, such as `price * 2 AS doubled`.
    #[track_caller]
    pub fn select_expr(&self, items: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.selecting("select_expr", &list(items.into_iter().map(|item| format!("{}\n", item.as_ref()))), "")
    }

    /// With one more column, or with this in place of the one that has the name.
    #[track_caller]
    pub fn with_column(&self, name: &str, value: impl Operand) -> Self {
        self.derive("with_column", |query| {
            let (mut items, item) = (items_of(query), lit(value).alias(name).item());
            let mut names = query.names.to_vec();
            match names.iter().position(|other| fold(other) == fold(name)) {
                Some(place) => (items[place], names[place]) = (item, name.to_owned()),
                None => {
                    items.push(item);
                    names.push(name.to_owned());
                }
            }
            Ok(Query { names: names.into(), ..self.select_from(query, &list(items), "")? })
        })
    }

    /// With another name for one column.
    #[track_caller]
    pub fn with_column_renamed(&self, old: &str, new: &str) -> Self {
        self.derive("with_column_renamed", |query| {
            let (place, mut columns, mut names) =
                (place_of(query, old)?, query.columns(), query.names.to_vec());
            (columns[place], names[place]) =
                (Reference::new(Some(crate::query::hidden_table()), fold(new)), new.to_owned());
            Query { names: names.into(), ..query.clone() }.relabelled(columns)
        })
    }

    /// With these names for all of its columns, as Spark's `toDF`.
    #[track_caller]
    pub fn with_names(&self, names: impl IntoIterator<Item: Into<String>>) -> Self {
        self.derive("with_names", |query| {
            let names: Vec<String> = names.into_iter().map(Into::into).collect();
            if names.len() != query.names.len() {
                return Err(usage(format!(
                    "there are {} names, for the columns {}",
                    names.len(),
                    query.names.join(", ")
                )));
            }
            check_distinct(&names)?;
            let columns = names.iter().map(|name| Reference::new_unqualified(fold(name))).collect();
            Query { names: names.into(), ..query.clone() }.relabelled(columns)
        })
    }

    /// Without these columns. As in Spark, a name that it does not have is passed over.
    #[track_caller]
    pub fn drop(&self, names: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.derive("drop", |query| {
            let dropped: Vec<usize> =
                names.into_iter().flat_map(|name| places_of(query, name.as_ref())).collect();
            let (items, names): (Vec<String>, Vec<String>) =
                (items_of(query).into_iter().zip(query.names.iter().cloned()).enumerate())
                    .filter_map(|(n, column)| (!dropped.contains(&n)).then_some(column))
                    .unzip();
            if items.is_empty() {
                return Err(usage("no column would be left"));
            }
            Ok(Query { names: names.into(), ..self.select_from(query, &list(items), "")? })
        })
    }

    /// Under a table name, so that `col("NAME.column")` means its columns in a join.
    #[track_caller]
    pub fn alias(&self, name: &str) -> Self {
        self.derive("alias", |query| {
            let plan = LogicalPlanBuilder::from(query.plan.clone())
                .alias(TableReference::bare(fold(name)))?
                .build()?;
            Ok(Query { plan, names: query.names.clone() })
        })
    }
}
