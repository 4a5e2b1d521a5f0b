//! A malformed row fails the query, or is skipped and counted, or is kept. It never changes an answer in silence.

use firesteel::Result;
use firesteel_sql::TableInput;
use firesteel_tests::{Sandbox, assert_fails, tests};

use crate::{Test, local, shown, try_csv};

pub(crate) const TESTS: &[Test] = tests![in_csv, in_json, in_parquet];

fn in_csv() -> Result<()> {
    let (session, sandbox) = (local(), Sandbox::new());
    let file = sandbox.write("t.csv", "id,name\n1,a\n2\nx,\"c, d\"\n4,e,f\nid,name\n6,g\n");
    assert_fails(
        session.read(&file),
        &["t.csv: line 3: it has 1 fields", "with_malformed_skipped", "DROPMALFORMED"],
    );
    let typed = || TableInput::new(&file).with_schema("id INT, name STRING");
    assert_fails(session.read(typed())?.count(), &["line 3"]);
    let wrong = TableInput::new(sandbox.write("u.csv", "id\n1\n1.5\n")).with_schema("id INT");
    assert_fails(try_csv(&session.read(wrong)?), &["u.csv: line 3: column `id` has `1.5`, which is no int"]);

    let skipped = session.context().accumulator(0u64);
    let names = session.read(typed().with_malformed_skipped(&skipped))?.select(["name"]);
    assert_eq!((shown(&names), skipped.value()), ("name | a | g".to_owned(), 4));
    let kept = "id,name,_corrupt_record | 1,a, | 2,,2 | ,\"c, d\",\"x,\"\"c, d\"\"\" | 4,e,\"4,e,f\" | ,name,\"id,name\" | 6,g,";
    assert_eq!(shown(&session.read(typed().with_malformed_kept())?), kept);
    let bare = TableInput::new(sandbox.write("v.csv", "1,a\n2\n")).with_header(false);
    assert_fails(session.read(bare), &["line 2: it has 1 fields, and the table 2"]);
    assert_fails(
        session.read(TableInput::new(sandbox.write("w.csv", "a\n\"open\n1\n")).with_malformed_kept()),
        &["never closes"],
    );
    Ok(())
}

fn in_json() -> Result<()> {
    let (session, sandbox) = (local(), Sandbox::new());
    let bad = ["{\"id\": 2", "\"name\": \"b\"}", "{\"id\": 3} {\"id\": 4}", "7", "{\"id\": 5} x"];
    let good: String = (0..1000).map(|id| format!("{{\"id\": {id}}}\n")).collect();
    let file = sandbox.write("t.jsonl", format!("{good}{}\n{good}", bad.join("\n")));
    assert_fails(session.read(&file), &["t.jsonl: line 1001: ", "`{\"id\": 2`", "PERMISSIVE"]);
    assert_fails(session.read(sandbox.write("pretty.json", "{\n  \"id\": 1\n}\n")), &["line 1", "jq -c"]);

    let kept = session.read(TableInput::new(&file).with_malformed_kept())?;
    assert_eq!(kept.columns()?, ["id", "_corrupt_record"]);
    assert_eq!(kept.filter("id IS NULL").select(["_corrupt_record"]).collect::<String>()?, bad);
    assert_eq!(
        session.read(TableInput::new(&file).with_schema("id INT, _corrupt_record STRING"))?.count()?,
        2005
    );
    let skipped = session.context().accumulator(0u64);
    assert_eq!(
        (session.read(TableInput::new(&file).with_malformed_skipped(&skipped))?.count()?, skipped.value()),
        (2000, 5)
    );
    assert_fails(
        session.read(TableInput::new(&file).with_schema("id INT"))?.count(),
        &["t.jsonl", "`{\"id\": 2`"],
    );

    for value in ["\"x\"", "1.5", "3000000000", "[1]", "true"] {
        let file = sandbox.write("u.jsonl", format!("{{\"id\": 1}}\n{{\"id\": {value}}}\n"));
        assert_fails(
            try_csv(&session.read(TableInput::new(file).with_schema("id INT"))?),
            &["u.jsonl", "id", value],
        );
    }
    Ok(())
}

fn in_parquet() -> Result<()> {
    let (session, sandbox) = (local(), Sandbox::new());
    session.range(0..5000).coalesce(1).save_as_parquet(sandbox.path("t"))?;
    let (file, table) = (sandbox.path("t/part-00000.parquet"), session.read(sandbox.path("t"))?);
    let bytes = std::fs::read(&file)?;
    let overwritten = [&bytes[..4], &[0xff; 64], &bytes[68..]].concat();
    for damaged in [&bytes[..bytes.len() / 2], &bytes[bytes.len() - 20..], &bytes[..3], &overwritten] {
        std::fs::write(&file, damaged)?;
        assert_fails(try_csv(&table), &["part-00000.parquet"]);
    }
    Ok(())
}
