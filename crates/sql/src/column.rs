//! Expressions on the columns of a DataFrame.

use std::{fmt, ops};

use crate::dialect::{identifier, name_parts, string};

/// An expression on the columns of a row. It is checked when a DataFrame is given it.
///
/// A `&str` converts to the column of that name. Where an [`Operand`] is asked for, it is the text itself.
///
/// ```
/// use firesteel_sql::col;
/// # let session = firesteel_sql::Session::new(&firesteel::Context::builder().build()?);
/// let people = session.sql("SELECT * FROM VALUES ('Ada', 36), ('Bo', 7) AS people(name, age)")?;
/// let older = people.filter(col("name").ne("Bo").and(col("age").gt(18))).select([(col("age") + 1).alias("next")]);
/// assert_eq!(older.collect::<u8>()?, [37]);
/// # Ok::<(), firesteel::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "an expression does nothing until a DataFrame is given it"]
pub struct Column {
    /// Whole by itself, whatever operator it comes to stand beside. Names and values in it are quoted.
    sql: String,
    alias: Option<String>,
    order: &'static str,
}

/// A column by its name, whatever the letter case. Dots reach into a table or a struct (`users.id`), `*` is all columns, and
/// backticks keep either as part of a name.
pub fn col(name: &str) -> Column {
    let part = |(part, is_quoted): &(String, bool)| {
        if part == "*" && !is_quoted { part.clone() } else { identifier(part) }
    };
    Column::of(name_parts(name).iter().map(part).collect::<Vec<_>>().join("."))
}

/// A value.
pub fn lit(value: impl Operand) -> Column {
    value.into_column()
}

/// An expression in SQL, such as `price * (1 - discount)`. Never make it of text that others supply: use [`lit`].
pub fn expr(sql: &str) -> Column {
    Column::of(format!("({sql}\n)"))
}

mod sealed {
    pub trait Operand {
        fn into_column(self) -> super::Column;
    }

    pub trait Condition {
        fn into_condition(self) -> super::Column;
    }
}

/// A [`Column`], or a value: a number, a boolean, text, or an `Option` of one.
pub trait Operand: sealed::Operand {}

impl<T: sealed::Operand> Operand for T {}

/// A [`Column`], or text that is a condition in SQL, as for [`expr`].
pub trait Condition: sealed::Condition {}

impl<T: sealed::Condition> Condition for T {}

macro_rules! conversions {
    ($trait:ident::$method:ident: $($($type:ty),+ => |$value:ident| $column:expr;)+) => {$($(
        impl sealed::$trait for $type {
            fn $method(self) -> Column {
                let $value = self;
                $column
            }
        }
    )+)+};
}

conversions! { Operand::into_column:
    Column => |column| column;
    &Column => |column| column.clone();
    &str, String, &String => |text| Column::of(string(AsRef::<str>::as_ref(&text)));
    bool, u8, u16, u32, u64, usize => |value| Column::of(value.to_string());
    i8, i16, i32, i64 => |number| Column::of(if number < 0 { format!("({number})") } else { number.to_string() });
    f32, f64 => |number| Column::of(if number.is_finite() { format!("({number:e})") } else { format!("CAST('{number}' AS DOUBLE)") });
}

conversions! { Condition::into_condition:
    Column => |column| column;
    &Column => |column| column.clone();
    &str, String, &String => |sql| expr(AsRef::<str>::as_ref(&sql));
}

impl<T: sealed::Operand> sealed::Operand for Option<T> {
    fn into_column(self) -> Column {
        self.map_or_else(|| Column::of("NULL".to_owned()), T::into_column)
    }
}

pub(crate) fn condition(condition: impl Condition) -> Column {
    condition.into_condition()
}

