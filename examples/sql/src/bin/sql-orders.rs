//! From users (`id gender age date role region`) and orders (`id date product price user`): a year's buyers and orders, and
//! one user's orders.

use firesteel::prelude::*;
use firesteel_examples::{arguments, number};
use firesteel_sql::functions::{avg, count, count_distinct, max, min, round, year};
use firesteel_sql::{JoinKind, Session, TableInput, col};

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [users, orders, wanted_year, user] = arguments(["USERS", "ORDERS", "YEAR", "USER"]);
    let (wanted_year, user): (i32, i64) = (number("YEAR", &wanted_year), number("USER", &user));
    let session = Session::new(&Context::builder().build()?);

    let read = |path, columns| {
        session.read_csv(TableInput::new(path).with_separator(' ').with_header(false).with_schema(columns))
    };
    let users = read(users, "id BIGINT, gender STRING, age INT, date DATE, role STRING, region STRING")?;
    let orders = read(orders, "id BIGINT, date DATE, product BIGINT, price DECIMAL(12,2), user BIGINT")?;
    let orders = orders.join(&users, orders.col("user").eq(users.col("id")), JoinKind::Semi).cache();

    let in_year = orders.filter(year("date").eq(wanted_year));
    in_year.agg([count_distinct("user").alias("buyers"), count("*").alias("orders")]).show(1)?;

    let own = orders.filter(col("user").eq(user));
    own.sort(["date", "id"]).drop(["user"]).show(20)?;
    own.agg([
        min("price").alias("lowest"),
        max("price").alias("highest"),
        round(avg("price"), 2).alias("mean"),
    ])
    .show(1)
}
