//! `tests/conformance/queries.sql`, against what Spark answered.

use firesteel::Result;
use firesteel_sql::Session;
use firesteel_tests::tests;

use crate::{Test, local, try_csv};

pub(crate) const TESTS: &[Test] = tests![in_one_partition, scattered_and_broadcast, scattered_and_shuffled];

/// Doubles may differ in their last digits, with the order in which they were added.
fn is_same(ours: &str, sparks: &str) -> bool {
    let is_near = |(ours, sparks): (&str, &str)| {
        let both = ours.parse::<f64>().ok().zip(sparks.parse::<f64>().ok());
        let is_long = ours.contains('.') && sparks.contains('.') && ours.len().max(sparks.len()) > 15;
        ours == sparks || both.is_some_and(|(a, b)| is_long && (a - b).abs() <= 1e-14 * b.abs())
    };
    ours.split(',').count() == sparks.split(',').count()
        && ours.split(',').zip(sparks.split(',')).all(is_near)
}

fn compare(session: &Session, after_setup: impl Fn(&str) -> Result<()>) -> Result<()> {
    let recorded = format!("\n{}", include_str!("../../../conformance/queries.txt"));
    let cases: Vec<_> =
        recorded.split("\n> ").skip(1).map(|case| case.split_once('\n').unwrap_or((case, ""))).collect();
    let written = include_str!("../../../conformance/queries.sql")
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with("--"));
    assert!(
        written.eq(cases.iter().map(|(query, _)| *query)),
        "the answers are out of date: run `tests/conformance/record.sh sql`"
    );

    let mut differences = Vec::new();
    for (query, sparks) in cases {
        if let Some(view) = query.strip_prefix("CREATE TEMP VIEW ") {
            session.sql(query).map(drop)?;
            after_setup(view.split(' ').next().unwrap())?;
            continue;
        }
        let ours = session.sql(query.trim_start_matches('~')).and_then(|rows| try_csv(&rows));
        let is_ordered = query
            .rsplit_once("ORDER BY")
            .is_some_and(|(_, keys)| keys.matches(')').count() == keys.matches('(').count());
        let lines = |text: &str| {
            let mut lines: Vec<String> = text.lines().map(str::to_owned).collect();
            if !is_ordered {
                lines[1..].sort();
            }
            lines.split_off(usize::from(query.starts_with('~')))
        };
        let agrees = match &ours {
            Ok(ours) if !sparks.starts_with('!') => {
                let (ours, sparks) = (lines(ours), lines(sparks));
                ours.len() == sparks.len()
                    && ours.iter().zip(&sparks).all(|(ours, sparks)| is_same(ours, sparks))
            }
            outcome => outcome.is_err() && sparks.starts_with('!'),
        };
        if !agrees {
            let ours = ours.map_or_else(|error| error.to_string(), |ours| lines(&ours).join(" | "));
            differences.push(format!("{query}\n  ours:  {ours}\n  Spark: {}", lines(sparks).join(" | ")));
        }
    }
    assert!(differences.is_empty(), "{} differ:\n{}", differences.len(), differences.join("\n"));
    Ok(())
}

fn in_one_partition() -> Result<()> {
    compare(&local(), |_| Ok(()))
}

fn scattered(session: &Session) -> Result<()> {
    session.set("spark.sql.shuffle.partitions", 3)?;
    compare(session, |view| session.table(view)?.repartition(4).cache().create_or_replace_temp_view(view))
}

fn scattered_and_broadcast() -> Result<()> {
    scattered(&local())
}

fn scattered_and_shuffled() -> Result<()> {
    let session = local();
    session.set("spark.sql.autoBroadcastJoinThreshold", -1)?;
    scattered(&session)
}