macro_rules! comparisons {
    ($($(#[$doc:meta])* $method:ident $operator:literal;)+) => {$(
        $(#[$doc])*
        pub fn $method(&self, other: impl Operand) -> Self {
            self.binary($operator, other)
        }
    )+};
}

impl Column {
    pub(crate) fn of(sql: String) -> Self {
        Self { sql, alias: None, order: "" }
    }

    pub(crate) fn sql(&self) -> &str {
        &self.sql
    }

    /// For a select list.
    pub(crate) fn item(&self) -> String {
        self.alias
            .as_ref()
            .map_or_else(|| self.sql.clone(), |alias| format!("{} AS {}", self.sql, identifier(alias)))
    }

    /// For ORDER BY.
    pub(crate) fn sort_key(&self) -> String {
        format!("{}{}", self.sql, self.order)
    }

    fn binary(&self, operator: &str, other: impl Operand) -> Self {
        Self::of(format!("({} {operator} {})", self.sql, lit(other).sql))
    }

    comparisons! {
        /// `=`, which is NULL if either side is.
        eq "=";
        /// `<>`
        ne "<>";
        /// `<`
        lt "<";
        /// `<=`
        le "<=";
        /// `>`
        gt ">";
        /// `>=`
        ge ">=";
        /// `<=>`, to which NULL equals NULL.
        eq_null_safe "<=>";
        /// `AND`
        and "AND";
        /// `OR`
        or "OR";
        /// Matches a pattern in which `%` is any text and `_` any character.
        like "LIKE";
        /// Has a match of a regular expression.
        rlike "RLIKE";
    }

    /// With both ends.
    pub fn between(&self, low: impl Operand, high: impl Operand) -> Self {
        Self::of(format!("({} BETWEEN {} AND {})", self.sql, lit(low).sql, lit(high).sql))
    }

    /// Equals one of `values`.
    pub fn is_in(&self, values: impl IntoIterator<Item: Operand>) -> Self {
        match list(values.into_iter().map(|value| lit(value).sql)) {
            none if none.is_empty() => lit(false),
            values => Self::of(format!("({} IN ({values}))", self.sql)),
        }
    }

    /// `IS NULL`
    pub fn is_null(&self) -> Self {
        Self::of(format!("({} IS NULL)", self.sql))
    }

    /// `IS NOT NULL`
    pub fn is_not_null(&self) -> Self {
        Self::of(format!("({} IS NOT NULL)", self.sql))
    }

    /// To a type as SQL names it, such as `int` or `decimal(10,2)`. A value that does not convert fails the query.
    pub fn cast(&self, data_type: &str) -> Self {
        Self::of(format!("CAST({} AS {data_type})", self.sql))
    }

    /// An array's element, counted from 0; a map's value; or a struct's member.
    pub fn get(&self, key: impl Operand) -> Self {
        Self::of(format!("({})[{}]", self.sql, lit(key).sql))
    }

    /// Its name in the result.
    pub fn alias(&self, name: impl Into<String>) -> Self {
        Self { alias: Some(name.into()), ..self.clone() }
    }

    /// For a sort: rising, with NULL first. That is also the default.
    pub fn asc(&self) -> Self {
        Self { order: " ASC", ..self.clone() }
    }

    /// For a sort: falling, with NULL last.
    pub fn desc(&self) -> Self {
        Self { order: " DESC", ..self.clone() }
    }

    /// This aggregate or ranking, over a window of rows.
    ///
    /// ```
    /// use firesteel_sql::{Window, col, functions::row_number};
    /// # let session = firesteel_sql::Session::new(&firesteel::Context::builder().build()?);
    /// let by_parity = Window::new().partition_by([col("id") % 2]).order_by([col("id").desc()]);
    /// let greatest = session.range(0..10).with_column("rank", row_number().over(&by_parity)).filter("rank = 1");
    /// assert_eq!(greatest.sort(["id"]).select(["id"]).collect::<i64>()?, [8, 9]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn over(&self, window: &Window) -> Self {
        Self::of(format!("{} OVER ({} {} {})", self.sql, window.partitions, window.order, window.frame))
    }
}

pub(crate) fn list(items: impl IntoIterator<Item = String>) -> String {
    items.into_iter().collect::<Vec<_>>().join(", ")
}

pub(crate) fn columns(columns: impl IntoIterator<Item: Into<Column>>) -> Vec<Column> {
    columns.into_iter().map(Into::into).collect()
}

impl From<&str> for Column {
    fn from(name: &str) -> Self {
        col(name)
    }
}

impl From<String> for Column {
    fn from(name: String) -> Self {
        col(&name)
    }
}

impl From<&String> for Column {
    fn from(name: &String) -> Self {
        col(name)
    }
}

impl From<&Column> for Column {
    fn from(column: &Column) -> Self {
        column.clone()
    }
}

macro_rules! operators {
    ($($trait:ident $method:ident $operator:literal),+) => {$(
        impl<T: Operand> ops::$trait<T> for Column {
            type Output = Self;

            fn $method(self, other: T) -> Self {
                self.binary($operator, other)
            }
        }
    )+};
}
operators!(Add add "+", Sub sub "-", Mul mul "*", Div div "/", Rem rem "%");

impl ops::Neg for Column {
    type Output = Self;

    fn neg(self) -> Self {
        Self::of(format!("(- {})", self.sql))
    }
}

impl ops::Not for Column {
    type Output = Self;

    fn not(self) -> Self {
        Self::of(format!("(NOT {})", self.sql))
    }
}

/// As SQL.
impl fmt::Display for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.item())
    }
}

/// The rows that [`Column::over`] looks at, for each row.
#[derive(Clone, Debug, Default)]
#[must_use = "pass it to `Column::over`"]
pub struct Window {
    partitions: String,
    order: String,
    frame: String,
}

impl Window {
    /// All rows, which then pass through one task.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only the rows that have the same values of these.
    pub fn partition_by(self, keys: impl IntoIterator<Item: Into<Column>>) -> Self {
        Self { partitions: clause("PARTITION BY", columns(keys).iter().map(|key| key.sql.clone())), ..self }
    }

    /// In this order. An aggregate then sees the rows up to the present one and its equals.
    pub fn order_by(self, keys: impl IntoIterator<Item: Into<Column>>) -> Self {
        Self { order: clause("ORDER BY", columns(keys).iter().map(Column::sort_key)), ..self }
    }

    /// Only the rows at these distances from the present one, as in `-2..=0` or `..`.
    pub fn rows(self, distances: impl ops::RangeBounds<i64>) -> Self {
        let edge = |bound: ops::Bound<&i64>, inward: i128, open: &str| {
            let distance = match bound {
                ops::Bound::Unbounded => return format!("UNBOUNDED {open}"),
                ops::Bound::Included(&distance) => i128::from(distance),
                ops::Bound::Excluded(&distance) => i128::from(distance) + inward,
            };
            format!("{} {}", distance.abs(), if distance < 0 { "PRECEDING" } else { "FOLLOWING" })
        };
        let (first, last) =
            (edge(distances.start_bound(), 1, "PRECEDING"), edge(distances.end_bound(), -1, "FOLLOWING"));
        Self { frame: format!("ROWS BETWEEN {first} AND {last}"), ..self }
    }
}

/// Nothing, if there are no items.
pub(crate) fn clause(keywords: &str, items: impl IntoIterator<Item = String>) -> String {
    Some(list(items))
        .filter(|items| !items.is_empty())
        .map(|items| format!("{keywords} {items}"))
        .unwrap_or_default()
}
