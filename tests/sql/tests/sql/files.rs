//! Tables in files, as people really save them.

use std::fs;
use std::path::Path;

use datafusion::parquet::file::reader::{FileReader, SerializedFileReader};
use firesteel::{Compression, Result};
use firesteel_sql::{TableInput, TableOutput, col};
use firesteel_tests::{Sandbox, assert_fails, files_under, get_json, tests, wait_for, workspace_root};

use crate::{Test, builder, in_any_order, local, shown, try_csv, types};

pub(crate) const TESTS: &[Test] = tests![
    csv_in_every_dress,
    types_are_inferred_without_loss,
    files_may_differ_in_their_columns,
    every_split_of_a_file_gives_the_same_rows,
    json_is_inferred_as_spark_does,
    what_is_saved_reads_back,
    directories_hold_any_value_and_are_pruned,
    parquet_reads_only_what_it_needs,
    an_output_appears_whole_or_not_at_all,
    sparks_parquet_reads_here_and_ours_there,
];

fn csv_in_every_dress() -> Result<()> {
    let (session, sandbox) = (local(), Sandbox::new());
    let plain = "Id,Full Name,score\n1,\"Zoë, \"\"Z\"\"\",2.5\n2,,\n";
    let utf16: Vec<u8> = format!(
        "\u{feff}{}",
        plain
            .replace("Id,", "Id\t")
            .replace(",s", "\ts")
            .replace("1,", "1\t")
            .replace(",2.5", "\t2.5")
            .replace(",,", "\t\t")
    )
    .encode_utf16()
    .flat_map(u16::to_le_bytes)
    .collect();
    let dresses: [(&str, Vec<u8>); 8] = [
        ("plain.csv", plain.into()),
        ("excel.CSV", format!("\u{feff}{},,\r\n", plain.replace('\n', "\r\n")).into()),
        ("mac.csv", plain.replace('\n', "\r").trim_end().into()),
        ("german.csv", "Id;Full Name;score\n1;\"Zoë, \"\"Z\"\"\";2.5\n2;;\n".into()),
        ("declared.csv", "sep=|\nId|Full Name|score\n\n1|\"Zoë, \"\"Z\"\"\"|2.5\n2||\n".into()),
        (
            "quoted.csv",
            "\"Id\";\"Full Name\";\"score\"\n\"1\";\"Zoë, \"\"Z\"\"\";\"2.5\"\n\"2\";\"\";\"\"\n".into(),
        ),
        ("padded.csv", "Id, Full Name, score,\n1, \"Zoë, \"\"Z\"\"\", 2.5,\n2, , ,\n".into()),
        ("unicode.tsv", utf16),
    ];
    for (name, bytes) in dresses {
        let rows = session.read(sandbox.write(name, bytes))?;
        assert_eq!(
            (try_csv(&rows)?, types(&rows)),
            (plain.to_owned(), "Id bigint, Full Name string, score double".to_owned()),
            "{name}"
        );
    }
    let latin = sandbox.write("latin.csv", b"name\ncaf\xe9\n");
    assert_fails(session.read(&latin), &["latin.csv", "UTF-8", "OPTIONS (encoding"]);
    assert_eq!(shown(&session.read(TableInput::new(&latin).with_encoding("latin1"))?), "name | café");
    assert_eq!(
        shown(&session.read(sandbox.write("names.csv", ",a,A,b\n0,1,2,3\n"))?),
        "_c0,a1,A2,b | 0,1,2,3"
    );
    assert_eq!(
        shown(&session.read(sandbox.write("unnamed.csv", "a,,,\n1,,kept,\n2\n"))?),
        "a,_c1,_c2 | 1,,kept | 2,,"
    );
    assert_eq!(shown(&session.read(sandbox.write("header.csv", "a,b\n"))?), "a,b");
    assert_eq!(
        shown(&session.read(TableInput::new(sandbox.write("bare.csv", "1,x\n")).with_header(false))?),
        "_c0,_c1 | 1,x"
    );
    assert_eq!(
        shown(
            &session
                .read_text(sandbox.write("lines.dat", "1::a\n\n"))?
                .select_expr(["split(value, '::')[1] AS v"])
        ),
        "v | a | \"\""
    );

    assert_fails(session.read(sandbox.write("empty.csv", "")), &["no file with anything in it"]);
    assert_fails(session.read(sandbox.path("absent.csv")), &["absent.csv", "check the path"]);
    assert_fails(session.read(sandbox.path("lines.dat")), &["does not tell its format"]);
    assert_fails(session.read(sandbox.write("json.csv", "{\"a\": 1}\n")), &["looks like JSON"]);
    assert_fails(session.read_parquet(sandbox.path("plain.csv")), &["plain.csv is not Parquet"]);
    assert_fails(session.read_json(TableInput::new(&latin).with_separator(';')), &["does not apply to JSON"]);
    Ok(())
}

