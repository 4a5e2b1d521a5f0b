//! Joins USERS (`id gender age date role region`) with ORDERS (`id date product price user`), and prints what
//! each region has spent.

use firesteel::prelude::*;
use firesteel_examples::{arguments, parse};

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [users, orders] = arguments(["USERS", "ORDERS"]);
    let sc = Context::builder().build()?;

    let regions = sc.text_file(users).try_map(|line| -> firesteel::Result<(i64, Text)> {
        let [user, _, _, _, _, region] = line.fields(' ')?;
        Ok((parse(user)?, region.into()))
    });
    let prices = sc.text_file(orders).try_map(|line| -> firesteel::Result<(i64, i64)> {
        let [_, _, _, price, user] = line.fields(' ')?;
        Ok((parse(user)?, parse(price)?))
    });
    let mut totals = regions.join(&prices).values().reduce_by_key(i64::strict_add).collect()?;

    totals.sort();
    for (region, total) in totals {
        println!("{region}\t{total}");
    }
    Ok(())
}
