//! Clicks on advertisements, from Kafka into five tables.
//!
//! Each write sets rows to what they should be, and none adds to what is there. So a task or a batch that runs again
//! changes nothing, and the tables are exact after any crash.

mod database;

use std::path::PathBuf;
use std::time::Duration;

use clap::Parser;
use firesteel::prelude::*;
use firesteel_streaming_examples::{Topic, duration, run};
use serde::{Deserialize, Serialize};

use crate::database::Database;

/// The most clicks of one user on one ad in a day.
const DAILY_LIMIT: u64 = 50;
/// After this without a click, nothing more is expected for a day.
const FORGET_AFTER: Duration = Duration::from_hours(48);

/// Reads tab-separated messages `epoch-milliseconds ip user ad province city`, and keeps the tables clicks, blacklist,
/// totals, top_ads and trend up to date. Days are in UTC.
#[derive(Parser)]
struct Arguments {
    #[command(flatten)]
    topic: Topic,
    /// The SQLite file, which every worker must see
    #[arg(long, default_value = "ad-clicks.db")]
    database: PathBuf,
    /// The time between batches
    #[arg(long, default_value = "10s", value_parser = duration)]
    batch: Duration,
    /// How far back the trend looks
    #[arg(long, default_value = "30min", value_parser = duration)]
    window: Duration,
    /// How often the trend is written
    #[arg(long, default_value = "1min", value_parser = duration)]
    slide: Duration,
}

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Click {
    time_ms: i64,
    ip: Text,
    user: u32,
    ad: u32,
    province: Text,
    city: Text,
}

impl Click {
    fn parse(message: &str) -> Option<Self> {
        let [time, ip, user, ad, province, city] = message.split('\t').collect::<Vec<_>>()[..] else {
            return None;
        };
        let (time_ms, user, ad) = (time.parse().ok()?, user.parse().ok()?, ad.parse().ok()?);
        jiff::Timestamp::from_millisecond(time_ms).ok()?;
        Some(Self { time_ms, ip: ip.into(), user, ad, province: province.into(), city: city.into() })
    }

    fn day(&self) -> String {
        jiff::Timestamp::from_millisecond(self.time_ms).unwrap_or_default().strftime("%F").to_string()
    }
}

fn running_total<K: Clone>(key: &K, clicks: u64, total: &mut Option<u64>) -> (K, u64) {
    (key.clone(), *total.insert(total.unwrap_or(0) + clicks))
}

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let Arguments { topic, database, batch, window, slide } = Arguments::parse();
    let sc = Context::builder().build()?;
    let database = Database::create(&database)?;

    let lookup = database.clone();
    let counted = topic
        .stream(&sc, batch, "ad-clicks", Click::parse)
        .transform(move |clicks, batch| {
            let blacklist = clicks
                .context()
                .parallelize(lookup.blacklist_before(batch.time_ms())?)
                .map(|user| (user, ()));
            let marked = clicks.key_by(|click| click.user).left_outer_join(&blacklist);
            Ok(marked.filter_map(|(_, (click, listed))| listed.is_none().then_some(click)))
        })
        .count_by_value();
    database.save(
        &counted,
        "INSERT OR REPLACE INTO clicks VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        |insert, batch_ms, (click, copies)| {
            insert.execute((
                batch_ms,
                click.time_ms,
                &*click.ip,
                click.user,
                click.ad,
                &*click.province,
                &*click.city,
                copies as i64,
            ))
        },
    );
    let clicks = counted.map(|(click, _)| click);

    let daily = clicks
        .map(|click| (click.day(), click.user, click.ad))
        .count_by_value()
        .map_with_state(running_total);
    let daily = daily.with_timeout(FORGET_AFTER).with_name("daily clicks");
    let offenders =
        daily.filter_map(|((_, user, _), clicks)| (clicks > DAILY_LIMIT).then_some(user)).distinct();
    database.save(&offenders, "INSERT OR IGNORE INTO blacklist VALUES (?, ?)", |insert, batch_ms, user| {
        insert.execute((user, batch_ms))
    });

    let totals = clicks.map(|click| (click.day(), click.ad, click.province, click.city)).count_by_value();
    let totals = totals.map_with_state(running_total).with_timeout(FORGET_AFTER).with_name("totals");
    database.save(
        &totals,
        "INSERT OR REPLACE INTO totals VALUES (?, ?, ?, ?, ?)",
        |insert, _, ((day, ad, province, city), clicks)| {
            insert.execute((day, ad, &*province, &*city, clicks as i64))
        },
    );
    let ranking = database.clone();
    totals
        .map(|((day, ..), _)| day)
        .distinct()
        .for_each_rdd(move |days, _| ranking.rank_ads(&days.collect()?));

    let trend = clicks.map(|click| (click.ad, 1i64)).reduce_by_key_and_window_with_inverse(
        window,
        slide,
        |a, b| a + b,
        |a, b| a - b,
    );
    database.save(
        &trend.with_name("trend"),
        "INSERT OR REPLACE INTO trend VALUES (?, ?, ?)",
        |insert, batch_ms, (ad, clicks)| insert.execute((batch_ms, ad, clicks)),
    );
    run(clicks.context())
}