fn types_are_inferred_without_loss() -> Result<()> {
    let (session, sandbox) = (local(), Sandbox::new());
    let text = "zip,long,phone,mixed,real,flag,day,time,nothing,word\n\
                00501,12345678901234567890123,+4912,1,1,TRUE,2015-3-7,2015-3-7,,inf\n\
                10001,-1,+4913,x,1e3,false,2020-12-31,2020-12-31 23:59:59.5,,1e999\n";
    let file = sandbox.write("t.csv", text);
    let rows = session.read(&file)?;
    let expected = "zip string, long decimal(38,0), phone string, mixed string, real double, flag boolean, day date, time timestamp, nothing string, word string";
    assert_eq!(types(&rows), expected);
    let first = "00501,12345678901234567890123,+4912,1,1.0,true,2015-03-07,2015-03-07 00:00:00,,inf";
    assert_eq!(try_csv(&rows)?.lines().nth(1), Some(first));
    assert_eq!(try_csv(&session.read(TableInput::new(&file).with_inference(false))?)?, text);
    Ok(())
}

fn files_may_differ_in_their_columns() -> Result<()> {
    let (session, sandbox) = (local(), Sandbox::new());
    sandbox.write("csv/1.csv", "a,b\n1,x\n");
    sandbox.write("csv/2.csv", "C,B,a\ntrue,y,2.5\n");
    let rows = session.read(sandbox.path("csv"))?;
    assert_eq!(in_any_order(&rows), "a,b,C | 1.0,x, | 2.5,y,true");
    sandbox.write("csv/3.csv", "b\nlate\n");
    assert_eq!(rows.count()?, 3);
    let with_schema = |name: &str, columns: &str| {
        session.read_csv(TableInput::new(sandbox.path(name)).with_schema(columns))
    };
    assert_eq!(shown(&with_schema("csv/2.csv", "A DOUBLE, b STRING")?), "A,b | 2.5,y");
    assert_eq!(shown(&with_schema("csv/1.csv", "id INT, name STRING")?), "id,name | 1,x");
    assert_fails(with_schema("csv/1.csv", "b STRING, c INT"), &["has no column `c`"]);
    sandbox.write("bare.csv", "1,x\n2,y\n");
    assert_fails(with_schema("bare.csv", "id INT, name STRING"), &["If the file has no header"]);

    for (name, query) in [
        ("1", "CAST(1 AS INT) AS Id, 'x' AS b"),
        ("2", "5000000000 AS Id, array(1) AS c"),
        ("bad", "'one' AS Id"),
    ] {
        session.sql(&format!("SELECT {query}"))?.save_as_parquet(sandbox.path(format!("parquet/{name}")))?;
    }
    let merged = session.read(sandbox.path("parquet/[12]"))?;
    assert_eq!(in_any_order(&merged.filter("id > 0")), "Id,b,c | 1,x, | 5000000000,,[1]");
    assert_fails(
        session.read(sandbox.path("parquet")),
        &["files disagree", "`Id` string in", "bad/part-00000.parquet"],
    );
    assert_eq!(
        in_any_order(&session.read(TableInput::new(sandbox.path("parquet")).with_schema("ID STRING"))?),
        "Id | 1 | 5000000000 | one"
    );
    Ok(())
}

fn every_split_of_a_file_gives_the_same_rows() -> Result<()> {
    let (session, sandbox) = (local(), Sandbox::new());
    let rows = session
        .sql("SELECT id, concat(repeat('\",\\n', CAST(id % 4 AS INT)), 'x') AS text FROM range(30000)")?
        .coalesce(1);
    rows.save_as_csv(sandbox.path("csv"))?;
    rows.save_as_json(sandbox.path("json"))?;
    rows.repartition(40).save_as_parquet(sandbox.path("parquet"))?;
    let expected = rows.collect::<(i64, String)>()?;
    for (format, bytes) in [("csv", "37k"), ("json", "100k"), ("parquet", "700k")] {
        session.set("spark.sql.files.maxPartitionBytes", bytes)?;
        let read = session.read(sandbox.path(format))?.to_rdd::<(i64, String)>()?;
        assert!(
            read.num_partitions()? > 9 && firesteel_tests::sorted(read.collect()?) == expected,
            "{format}"
        );
    }
    Ok(())
}

