//! What every store does alike.

use std::collections::BTreeMap;
use std::os::unix::process::ExitStatusExt;
use std::{env, fs};

use firesteel::{Compression, Input, Output, Result};
use firesteel_tests::{Signal, assert_fails, binary, tests, wait_until};

use crate::place::{Kind, Place};
use crate::{Test, assert_holds, owned};

pub(crate) const TESTS: &[Test] = tests![
    word_count_is_read_back_by_another_client,
    directories_globs_and_lists_are_read,
    a_large_part_and_an_empty_one_go_there_and_back,
    compressed_csv_goes_there_and_back,
    a_job_overwrites_its_own_input,
    only_an_earlier_output_is_overwritten,
    a_failed_job_changes_nothing,
    ctrl_c_changes_nothing,
    one_attempt_is_kept_when_an_executor_dies_while_writing,
    a_checkpoint_replaces_the_lineage_and_goes_with_its_dataset,
    a_stream_reads_saves_and_resumes,
    sql_writes_and_overwrites_partitioned_tables,
];

const EARLIER: [(&str, &str); 3] =
    [("out/_SUCCESS", ""), ("out/part-00000", "1\n2\n"), ("out/part-00001", "3\n")];

/// Three blocks of HDFS.
pub(crate) fn text() -> String {
    (0..40_000).map(|n| format!("{} é{} {:050}\r\n", n % 7, n % 1000, n % 3)).collect()
}

pub(crate) fn files() -> Vec<(String, String)> {
    let mut files = owned(&[
        ("text.txt", &text()),
        ("tree/marked/a.txt", "a1\na2"),
        ("tree/marked/b.log", "b\n"),
        ("tree/marked/empty.txt", ""),
        ("tree/marked/_SUCCESS", "marker"),
        ("tree/marked/.hidden.txt", "hidden"),
        ("tree/marked2/c.txt", "c"),
        ("tree/_temporary/d.txt", "hidden"),
        ("odd/a,é+[1]{x}#.txt", "odd"),
        ("precious/notes/todo.txt", "keep"),
        ("precious/nested/part-00000/part-00000", "keep"),
        ("precious/profile/.profile", "keep"),
    ]);
    for dir in ["own-input", "failed", "interrupted", "precious"] {
        files.extend(EARLIER.map(|(name, content)| (format!("{dir}/{name}"), content.to_owned())));
    }
    files
}

fn word_count_is_read_back_by_another_client(place: &Place) -> Result<()> {
    let url = |name| match place.kind {
        Kind::Local => place.url(name),
        Kind::Hdfs => format!("hdfs:///t/{name}"),
        Kind::S3 => format!("s3://bucket/t/{name}"),
    };
    let mut submit = place.submit();
    submit.arg(binary("word-count")).args([url("text.txt"), url("counted/new/out")]);
    assert!(!place.cluster.run(&mut submit).succeeded().stderr.contains("spark.hadoop"));

    let (text, mut expected) = (text(), BTreeMap::new());
    text.split_whitespace().for_each(|word| *expected.entry(word).or_insert(0) += 1);
    let saved = place.contents("counted");
    let mut lines: Vec<_> = saved.values().flat_map(|part| part.lines()).collect();
    lines.sort_unstable();
    assert!(lines.into_iter().eq(expected.iter().map(|(word, count)| format!("{word}\t{count}"))));
    assert!(saved.len() > 2, "several parts, and _SUCCESS");
    let parts = (0..saved.len() - 1).map(|n| format!("new/out/part-{n:05}"));
    assert!(saved.into_keys().eq(["new/out/_SUCCESS".to_owned()].into_iter().chain(parts)));
    Ok(())
}

fn directories_globs_and_lists_are_read(place: &Place) -> Result<()> {
    let read = |pattern: &str| place.sc.text_file(pattern.replace('@', &place.url("tree"))).collect();
    assert_eq!(read("@/marked")?, ["a1", "a2", "b"]);
    assert_eq!(read("@/marked/")?, ["a1", "a2", "b"]);
    assert_eq!(read("@/*/*.txt")?, ["a1", "a2", "c"]);
    assert_eq!(read("@/*")?, ["a1", "a2", "b", "c"]);
    assert_eq!(read("@/marked2/c.txt,@/*/{b,x}.l?g")?, ["c", "b"]);
    assert_eq!(read("@/marked/_SUCCESS")?, ["marker"]);
    assert_eq!(read("@/marked/empty.txt")?, [""; 0]);
    assert_eq!(read(&place.url("odd/a,é+[1]{x}#.txt"))?, ["odd"]);
    assert_eq!(read(&place.url("odd"))?, ["odd"]);
    assert_fails(read("@/*.csv"), &["no file matches", &place.url("tree/*.csv")]);
    assert_fails(read("@/mark"), &["no file matches"]);
    assert_fails(read("@"), &["tree/marked is a directory"]);
    assert_eq!(
        place.sc.text_file(Input::new(place.url("tree")).with_recursion()).collect()?,
        ["a1", "a2", "b", "c"]
    );
    Ok(())
}

