//! The tables, in SQLite.

use std::path::{Path, PathBuf};
use std::time::Duration;

use firesteel::{Data, Error, Function, Result};
use firesteel_streaming::DStream;
use rusqlite::{Connection, OpenFlags, Statement, Transaction, TransactionBehavior};
use serde::{Deserialize, Serialize};

/// Times are in milliseconds since 1970. `batch_ms` and `since_ms` are those of batches.
const TABLES: &str = "
    CREATE TABLE IF NOT EXISTS clicks (batch_ms, time_ms, ip, user, ad, province, city, copies,
        PRIMARY KEY (batch_ms, time_ms, ip, user, ad, province, city)) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS blacklist (user INTEGER PRIMARY KEY, since_ms NOT NULL DEFAULT 0);
    CREATE TABLE IF NOT EXISTS totals (day, ad, province, city, clicks, PRIMARY KEY (day, ad, province, city));
    CREATE TABLE IF NOT EXISTS top_ads (day, province, rank, ad, clicks, PRIMARY KEY (day, province, rank));
    CREATE TABLE IF NOT EXISTS trend (batch_ms, ad, clicks, PRIMARY KEY (batch_ms, ad));";

const TOP_FIVE: &str = "
    INSERT OR REPLACE INTO top_ads
    SELECT * FROM (
        SELECT day, province, row_number() OVER (PARTITION BY province ORDER BY sum(clicks) DESC, ad) AS rank, ad, sum(clicks)
        FROM totals WHERE day = ? GROUP BY province, ad
    ) WHERE rank <= 5";

/// SQLite has one writer at a time, so tasks take turns.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Database(PathBuf);

impl Database {
    pub(crate) fn create(file: &Path) -> Result<Self> {
        let database = Self(std::path::absolute(file)?);
        database.transact(OpenFlags::SQLITE_OPEN_CREATE, |tables| tables.execute_batch(TABLES))?;
        Ok(database)
    }

    /// Without what the batch of that time has added itself, so that it sees the same list if it runs again.
    pub(crate) fn blacklist_before(&self, batch_ms: i64) -> Result<Vec<u32>> {
        self.transact(OpenFlags::empty(), |tables| {
            tables
                .prepare("SELECT user FROM blacklist WHERE since_ms < ?")?
                .query_map([batch_ms], |row| row.get(0))?
                .collect()
        })
    }

    pub(crate) fn rank_ads(&self, days: &[String]) -> Result<()> {
        self.transact(OpenFlags::empty(), |tables| {
            days.iter().try_for_each(|day| tables.execute(TOP_FIVE, [day]).map(drop))
        })
    }

    /// Has each partition of each batch run `sql` for its records, in one transaction. `run` is given the batch's time.
    #[track_caller]
    pub(crate) fn save<T: Data>(
        &self,
        stream: &DStream<T>,
        sql: &str,
        run: impl Fn(&mut Statement<'_>, i64, T) -> rusqlite::Result<usize> + Function,
    ) {
        let (database, sql) = (self.clone(), sql.to_owned());
        stream.for_each_rdd(move |rows, batch| {
            rows.try_for_each_partition_with(
                (database.clone(), sql.clone(), batch.time_ms()),
                move |(database, sql, batch_ms), rows| {
                    // They are computed first, so that the lock is held only for writing.
                    let rows: Vec<T> = rows.collect();
                    if rows.is_empty() {
                        return Ok(());
                    }
                    database.transact(OpenFlags::empty(), |tables| {
                        let mut statement = tables.prepare(&sql)?;
                        rows.into_iter().try_for_each(|row| run(&mut statement, batch_ms, row).map(drop))
                    })
                },
            )
        });
    }

    fn transact<R>(
        &self,
        flags: OpenFlags,
        work: impl FnOnce(&Transaction<'_>) -> rusqlite::Result<R>,
    ) -> Result<R> {
        let attempt = || {
            let mut connection =
                Connection::open_with_flags(&self.0, flags | OpenFlags::SQLITE_OPEN_READ_WRITE)?;
            connection.busy_timeout(PATIENCE)?;
            let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let result = work(&transaction)?;
            transaction.commit().map(|()| result)
        };
        attempt()
            .map_err(|error| Error::other(format!("cannot use the database {}: {error}", self.0.display())))
    }
}