fn json_is_inferred_as_spark_does() -> Result<()> {
    let (session, sandbox) = (local(), Sandbox::new());
    let lines = "\u{feff}{\"name\": \"Ada\", \"n\": 1, \"any\": 1, \"Home\": {\"zip\": 1}, \"xs\": []}\r\n\n\
                 [{\"n\": 2.5, \"any\": {\"b\": [true]}, \"Home\": {\"city\": \"Oslo\"}}, {\"xs\": [1, null], \"big\": 18446744073709551615}]\n\
                 \u{feff}{\"none\": null, \"any\": \"x\"}";
    let rows = session.read(sandbox.write("t.json", lines))?;
    let expected = "Home struct<city:string,zip:bigint>, any string, big decimal(20,0), n double, name string, none string, xs array<bigint>";
    assert_eq!(types(&rows), expected);
    let expected = "city,any,big,n,xs | ,1,,1.0,[] | Oslo,\"{\"\"b\"\":[true]}\",,2.5, | ,,18446744073709551615,,\"[1, NULL]\" | ,x,,,";
    assert_eq!(
        (shown(&rows.select(["home.city", "any", "big", "n", "xs"])), rows.count()?),
        (expected.to_owned(), 4)
    );
    let deep = format!("{}1{}", "{\"a\":".repeat(100), "}".repeat(100));
    assert_eq!(session.read(sandbox.write("deep.json", deep))?.repartition(2).distinct().count()?, 1);
    assert_fails(session.read(sandbox.write("case.json", "{\"a\": 1, \"A\": 2}")), &["letter case"]);
    Ok(())
}

fn what_is_saved_reads_back() -> Result<()> {
    let (session, sandbox) = (local(), Sandbox::new());
    let values = "(1, ' padded ', 0.1D, TIMESTAMP '2020-01-01 00:00:00.000001'), (NULL, NULL, NULL, NULL), (3, 'a;b\\r\\n', CAST('NaN' AS DOUBLE), NULL)";
    let rows = session.sql(&format!("SELECT * FROM VALUES {values} AS t(n, `odd, name`, x, time)"))?;
    let reread = |name: &str| {
        session.read(
            TableInput::new(sandbox.path(name))
                .with_schema("n BIGINT, `odd, name` STRING, x DOUBLE, time TIMESTAMP"),
        )
    };
    let to = |name: &str| TableOutput::new(sandbox.path(name));
    rows.save_as_csv(to("csv").with_separator(';').with_compression(Compression::Bzip2))?;
    rows.save_as_json(to("json").with_compression(Compression::Gzip))?;
    rows.save_as_parquet(to("parquet").with_compression(Compression::Zstd))?;
    for name in ["csv", "json", "parquet"] {
        assert_eq!(try_csv(&reread(name)?)?, try_csv(&rows)?, "{name}");
    }
    assert!(sandbox.path("csv/part-00000.csv.bz2").exists() && sandbox.path("parquet/_SUCCESS").exists());
    rows.filter("false").save_as_parquet(to("none"))?;
    assert_eq!(shown(&session.read(sandbox.path("none"))?), "n,\"odd, name\",x,time");

    assert_fails(session.sql("SELECT array(1) AS a")?.save_as_csv(to("x")), &["CSV cannot hold `a`"]);
    assert_fails(rows.select(["n", "n"]).save_as_parquet(to("x")), &["two columns are named"]);
    assert_fails(rows.save_as_parquet(to("x").with_partition_columns(["m"])), &["no column `m`"]);
    assert!(!sandbox.path("x").exists());
    Ok(())
}

fn directories_hold_any_value_and_are_pruned() -> Result<()> {
    let (session, sandbox) = (local(), Sandbox::new());
    let values = ["a/b", "..", "x=y", "100%", "%2F", "a b", "東京", "*", "a,b", "line\nbreak", "007"]
        .map(|value| Some(value.to_owned()));
    let pairs: Vec<(i64, Option<String>)> = (0..).zip(values.into_iter().chain([None])).collect();
    let rows = session
        .create_data_frame(&session.context().parallelize(pairs.clone()))
        .with_column("Odd", col("_1") % 2);
    // What is above the table is no column of it.
    let out = sandbox.path("env=test/t");
    rows.save_as_csv(TableOutput::new(&out).with_partition_columns(["odd", "_2"]))?;
    let read = session.read(&out)?;
    assert_eq!(types(&read), "_1 bigint, Odd bigint, _2 string");
    assert_eq!(read.sort(["_1"]).select(["_1", "_2"]).collect::<(i64, Option<String>)>()?, pairs);
    assert_eq!(session.read(out.join("Odd=1"))?.columns()?, ["_1", "_2"]);

    sandbox.write("env=test/t/Odd=0/_2=z/part-00009.csv", "_1\nnot a number\n");
    let odd = read.filter("odd = 1 AND (_2 IS NULL OR _2 = '100%')").select(["_1"]);
    assert_eq!(in_any_order(&odd), "_1 | 11 | 3");
    assert!(odd.explain()?.contains("2 of 13 files"));
    assert_eq!(read.filter("odd = 7").count()?, 0);
    Ok(())
}