fn a_large_part_and_an_empty_one_go_there_and_back(place: &Place) -> Result<()> {
    // More than one part of an upload to S3.
    let line = |n: u32| format!("{n:09} ").repeat(1000);
    let lines = place.sc.parallelize([0, 900]).with_partitions(2).flat_map(|count| 0..count).map(line);
    lines.save_as_text_file(place.url("large"))?;
    let saved = place.contents("large");
    assert_eq!(saved["part-00000"], "");
    assert!(saved["part-00001"].lines().eq((0..900).map(line)));
    for partitions in [1, 5] {
        let read = place.sc.text_file(place.url("large")).with_partitions(partitions).collect()?;
        assert!(read.iter().map(ToString::to_string).eq((0..900).map(line)));
    }
    Ok(())
}

fn compressed_csv_goes_there_and_back(place: &Place) -> Result<()> {
    let rows = [(1, "two\nlines".to_owned()), (2, "plain".to_owned())];
    let output = Output::new(place.url("rows")).with_compression(Compression::Gzip).with_header(false);
    place.sc.parallelize(rows.clone()).save_as_csv_file(output)?;
    let input = Input::new(place.url("rows/*.csv.gz")).with_header(false);
    assert_eq!(place.sc.csv_file::<(i32, String)>(input).collect()?, rows);
    Ok(())
}

fn a_job_overwrites_its_own_input(place: &Place) -> Result<()> {
    let out = place.url("own-input/out");
    let doubled = place.sc.text_file(&out).with_partitions(1).map(|line| line.repeat(2));
    doubled.save_as_text_file(Output::new(&out).with_overwrite())?;
    let saved = Vec::from_iter(place.contents("own-input"));
    assert!(saved[0].0 == "out/_SUCCESS" && saved[1].0.starts_with("out/part-00000"), "{saved:?}");
    assert_eq!((saved.len(), &*saved[1].1), (2, "11\n22\n33\n"));

    let fresh = place.url("nothing-to-overwrite");
    place.sc.text_file(&out).save_as_text_file(Output::new(&fresh).with_overwrite())?;
    assert_eq!(place.sc.text_file(fresh).collect()?, ["11", "22", "33"]);
    Ok(())
}

fn only_an_earlier_output_is_overwritten(place: &Place) -> Result<()> {
    let numbers = place.sc.range(0..3);
    assert_fails(numbers.save_as_text_file(place.url("precious/out")), &["already exists", "with_overwrite"]);
    for (name, why) in [
        ("precious", "it holds the directory"),
        ("precious/nested", "it holds the directory part-00000"),
        ("precious/notes", "it holds todo.txt"),
        ("precious/profile", "it holds .profile"),
        ("precious/notes/todo.txt", "it is not a directory"),
    ] {
        let saved = numbers.save_as_text_file(Output::new(place.url(name)).with_overwrite());
        assert_fails(saved, &[name, "not an earlier output", why]);
    }
    assert_eq!(place.contents("precious").len(), 6);
    Ok(())
}

fn a_failed_job_changes_nothing(place: &Place) -> Result<()> {
    let quotients = place.sc.parallelize([1, 2, 3, 0]).with_partitions(4).map(|n| 6 / n);
    for name in ["failed/new", "failed/out"] {
        assert_fails(
            quotients.save_as_text_file(Output::new(place.url(name)).with_overwrite()),
            &["divide by zero"],
        );
    }
    assert_holds(place, "failed", &EARLIER);
    Ok(())
}

fn ctrl_c_changes_nothing(place: &Place) -> Result<()> {
    let (reached, mut submit) = (place.cluster.path("reached"), place.submit());
    submit.args(["--total-executor-cores", "1"]).arg(env::current_exe()?);
    let mut driver =
        place.cluster.spawn(submit.args(["job:stall", &place.url("interrupted/out")]).arg(&reached));
    wait_until("the last task runs", || reached.exists());
    driver.signal(Signal::INT);
    assert_eq!(driver.wait().status.signal(), Some(Signal::INT.as_raw()));
    assert_holds(place, "interrupted", &EARLIER);
    Ok(())
}

