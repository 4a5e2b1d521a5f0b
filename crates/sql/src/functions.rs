//! Functions of columns. Any other that SQL has is a [`call`] away.
//!
//! ```
//! use firesteel_sql::functions::{avg, call, count, round};
//! # let session = firesteel_sql::Session::new(&firesteel::Context::builder().build()?);
//! let summary = session.range(1..4).agg([count("*"), round(avg(call("sqrt", ["id"])), 2)]);
//! assert_eq!(summary.collect::<(u64, f64)>()?, [(3, 1.38)]);
//! # Ok::<(), firesteel::Error>(())
//! ```

use crate::column::{columns, condition, list};
use crate::dialect::identifier;
use crate::{Column, Condition, Operand, lit};

/// Any function by its name, also one that has been [registered](crate::Session::register_function).
pub fn call(name: &str, arguments: impl IntoIterator<Item: Into<Column>>) -> Column {
    Column::of(format!(
        "{}({})",
        identifier(name),
        list(columns(arguments).iter().map(|argument| argument.sql().to_owned()))
    ))
}

macro_rules! functions {
    ($($(#[$doc:meta])* $name:ident($($column:ident)? $(; $($value:ident),+)?);)+) => {$(
        $(#[$doc])*
        pub fn $name($($column: impl Into<Column>)? $($(, $value: impl Operand)+)?) -> Column {
            let arguments: Vec<Column> = vec![$($column.into())? $($(, lit($value))+)?];
            call(stringify!($name), arguments)
        }
    )+};
}

functions! {
    /// How many values are not NULL. `count("*")` counts rows.
    count(column);
    /// The sum.
    sum(column);
    /// The mean.
    avg(column);
    /// The same as [`avg`].
    mean(column);
    /// The least value.
    min(column);
    /// The greatest value.
    max(column);
    /// The sample standard deviation.
    stddev(column);
    /// An array of the values that are not NULL.
    collect_list(column);
    /// An array of the different values that are not NULL.
    collect_set(column);
    /// A row for each element of an array.
    explode(column);
    /// The magnitude.
    abs(column);
    /// To so many places after the point, with halves away from zero.
    round(column; places);
    /// In lower case.
    lower(column);
    /// In upper case.
    upper(column);
    /// In characters.
    length(column);
    /// The pieces between the matches of a regular expression.
    split(column; pattern);
    /// The date of a timestamp, or of text such as `2024-05-31`.
    to_date(column);
    /// Of a date.
    year(column);
    /// Of a date, from 1.
    month(column);
    /// A date so many days later.
    date_add(column; days);
    /// A date so many days earlier.
    date_sub(column; days);
    /// The date in UTC when the query starts.
    current_date();
    /// A row's place in its [window](Column::over), from 1.
    row_number();
    /// The same, with equal rows sharing a place and gaps after them.
    rank();
    /// The same, with no gaps.
    dense_rank();
}

/// How many different values are not NULL.
pub fn count_distinct(column: impl Into<Column>) -> Column {
    Column::of(format!("count(DISTINCT {})", column.into().sql()))
}

/// The texts one after another, or NULL if any is.
pub fn concat(columns: impl IntoIterator<Item: Into<Column>>) -> Column {
    call("concat", columns)
}

/// The first that is not NULL.
pub fn coalesce(columns: impl IntoIterator<Item: Into<Column>>) -> Column {
    call("coalesce", columns)
}

/// `then` where the condition is true, and `otherwise` where it is false or NULL.
pub fn when(test: impl Condition, then: impl Operand, otherwise: impl Operand) -> Column {
    Column::of(format!(
        "(CASE WHEN {} THEN {} ELSE {} END)",
        condition(test).sql(),
        lit(then).sql(),
        lit(otherwise).sql()
    ))
}

/// For `group_by` or `select`: the span of a length such as `10 minutes` that a time is in. It is a column `window`, with
/// the members `start` and `end`.
pub fn window(time: impl Into<Column>, length: &str) -> Column {
    call("window", [time.into(), lit(length)])
}

/// [`window`]s that start every `slide`, counted from `offset` after the start of 1970. A row is repeated for each that it is
/// in.
///
/// ```
/// use firesteel_sql::functions::sliding_window;
/// # let session = firesteel_sql::Session::new(&firesteel::Context::builder().build()?);
/// let clicks = session.sql("SELECT TIMESTAMP '2024-05-31 12:07:00' AS time")?;
/// let counts = clicks.group_by([sliding_window("time", "10 minutes", "5 minutes", "0 minutes")]).count();
/// let starts = counts.select(["window.start"]).sort(["start"]).collect::<String>()?;
/// assert_eq!(starts, ["2024-05-31T12:00:00", "2024-05-31T12:05:00"]);
/// # Ok::<(), firesteel::Error>(())
/// ```
pub fn sliding_window(time: impl Into<Column>, length: &str, slide: &str, offset: &str) -> Column {
    call("window", [time.into(), lit(length), lit(slide), lit(offset)])
}
