//! However a query is cut into stages, and however little memory it has, it gives what DataFusion gives in one process.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::csv::WriterBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use firesteel::{Result, TaskContext};
use firesteel_sql::functions::count;
use firesteel_sql::{JoinKind, Session, col};
use firesteel_tests::{Turnstile, assert_fails, get_json, tests, wait_until};

use crate::{Test, builder, local, try_csv};

pub(crate) const TESTS: &[Test] = tests![
    random_queries_agree_in_every_layout,
    joins_sorts_and_groups_spill,
    a_sort_is_spread_over_ranges,
    a_small_side_is_broadcast_and_a_large_one_shuffled,
    explain_and_a_few_rows_run_no_more_than_they_must,
    a_failing_task_is_retried_and_a_wrong_query_is_not,
    a_cancelled_query_stops,
];

type Row = (i64, Option<i64>, Option<i64>, Option<String>);

struct Pair {
    ours: Session,
    oracle: SessionContext,
    runtime: tokio::runtime::Runtime,
}

impl Pair {
    fn new(ours: Session) -> Self {
        let config = SessionConfig::new()
            .with_target_partitions(1)
            .set_str("datafusion.sql_parser.default_null_ordering", "nulls_min");
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        Self { ours, oracle: SessionContext::new_with_config(config), runtime }
    }

    /// With the columns `id`, `k`, `v` and `s`.
    fn add(&self, name: &str, rows: Vec<Row>, partitions: usize) -> Result<()> {
        let numbers =
            |of: fn(&Row) -> Option<i64>| Arc::new(rows.iter().map(of).collect::<Int64Array>()) as ArrayRef;
        let texts: ArrayRef = Arc::new(rows.iter().map(|row| row.3.as_deref()).collect::<StringArray>());
        let columns = [
            ("id", numbers(|row| Some(row.0))),
            ("k", numbers(|row| row.1)),
            ("v", numbers(|row| row.2)),
            ("s", texts),
        ];
        self.oracle.deregister_table(name).unwrap();
        self.oracle
            .register_batch(
                name,
                RecordBatch::try_from_iter_with_nullable(columns.map(|(name, column)| (name, column, true)))
                    .unwrap(),
            )
            .unwrap();
        let records = self.ours.context().parallelize(rows).with_partitions(partitions);
        self.ours
            .create_data_frame(&records)
            .with_names(["id", "k", "v", "s"])
            .create_or_replace_temp_view(name)
    }

    /// A query that ends in `-- ordered` must agree in the order of its rows too.
    #[track_caller]
    fn check(&self, query: &str, setting: &str) {
        let (batches, mut expected) =
            (self.runtime.block_on(async { self.oracle.sql(query).await?.collect().await }), Vec::new());
        let mut writer = WriterBuilder::new().with_header(false).build(&mut expected);
        batches
            .unwrap_or_else(|error| panic!("{query}: {error}"))
            .iter()
            .for_each(|batch| writer.write(batch).unwrap());
        drop(writer);
        let found = self
            .ours
            .sql(query)
            .and_then(|rows| try_csv(&rows))
            .unwrap_or_else(|error| panic!("{query} ({setting}): {error}"));
        let lines = |text: &str, skipped: usize| {
            let mut lines: Vec<String> =
                text.lines().skip(skipped).map(|line| line.replace("\"\"", "")).collect();
            if !query.ends_with("-- ordered") {
                lines.sort();
            }
            lines
        };
        let (found, expected) = (lines(&found, 1), lines(&String::from_utf8(expected).unwrap(), 0));
        let first = found.iter().zip(&expected).find(|(found, expected)| found != expected);
        let stages = || self.ours.sql(query).unwrap().explain_analyze().unwrap();
        assert!(
            found == expected,
            "{query} ({setting}): {} rows for {}, first {first:?}\n{}",
            found.len(),
            expected.len(),
            stages()
        );
    }
}

fn random_rows(random: &mut fastrand::Rng, count: i64, keys: i64) -> Vec<Row> {
    let row = |id| {
        let mut maybe = |below: i64| (random.u8(..8) > 0).then(|| random.i64(0..below));
        (id, maybe(keys), maybe(10), maybe(keys).map(|n| format!("{}{n}", "text ".repeat(n as usize % 5))))
    };
    (0..count).map(row).collect()
}