fn parquet_reads_only_what_it_needs() -> Result<()> {
    let sc = builder().set("spark.ui.enabled", "true").set("spark.ui.port", 0).build()?;
    let (session, sandbox) = (firesteel_sql::Session::new(&sc), Sandbox::new());
    session
        .sql("SELECT id AS Id, md5(string(id)) AS hash FROM range(200000)")?
        .coalesce(1)
        .save_as_parquet(sandbox.path("t"))?;
    let (table, size) =
        (session.read(sandbox.path("t"))?, fs::metadata(sandbox.path("t/part-00000.parquet"))?.len());
    let api = format!("{}/api/v1/applications/{}/stages", sc.ui_url().unwrap(), sc.app_id());
    let read = || {
        sc.range(0..1).count().unwrap();
        wait_for("every stage has ended", || {
            let stages = get_json(&api).as_array()?.clone();
            stages
                .iter()
                .all(|stage| stage["status"] != "ACTIVE")
                .then(|| stages.iter().filter_map(|stage| stage["inputBytes"].as_u64()).sum::<u64>())
        })
    };
    for (rows, most) in [
        (table.filter("id = 123456"), size / 2),
        (table.select(["id"]).filter("id % 200000 = 5"), size / 4),
        (
            table.filter("hash LIKE '%0000a%' OR id % 200000 = 1").limit(1000).select(["hash"]).limit(1),
            2 * size,
        ),
    ] {
        let before = read();
        assert_eq!(try_csv(&rows)?.lines().count(), 2);
        assert!((1..most).contains(&(read() - before)), "{} of {size} bytes", read() - before);
    }
    Ok(())
}

fn an_output_appears_whole_or_not_at_all() -> Result<()> {
    let (session, sandbox) = (local(), Sandbox::new());
    let (out, rows) = (sandbox.path("area/t"), session.range(0..20_000).with_column("k", col("id") % 3));
    let to = || TableOutput::new(&out).with_partition_columns(["k"]).with_overwrite();
    rows.save_as_parquet(to())?;
    let before = files_under(&sandbox.path("area"));
    session.register_function("fragile", |id: i64| {
        assert!(id < 19_999);
        id
    })?;
    assert_fails(rows.select_expr(["fragile(id) AS id", "k"]).save_as_parquet(to()), &["panicked"]);
    assert_eq!(files_under(&sandbox.path("area")), before);

    // A table may replace what it is read from.
    let table = session.read(&out)?;
    table.filter("k < 2 AND id < 10").save_as_parquet(to())?;
    assert_eq!((table.count()?, out.join("k=2").exists()), (7, false));
    sandbox.write("area/t/k=0/notes.txt", "mine");
    assert_fails(rows.save_as_parquet(to()), &["not overwritten", "k=0/notes.txt"]);
    Ok(())
}

/// `tests/conformance/record.sh sql` has had Spark write one directory, and read that and ours.
fn sparks_parquet_reads_here_and_ours_there() -> Result<()> {
    let (session, sandbox, dir) =
        (local(), Sandbox::new(), workspace_root().join("tests/conformance/parquet"));
    let sparks = fs::read_to_string(dir.join("from-spark.txt"))?;
    assert_eq!(fs::read_to_string(dir.join("from-firesteel.txt"))?, sparks);

    let rows = session.sql(&fs::read_to_string(dir.join("rows.sql"))?)?;
    rows.save_as_parquet(TableOutput::new(sandbox.path("today")).with_partition_columns(["place", "year"]))?;
    for table in [dir.join("from-spark"), dir.join("from-firesteel"), sandbox.path("today")] {
        let read = session.read(&table)?.sort(["id"]);
        assert_eq!(
            format!("{}\n{}", types(&read), try_csv(&read)?),
            sparks.replacen("year int", "year bigint", 1),
            "{}",
            table.display()
        );
    }
    // So what Spark read is what is written today.
    let layout = |table: &Path| {
        let files = files_under(table).into_iter().filter(|file| file.extension().is_some());
        let schema = |file: &Path| {
            SerializedFileReader::try_from(file).unwrap().metadata().file_metadata().schema().clone()
        };
        files.map(|file| (file.strip_prefix(table).unwrap().to_owned(), schema(&file))).collect::<Vec<_>>()
    };
    assert_eq!(layout(&sandbox.path("today")), layout(&dir.join("from-firesteel")));
    Ok(())
}
