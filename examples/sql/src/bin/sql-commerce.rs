//! A shop's best users, by visits and by spending: in a week, against the week before, and just after they registered.
//!
//! Users (`userID`, `name`, `registeredTime`) and the log (`logID`, `userID`, `time`, `typed`, `consumed`) are JSON Lines
//! or Parquet. `typed` is 0 for a visit and 1 for a purchase.

use firesteel::prelude::*;
use firesteel_examples::arguments;
use firesteel_sql::functions::{date_add, round, sum, to_date};
use firesteel_sql::{Column, DataFrame, JoinKind, Session, TableInput, col, lit};

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [users, log, monday] = arguments(["USERS", "LOG", "FIRST_DAY"]);
    let session = Session::new(&Context::builder().build()?);

    let skipped = session.context().accumulator(0u64);
    let read = |path: String| match path.contains(".json") {
        true => session.read(TableInput::new(path).with_malformed_skipped(&skipped)),
        false => session.read(path),
    };
    let (users, log) = (read(users)?, read(log)?);
    let events = users.join_using(&log, ["userID"], JoinKind::Inner).cache();

    let days_from =
        |first: Column, days: i32| to_date("time").ge(&first).and(to_date("time").lt(date_add(first, days)));
    let this_week = events.filter(days_from(to_date(lit(&monday)), 7));
    let last_week = events.filter(days_from(date_add(lit(&monday), -7), 7));
    let as_newcomers = events.filter(days_from(to_date("registeredTime"), 14));

    for (what, typed, amount) in [("visits", 0, lit(1)), ("spending", 1, col("consumed"))] {
        let amounts = |events: &DataFrame, sign: i32| {
            events.filter(col("typed").eq(typed)).select([
                col("userID"),
                col("name"),
                (amount.clone() * sign).alias("amount"),
            ])
        };
        for (when, amounts) in [
            ("in the week", amounts(&this_week, 1)),
            ("gained on the week before", amounts(&this_week, 1).union(&amounts(&last_week, -1))),
            ("in the first 14 days", amounts(&as_newcomers, 1)),
        ] {
            println!("Most {what} {when}:");
            let totals = amounts.group_by(["userID", "name"]).agg([round(sum("amount"), 2).alias(what)]);
            totals.sort([col(what).desc(), col("userID")]).limit(5).show(5)?;
        }
    }
    Ok(())
}