/// Every relation has the columns of a table, and no two of its rows have one `id` unless they are the same.
fn random_relation(random: &mut fastrand::Rng, depth: u32) -> String {
    if depth == 0 {
        return ["a", "b", "c"][random.usize(..3)].to_owned();
    }
    let (l, r) = (random_relation(random, depth - 1), {
        let depth = random.u32(..depth);
        random_relation(random, depth)
    });
    let on = [
        "l.k = r.k",
        "l.k = r.k",
        "l.k = r.v",
        "l.s = r.s",
        "l.k = r.k AND l.v = r.v",
        "l.k = r.k AND l.v < r.v",
        "l.id + 30 < r.v * 4",
    ][random.usize(..7)];
    let pair = "coalesce(l.id, -1) * 1000003 + coalesce(r.id, -1) * 7 AS id";
    let query = match random.u8(..15) {
        kind @ 0..=4 => {
            let (kind, key) =
                (["", "", "LEFT", "RIGHT", "FULL"][kind as usize], ["l.k", "r.k"][random.usize(..2)]);
            format!("SELECT {pair}, {key} AS k, r.v AS v, l.s AS s FROM {l} l {kind} JOIN {r} r ON {on}")
        }
        5 => format!("SELECT l.* FROM {l} l LEFT {} JOIN {r} r ON {on}", ["SEMI", "ANTI"][random.usize(..2)]),
        6 => format!("SELECT * FROM {l} l WHERE v = 3 OR EXISTS (SELECT 1 FROM {r} r WHERE l.k = r.k)"),
        7 => format!(
            "SELECT * FROM {l} l WHERE k NOT IN (SELECT k FROM {r} r WHERE v = 1{})",
            [" AND k > 0", ""][random.usize(..2)]
        ),
        8 => format!("SELECT min(id) AS id, k, count(DISTINCT v) AS v, max(s) AS s FROM {l} l GROUP BY k"),
        9 => format!("SELECT id, k, sum(v) OVER (PARTITION BY k ORDER BY id) AS v, s FROM {l} l"),
        10 => format!("SELECT * FROM {l} l UNION {} SELECT * FROM {r} r", ["ALL", ""][random.usize(..2)]),
        11 => format!(
            "SELECT * FROM {l} l ORDER BY v DESC, id, k, s LIMIT {} OFFSET {}",
            random.u8(1..30),
            random.u8(..3)
        ),
        13 => format!(
            "SELECT id, lag(k) IGNORE NULLS OVER (ORDER BY id, k, v, s) AS k, lead(v, 2) OVER (ORDER BY id DESC, k DESC, v DESC, s DESC) AS v, s \
             FROM (SELECT DISTINCT * FROM {l} l) l"
        ),
        12 => format!("SELECT * FROM {l} l WHERE v <= (SELECT max(v) - 2 FROM {r} r)"),
        _ => format!("SELECT id, k, CAST(rank() OVER (ORDER BY s, v) AS BIGINT) % 10 AS v, s FROM {l} l"),
    };
    format!("({query})")
}

fn random_queries_agree_in_every_layout() -> Result<()> {
    let pair = Pair::new(local());
    let rounds = std::env::var("SQL_ROUNDS").map_or(12, |rounds| rounds.parse().unwrap());
    for seed in 0..rounds {
        let mut random = fastrand::Rng::with_seed(seed);
        for name in ["a", "b", "c"] {
            let count = [0, 3, 25, 40, 40, 60][random.usize(..6)];
            pair.add(name, random_rows(&mut random, count, 20), random.usize(1..5))?;
        }
        for _ in 0..8 {
            let (partitions, threshold) = (random.usize(1..5), ["-1", "2k", "32m"][random.usize(..3)]);
            pair.ours.set("spark.sql.shuffle.partitions", partitions)?;
            pair.ours.set("spark.sql.autoBroadcastJoinThreshold", threshold)?;
            let depth = random.u32(1..4);
            let relation = random_relation(&mut random, depth);
            let query = match random.u8(..4) {
                0 => format!("SELECT * FROM {relation} t ORDER BY s DESC, k, v, id -- ordered"),
                1 => format!("SELECT count(*) FROM (SELECT * FROM {relation} t LIMIT 7) u"),
                _ => format!("SELECT * FROM {relation} t"),
            };
            pair.check(
                &query,
                &format!("seed {seed}, {partitions} partitions, broadcasts up to {threshold}"),
            );
        }
    }
    Ok(())
}

fn joins_sorts_and_groups_spill() -> Result<()> {
    let sc = builder()
        .set("spark.ui.enabled", "true")
        .set("spark.ui.port", 0)
        .set("spark.driver.memory", "32m")
        .set("spark.executor.memory", "32m");
    let (pair, mut random) = (Pair::new(Session::new(&sc.build()?)), fastrand::Rng::with_seed(1));
    for name in ["a", "b"] {
        pair.add(name, random_rows(&mut random, 120_000, 200_000), 2)?;
    }
    pair.ours.set("spark.sql.shuffle.partitions", 1)?;
    pair.ours.set("spark.sql.autoBroadcastJoinThreshold", -1)?;
    let api = format!(
        "{}/api/v1/applications/{}/stages",
        pair.ours.context().ui_url().unwrap(),
        pair.ours.context().app_id()
    );
    let spilled = || {
        get_json(&api)
            .as_array()
            .unwrap()
            .iter()
            .map(|stage| stage["diskBytesSpilled"].as_u64().unwrap())
            .sum::<u64>()
    };
    for query in [
        "SELECT count(*), sum(a.id), sum(b.id), max(a.s), max(b.s) FROM a FULL JOIN b ON a.k = b.k AND a.v <= b.v",
        "SELECT count(*), sum(a.id), max(a.s) FROM a LEFT ANTI JOIN b ON a.s = b.s AND a.id < b.id",
        "SELECT count(*), sum(n), max(s) FROM (SELECT s, k, id, count(*) AS n FROM (SELECT * FROM a UNION ALL SELECT * FROM b) GROUP BY s, k, id)",
        "SELECT * FROM (SELECT * FROM a UNION ALL SELECT * FROM b) ORDER BY s, id, k, v -- ordered",
    ] {
        let before = spilled();
        pair.check(query, "in little memory");
        wait_until(&format!("the pages show a spill of {query}"), || spilled() > before);
    }
    Ok(())
}