fn one_attempt_is_kept_when_an_executor_dies_while_writing(place: &Place) -> Result<()> {
    let sc = place.builder().master(place.cluster.url()).set("spark.cores.max", 1).build()?;
    let numbers = sc.range(0..4).with_partitions(2).map_with(place.cluster.path("died"), |died, n| {
        if n == 3 && fs::File::create_new(died).is_ok() {
            std::process::exit(1);
        }
        n
    });
    numbers.save_as_text_file(place.url("retried/out"))?;
    assert!(place.cluster.path("died").exists());
    assert_holds(
        place,
        "retried",
        &[("out/_SUCCESS", ""), ("out/part-00000", "0\n1\n"), ("out/part-00001", "2\n3\n")],
    );
    Ok(())
}

fn a_checkpoint_replaces_the_lineage_and_goes_with_its_dataset(place: &Place) -> Result<()> {
    let (input, sc) = (place.cluster.write("to-checkpoint.txt", text()), &place.sc);
    sc.set_checkpoint_dir(place.url("checkpoints"));
    let lines = sc.text_file(&input).with_partitions(3).checkpoint();
    // Stops early, so that a second job has to complete the checkpoint.
    lines.take(1)?;
    assert!(lines.is_checkpointed());
    fs::remove_file(input)?;
    assert!(lines.collect()?.iter().map(|line| &**line).eq(text().lines()));

    sc.range(0..0).with_partitions(1).save_as_text_file(place.url("checkpoints/other"))?;
    drop(lines);
    assert_holds(place, "checkpoints", &[("other/_SUCCESS", ""), ("other/part-00000", "")]);
    Ok(())
}

fn a_stream_reads_saves_and_resumes(place: &Place) -> Result<()> {
    let (files, url) = (place.sc.files(), |name: &str| place.url(&format!("stream-{name}")));
    files.create_dir(url("in"))?;
    for (name, words, is_failing) in [("1", "a\nb\na\n", false), ("2", "b\n", true), ("3", "", false)] {
        files.write(url(&format!("in/{name}")), "replaced")?;
        files.write(url(&format!("in/{name}")), words)?;
        if place.kind == Kind::Local {
            fs::File::open(url(&format!("in/{name}")))?.set_modified(std::time::UNIX_EPOCH)?;
        }
        let ssc = firesteel_streaming::StreamingContext::new(&place.sc, std::time::Duration::from_secs(1));
        let words =
            ssc.clone().with_checkpoint(url("checkpoint")).text_file_stream(url("in")).map(|word| (word, ()));
        let counts = words.map_with_state(|word, (), count: &mut Option<u32>| {
            format!("{word}{}", count.insert(count.unwrap_or(0) + 1))
        });
        counts.save_as_text_files(url("out"));
        counts.for_each_rdd(
            move |_, _| if is_failing { Err(firesteel::Error::other("crash")) } else { Ok(()) },
        );
        assert_eq!(
            ssc.run_batch().map_err(|error| error.to_string().contains("crash")),
            if is_failing { Err(true) } else { Ok(()) }
        );
    }
    let lines: String = place.contents("stream-out").into_values().collect();
    assert_eq!(firesteel_tests::sorted(lines.lines().collect()), ["a1", "a2", "b1", "b2"]);
    // On S3 a directory has a hidden marker.
    let count =
        |dir| files.names_in(url(dir)).map(|names| names.iter().filter(|name| *name != ".directory").count());
    assert_eq!((count("checkpoint/log")?, count("checkpoint/state")? <= 3), (1, true));
    Ok(())
}

fn sql_writes_and_overwrites_partitioned_tables(place: &Place) -> Result<()> {
    let [parquet, csv] = ["sql-parquet", "sql-csv"].map(|name| place.url(name));
    let script = format!(
        "CREATE TABLE p USING parquet PARTITIONED BY (k) LOCATION '{parquet}' AS
           SELECT id, md5(string(id)) AS hash, if(id % 2 = 0, 'a b', 'c/d') AS k FROM range(20000);
         CREATE TABLE c USING csv PARTITIONED BY (k) LOCATION '{csv}' AS SELECT k, max(id) AS most FROM p GROUP BY k;
         CREATE OR REPLACE TABLE c USING csv PARTITIONED BY (k) LOCATION '{csv}' AS SELECT * FROM c WHERE k = 'c/d';
         SELECT k, id, hash = md5(string(most)) AS is_same FROM p JOIN c USING (k) WHERE id = most"
    );
    let mut submit = place.submit();
    submit
        .args(["--total-executor-cores", "2"])
        .arg(binary("firesteel-sql"))
        .args(["--format", "csv", "-e", &script]);
    assert_eq!(place.cluster.run(&mut submit).succeeded().stdout, "k,id,is_same\nc/d,19999,true\n");
    let files: Vec<_> = place.contents("sql-csv").into_iter().collect();
    assert!(
        matches!(&files[..], [(success, _), (part, rows)] if success == "_SUCCESS" && part.starts_with("k=c%2Fd/part-") && rows == "most\n19999\n"),
        "{files:?}"
    );
    Ok(())
}
