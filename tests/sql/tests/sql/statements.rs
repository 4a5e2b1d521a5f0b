//! The statements that are not queries, and what a session keeps.

use firesteel::Result;
use firesteel_sql::{Session, lit};
use firesteel_tests::{Sandbox, Turnstile, assert_fails, tests};

use crate::{Test, in_any_order, local, shown, types};

pub(crate) const TESTS: &[Test] = tests![
    views_belong_to_a_session_unless_they_are_global,
    external_tables_in_both_syntaxes,
    a_table_is_written_by_a_query,
    a_table_without_files_is_loaded_and_added_to,
    a_cached_table_is_computed_once,
    settings_are_checked,
    what_is_not_supported_says_so,
];

#[track_caller]
fn run(session: &Session, statement: &str) -> String {
    in_any_order(&session.sql(statement).unwrap())
}

fn views_belong_to_a_session_unless_they_are_global() -> Result<()> {
    let session = local();
    let other = session.new_session();
    session.range(0..2).create_temp_view("Own")?;
    session.range(0..3).create_global_temp_view("shared")?;
    run(&session, "CREATE GLOBAL TEMPORARY VIEW twice AS SELECT id * 2 AS Doubled FROM own");
    assert_eq!(
        run(&other, "SELECT * FROM global_temp.twice JOIN global_temp.shared ON doubled = shared.id"),
        "Doubled,id | 0,0 | 2,2"
    );
    assert_fails(other.table("own"), &["no table or view `own`", "global_temp.shared"]);
    assert_eq!(
        run(&session, "SHOW TABLES"),
        "namespace,tableName | \"\",own | global_temp,shared | global_temp,twice"
    );

    assert_fails(session.range(0..1).create_temp_view("OWN"), &["`own` already exists"]);
    run(&session, "CREATE OR REPLACE TEMP VIEW own AS SELECT 'x' AS Letter;");
    assert_eq!(run(&session, "DESCRIBE own"), "col_name,data_type | Letter,string");
    run(&session, "DROP VIEW own");
    run(&session, "DROP VIEW IF EXISTS own");
    assert_fails(session.sql("DROP VIEW own"), &["no table or view"]);
    Ok(())
}

fn external_tables_in_both_syntaxes() -> Result<()> {
    let (session, sandbox) = (local(), Sandbox::new());
    let path = sandbox.write("It's Here.dat", b"1^caf\xe9\n");
    for statement in [
        "CREATE EXTERNAL TABLE t (Id INT, name STRING) STORED AS CSV LOCATION ? OPTIONS ('format.delimiter' '^', 'format.has_header' 'false', encoding 'latin1')",
        "CREATE OR REPLACE TABLE t (Id INT, name VARCHAR(10)) USING csv OPTIONS (path = ?, sep '^', header false, encoding \"latin1\")",
        "CREATE TEMPORARY VIEW t (Id INT, name STRING) USING csv OPTIONS (path ?, delimiter '^', header 'false', charset 'latin1')",
    ] {
        session.sql_with(statement, [lit(path.to_str())]).map(drop)?;
        assert_eq!(
            (run(&session, "SELECT * FROM t"), types(&session.table("t")?)),
            ("Id,name | 1,café".into(), "Id int, name string".into())
        );
    }
    run(&session, "DROP TABLE t");
    run(&session, "DROP TABLE t");
    assert!(path.exists());

    let json = sandbox.write("Mixed Case.json", "{\"Tags\": {\"Inner\": [1.5]}}");
    assert_eq!(
        run(&session, &format!("SELECT tags.inner[0] AS n FROM json.`{}`", json.display())),
        "n | 1.5"
    );
    session
        .sql_with(
            "CREATE TABLE n (Tags STRUCT<Inner: ARRAY<DECIMAL(3,1)>>, m MAP<STRING, INT>) LOCATION ?",
            [lit(json.to_str())],
        )
        .map(drop)?;
    assert_eq!(run(&session, "SELECT * FROM n"), "Tags,m | {[1.5]},");
    assert_fails(
        session.sql("CREATE TABLE u USING csv OPTIONS (path 'x', nullValue 'NA')"),
        &["`nullvalue` is not an option", "inferSchema"],
    );
    assert_fails(session.sql("CREATE TABLE u USING orc LOCATION 'x'"), &["`orc` is not a format"]);
    assert_fails(session.sql("CREATE TABLE u (a INT) USING parquet"), &["LOCATION"]);
    Ok(())
}

fn a_table_is_written_by_a_query() -> Result<()> {
    let (session, sandbox) = (local(), Sandbox::new());
    for format in ["parquet", "csv", "json"] {
        let out = sandbox.path(format);
        let create = |replace: &str, rows: u8| {
            let query = format!(
                "SELECT CAST(id AS STRING) AS code, id / 2 AS half, CAST(id % 2 AS STRING) AS odd FROM range({rows})"
            );
            session.sql_with(&format!("CREATE {replace} TABLE t_{rows} USING {format} PARTITIONED BY (odd) LOCATION ? AS {query}"), [lit(out.to_str())])
        };
        create("", 3).map(drop)?;
        assert_eq!(run(&session, "SELECT * FROM t_3"), "code,half,odd | 0,0.0,0 | 1,0.5,1 | 2,1.0,0");
        assert_eq!(types(&session.table("t_3")?), "code string, half double, odd string");
        assert_fails(create("", 1), &["already exists", "OR REPLACE"]);
        create("OR REPLACE", 1).map(drop)?;
        assert_eq!(run(&session, "SELECT code FROM t_3"), "code | 0");
        assert_fails(session.sql("INSERT INTO t_3 VALUES ('1', 1, '1')"), &["rows cannot be added"]);
        run(&session, "DROP TABLE t_3");
        run(&session, "DROP TABLE t_1");
    }
    Ok(())
}