fn a_sort_is_spread_over_ranges() -> Result<()> {
    let session = local();
    session.set("spark.sql.shuffle.partitions", 4)?;
    let sorted =
        session.range(0..40_000).select([(col("id") * 7919 % 40_000).alias("n")]).sort([col("n").desc()]);
    let ranges = sorted.to_rdd::<i64>()?.glom().collect()?;
    assert!(ranges.len() == 4 && ranges.iter().all(|range| range.len() > 5000));
    assert!(ranges.concat().into_iter().eq((0..40_000).rev()));
    Ok(())
}

fn a_small_side_is_broadcast_and_a_large_one_shuffled() -> Result<()> {
    let session = local();
    session.set("spark.sql.autoBroadcastJoinThreshold", "100k")?;
    let (large, few) = (session.range(0..50_000), session.range(0..50_000).filter("id % 1000 = 0"));
    let stages = |left: &firesteel_sql::DataFrame, kind| {
        left.join_using(&large, ["id"], kind).explain_analyze().unwrap()
    };

    let broadcast = stages(&few, JoinKind::Inner);
    assert!(
        broadcast.contains("50 rows") && broadcast.contains("Broadcast") && !broadcast.contains("shuffles"),
        "{broadcast}"
    );
    let thinned = stages(&few, JoinKind::Left);
    assert!(thinned.contains("RightSemi"), "{thinned}");
    let shuffled = stages(&session.range(0..200_000), JoinKind::Inner);
    assert!(shuffled.matches("shuffles into").count() == 2 && !shuffled.contains("Broadcast"), "{shuffled}");
    Ok(())
}

fn explain_and_a_few_rows_run_no_more_than_they_must() -> Result<()> {
    let (session, turnstile) = (local(), Turnstile::new());
    let rows =
        session.create_data_frame(&turnstile.on(&session.context().range(0..1000i64).with_partitions(100)));
    rows.cache().create_temp_view("t")?;
    let query = "SELECT a.value FROM t a JOIN t b ON a.value = b.value + 1 WHERE a.value > (SELECT avg(value) FROM t) ORDER BY 1";
    let stages = session.sql(query)?.explain()?;
    assert!(
        stages.starts_with("Stage 1")
            && stages.contains("gives the result")
            && stages.contains("HashJoinExec"),
        "{stages}"
    );
    assert_eq!(turnstile.passed(), 0);

    assert_eq!((rows.take::<i64>(3)?, turnstile.passed()), (vec![0, 1, 2], 10));
    assert_eq!(
        (session.sql(query)?.count()?, session.sql(query)?.count()?, turnstile.passed()),
        (500, 500, 1010)
    );
    Ok(())
}

fn a_failing_task_is_retried_and_a_wrong_query_is_not() -> Result<()> {
    let session = Session::new(&builder().master("local[2,4]").build()?);
    session.register_function("flaky", |n: i64| {
        assert!(n != 20_000 || TaskContext::current().unwrap().attempt() > 0, "the first attempt fails");
        n
    })?;
    let groups = session.sql("SELECT count(*) FROM range(30000) GROUP BY flaky(id) % 3")?;
    assert_eq!(groups.collect::<u64>()?, [10_000; 3]);

    let turnstile = Turnstile::new();
    let words = session.create_data_frame(&turnstile.on(&session.context().parallelize(["x".to_owned()])));
    assert_fails(words.agg([count(col("value").cast("int"))]).collect::<u64>(), &["'x'", "TRY_CAST"]);
    assert_eq!(turnstile.passed(), 1);
    Ok(())
}

fn a_cancelled_query_stops() -> Result<()> {
    let (session, turnstile) = (local(), Turnstile::new());
    let sc = session.context();
    session.create_data_frame(&turnstile.on(&sc.range(0..2))).create_temp_view("started")?;
    let endless = session
        .sql("SELECT sum(a.id % 7 + b.id % 5 + value) FROM range(100000000000) a, range(100) b, started")?;
    std::thread::scope(|scope| {
        let running = scope.spawn(|| sc.job_group("endless").run(|| endless.collect::<i64>()));
        wait_until("the query runs", || turnstile.passed() == 2);
        sc.cancel_job_group("endless");
        assert_eq!(running.join().unwrap().unwrap_err().kind(), firesteel::ErrorKind::Cancelled);
    });
    // Its cores are free again.
    assert_eq!(session.range(0..100_000).count()?, 100_000);
    Ok(())
}