fn a_table_without_files_is_loaded_and_added_to() -> Result<()> {
    let (session, sandbox) = (local(), Sandbox::new());
    assert_fails(session.sql("USE hive"), &["no database `hive`"]);
    for statement in
        ["CREATE DATABASE hive", "USE hive", "CREATE TABLE IF NOT EXISTS src (key INT, value STRING)"]
    {
        run(&session, statement);
    }
    assert_eq!(run(&session, "SELECT count(*) AS n FROM src"), "n | 0");
    let file = sandbox.write("kv.txt", "238\u{1}val_238\n86\u{1}val, 86\n");
    session.sql_with("LOAD DATA LOCAL INPATH ? INTO TABLE src", [lit(file.to_str())]).map(drop)?;
    run(&session, "INSERT INTO src SELECT key + 1, 'next' FROM src WHERE key > 100");
    assert_fails(session.sql("INSERT INTO src VALUES ('x', 'y')"), &["'x'"]);
    assert_fails(session.sql("INSERT INTO src VALUES (1)"), &["has 2 columns"]);
    assert_eq!(
        run(&session.new_session(), "SELECT * FROM hive.src"),
        "key,value | 238,val_238 | 239,next | 86,\"val, 86\""
    );
    run(&session, "INSERT OVERWRITE TABLE src VALUES (1, NULL)");
    assert_eq!(run(&session, "SELECT * FROM src"), "key,value | 1,");
    Ok(())
}

fn a_cached_table_is_computed_once() -> Result<()> {
    let (session, turnstile) = (local(), Turnstile::new());
    session.create_data_frame(&turnstile.on(&session.context().range(0..10))).create_temp_view("t")?;
    let passed_after = |statement: &str| (run(&session, statement), turnstile.passed()).1;
    assert_eq!(
        ["CACHE TABLE t", "SELECT * FROM t", "UNCACHE TABLE t", "SELECT * FROM t"].map(passed_after),
        [10, 10, 10, 20]
    );
    session.cache_table("t")?;
    assert_eq!(["SELECT max(value) FROM t", "SELECT * FROM t a, t b"].map(passed_after), [30, 30]);
    session.uncache_table("t")?;
    let cached = session.table("t")?.cache();
    assert_eq!((cached.count()?, cached.count()?, turnstile.passed()), (10, 10, 40));
    cached.unpersist();
    assert_eq!((cached.count()?, turnstile.passed()), (10, 50));
    Ok(())
}

fn settings_are_checked() -> Result<()> {
    let session = Session::new(&crate::builder().set("spark.sql.files.maxPartitionBytes", "64MB").build()?);
    run(&session, "SET spark.sql.shuffle.partitions=5;");
    assert_eq!(
        run(&session, "set spark.sql.shuffle.partitions"),
        "key,value | spark.sql.shuffle.partitions,5"
    );
    assert!(
        shown(&session.sql("EXPLAIN SELECT DISTINCT id FROM range(100000)")?).contains("into 5 partitions")
    );
    assert_eq!(session.new_session().setting("spark.sql.shuffle.partitions"), None);
    assert_fails(session.set("spark.sql.shuffle.partitions", 0), &["from 1 to"]);
    assert_fails(session.sql("SET spark.sql.autoBroadcastJoinThreshold = lots"), &["such as 64m"]);
    assert_fails(
        session.sql("SET spark.sql.ansi.enabled = true"),
        &["cannot be set", "spark.sql.files.maxPartitionBytes"],
    );
    assert_eq!(session.setting("spark.sql.autoBroadcastJoinThreshold").as_deref(), Some("32m"));
    Ok(())
}

fn what_is_not_supported_says_so() -> Result<()> {
    let session = local();
    for (statement, phrase) in [
        ("", "empty"),
        ("-- only this", "empty"),
        ("SELEC 1", "`SELEC` starts no statement"),
        ("SELECT 1; SELECT 2", "one at a time"),
        ("SELECT 'open", "Line: 1, Column: 8"),
        ("SELECT 1 FROM", "syntax error"),
        ("SELECT ?", "1 `?`, for 0 values"),
        ("SELECT lenght('a')", "length"),
        ("SELECT 1 EXCEPT ALL SELECT 1", "EXCEPT ALL is not supported"),
        ("SELECT 1 UNION (SELECT 1 INTERSECT ALL SELECT 1)", "INTERSECT ALL is not supported"),
        ("SELECT id, a.id FROM range(1) a FULL JOIN range(2) b USING (id)", "coalesce"),
        ("SELECT * FROM range(9) TABLESAMPLE (10 PERCENT)", "TABLESAMPLE is not supported"),
        ("SELECT stack(2, 1, 2)", "not supported"),
        ("SELECT to_char(1.5, '9.9')", "format_string"),
        ("SELECT to_date('2024-13', 'yyyy-MM')", "`2024-13` is no time"),
        ("INSERT INTO t (a, b) VALUES (1, 2)", "no list of columns"),
        ("DELETE FROM t", "starts no statement"),
        ("WITH RECURSIVE r AS (SELECT 1 AS n UNION ALL SELECT n + 1 FROM r) SELECT * FROM r", "ecursive"),
        ("SELECT * FROM range(1) LATERAL VIEW explode(array(1)) t AS n", "not supported"),
        ("SELECT * FROM range(1, 2, 0)", "cannot be 0"),
        ("SELECT date_format(current_date(), 'QQ')", "`QQ`"),
        ("SELECT window(current_date(), '1 month')", "no length for a window"),
        ("SELECT split('a', '(')", "regex"),
    ] {
        assert_fails(session.sql(statement).and_then(|rows| crate::try_csv(&rows)), &[phrase]);
    }
    Ok(())
}
