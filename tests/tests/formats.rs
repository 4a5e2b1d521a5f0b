//! File formats and side files, locally and on a real cluster. Each format's details have unit tests.

#![allow(clippy::panic, clippy::unwrap_used)]

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, ExitCode};
use std::sync::{Arc, LazyLock};

use firesteel::prelude::*;
use firesteel::{Compression, ContextBuilder, Result, side_file};
use firesteel_tests::{Cluster, assert_fails, binary, files_under};
use libtest_mimic::{Arguments, Trial};
use serde::{Deserialize, Serialize};

macro_rules! named {
    ($($test:ident),* $(,)?) => { [$((stringify!($test), $test as _)),*] };
}

/// The argument that makes this binary a job to submit.
const SIDE_FILE_JOB: &str = "side-file-job";

fn main() -> ExitCode {
    firesteel::init();
    if std::env::args().any(|argument| argument == SIDE_FILE_JOB) {
        side_file_job().unwrap();
        return ExitCode::SUCCESS;
    }
    let everywhere: [(&str, fn(&Context, &Path) -> Result<()>); _] = named![
        every_format_comes_back_as_it_was_saved,
        compression_is_that_of_the_usual_tools,
        malformed_records_are_named_or_counted,
        whole_files_are_one_record_each,
        a_wrong_option_is_an_error,
    ];
    let alone: [(&str, fn() -> Result<()>); _] = named![
        side_files_are_found_everywhere,
        bad_side_files_are_refused,
        payment_logs_and_the_encoding_setting
    ];

    // The context is dropped before its cluster.
    let modes: [(&str, LazyLock<(Context, Option<Cluster>)>); 2] = [
        ("local", LazyLock::new(|| (local().build().unwrap(), None))),
        (
            "cluster",
            LazyLock::new(|| {
                let cluster = Cluster::builder().start();
                (local().master(cluster.url()).build().unwrap(), Some(cluster))
            }),
        ),
    ];
    let mut trials = Vec::from(alone.map(|(name, test)| Trial::test(name, move || Ok(test()?))));
    for (mode_name, mode) in modes {
        let mode = Arc::new(mode);
        trials.extend(everywhere.map(|(name, test)| {
            let mode = mode.clone();
            Trial::test(format!("{mode_name}::{name}"), move || {
                Ok(test(&mode.0, tempfile::tempdir()?.path())?)
            })
        }));
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}

fn local() -> ContextBuilder {
    Context::builder().master("local[2]").set("spark.log.level", "ERROR")
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Note {
    text: String,
    score: Option<f64>,
}

fn every_format_comes_back_as_it_was_saved(sc: &Context, dir: &Path) -> Result<()> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut note = |_| Note {
        text: (0..random.usize(..5))
            .filter_map(|_| random.choice("é, \"\n\r;".chars().collect::<Vec<_>>()))
            .collect(),
        score: random.bool().then(|| random.f64() * 1e-7),
    };
    let mut notes = vec![Note { text: String::new(), score: None }];
    notes.extend((0..2000).map(&mut note));
    let saved = sc.parallelize(notes.clone()).with_partitions(2);
    for compression in [None, Some(Compression::Gzip), Some(Compression::Zstd), Some(Compression::Bzip2)] {
        let path = |format| dir.join(format!("{format}-{compression:?}"));
        let output =
            |format| compression.into_iter().fold(Output::new(path(format)), Output::with_compression);
        saved.save_as_csv_file(output("csv").with_separator(';'))?;
        saved.save_as_json_lines_file(output("json"))?;
        saved.save_as_record_file(output("records"))?;
        let csv = sc.csv_file(Input::new(path("csv")).with_separator(';'));
        for read in [csv, sc.json_lines_file(path("json")), sc.record_file::<Note>(path("records"))] {
            assert!(read.with_partitions(11).collect()? == notes, "{read:?}, {compression:?}");
        }
    }
    assert!(dir.join("csv-Some(Gzip)/part-00001.csv.gz").is_file());
    assert_fails(sc.record_file::<String>(dir.join("records-None")).count(), &["part-0000", "{text: str"]);
    assert_fails(sc.text_file(dir.join("records-None")).count(), &["`record_file`"]);
    fs::write(dir.join("records-None/part-00001.records"), "")?;
    assert_fails(sc.record_file::<Note>(dir.join("records-None")).count(), &["part-00001", "cut short"]);
    Ok(())
}

fn compression_is_that_of_the_usual_tools(sc: &Context, dir: &Path) -> Result<()> {
    let gzip = |flag, file: &Path| Command::new("gzip").arg(flag).arg(file).output().unwrap().stdout;
    sc.range(0..3)
        .with_partitions(1)
        .save_as_text_file(Output::new(dir.join("out")).with_compression(Compression::Gzip))?;
    assert_eq!(gzip("-dc", &dir.join("out/part-00000.gz")), b"0\n1\n2\n");

    fs::write(dir.join("plain.gz"), "a\nb\n")?;
    let members = gzip("-c", &dir.join("plain.gz")).repeat(2);
    fs::write(dir.join("packed.txt"), &members)?;
    assert_eq!(sc.text_file(dir.join("p*")).with_partitions(9).collect()?, ["a", "b"].repeat(3));
    fs::write(dir.join("short.gz"), &members[..members.len() - 1])?;
    assert_fails(sc.text_file(dir.join("*.gz")).count(), &["short.gz: its gzip data is cut short"]);
    Ok(())
}

fn malformed_records_are_named_or_counted(sc: &Context, dir: &Path) -> Result<()> {
    let (csv, json) = (dir.join("notes.csv"), dir.join("notes.jsonl"));
    fs::write(&csv, format!("text,score\n{}b,high\nc,2\n", "\"a\n\",1\n".repeat(20)))?;
    fs::write(&json, format!("{}{{\"text\":\n{{\"text\":\"c\"}}", "{\"text\":\"a\"}\n".repeat(20)))?;
    assert_fails(sc.csv_file::<Note>(&csv).with_partitions(5).count(), &["notes.csv: line 42", "`high`"]);
    assert_fails(sc.json_lines_file::<Note>(&json).with_partitions(5).count(), &["notes.jsonl: line 21"]);

    let skipped = sc.accumulator(0u64);
    let lenient = |path| Input::new(path).with_malformed_skipped(&skipped);
    assert_eq!((sc.csv_file::<Note>(lenient(&csv)).with_partitions(5).count()?, skipped.value()), (21, 1));
    assert_eq!((sc.json_lines_file::<Note>(lenient(&json)).count()?, skipped.value()), (21, 2));

    // Neither is one bad record: the first would skip them all, and the second hides a good one.
    fs::write(&csv, "txet,score\na,1\n")?;
    assert_fails(sc.csv_file::<Note>(lenient(&csv)).count(), &["missing field `text`"]);
    fs::write(&csv, "text,score\n\"a,1\nb,2\n\"c\",3\n")?;
    assert_fails(sc.csv_file::<Note>(lenient(&csv)).count(), &["line 2", "quote"]);
    Ok(())
}

fn whole_files_are_one_record_each(sc: &Context, dir: &Path) -> Result<()> {
    let files: [(_, &[u8], _); 3] =
        [("a", b"", ""), ("b", b"\xff\xfex\0\r\0\n\0", "x\r\n"), ("c/d", b"\xe9\r", "é\r")];
    fs::create_dir(dir.join("c"))?;
    files.iter().try_for_each(|(name, bytes, _)| fs::write(dir.join(name), bytes))?;
    let (all, path) = (Input::new(dir).with_recursion(), |name| dir.join(name).display().to_string());
    for count in [1, 7] {
        let texts = sc.whole_text_files(all.clone().with_encoding("latin1")).with_partitions(count);
        assert_eq!(texts.collect()?, files.map(|(name, _, text)| (path(name), text.to_owned())));
        let bytes = sc.binary_files(all.clone()).with_partitions(count);
        assert_eq!(bytes.collect()?, files.map(|(name, bytes, _)| (path(name), bytes.to_vec())));
    }
    assert_fails(sc.whole_text_files(all).count(), &["c/d: byte 0 is not UTF-8", "with_encoding"]);
    assert_fails(sc.binary_files(dir).count(), &["with_recursion"]);

    File::create(dir.join("sparse"))?.set_len((1 << 30) + 1)?;
    assert_fails(sc.binary_files(dir.join("sparse")).count(), &["sparse", "limit of 1 GiB"]);
    Ok(())
}

fn a_wrong_option_is_an_error(sc: &Context, dir: &Path) -> Result<()> {
    let (input, output) = (|| Input::new(dir), || Output::new(dir.join("out")));
    assert_fails(
        sc.text_file(input().with_header(true)).count(),
        &["`with_header` does not apply to text", file!()],
    );
    assert_fails(sc.binary_files(input().with_encoding("gbk")).count(), &["`with_encoding`"]);
    assert_fails(sc.text_file(input().with_encoding("klingon")).count(), &["klingon"]);
    assert_fails(sc.csv_file::<Note>(input().with_separator('"')).count(), &["cannot separate"]);
    assert_fails(sc.range(0..1).save_as_json_lines_file(output().with_separator(';')), &["`with_separator`"]);
    assert_fails(sc.range(0..1).save_as_csv_file(output().with_header(true)), &["no field names"]);
    assert!(files_under(dir).is_empty());
    Ok(())
}

fn side_file_job() -> Result<()> {
    let sc = Context::builder().build()?;
    let large = fs::read(side_file("large.bin")?)?.len();
    // Only the driver has it now.
    fs::remove_file(side_file("large.bin")?)?;
    let seen = sc.range(0..8).with_partitions(8).try_map(|_| -> Result<_> {
        Ok((fs::read(side_file("large.bin")?)?.len(), fs::read_to_string(side_file("words")?)?))
    });
    assert_eq!(seen.collect()?, vec![(large, "fire".to_owned()); 8]);
    assert_fails(side_file("v2.txt"), &["v2.txt", "large.bin", "--files"]);
    for name in ["../words", "in/v2.txt", ""] {
        let escape = sc.parallelize([name.to_owned()]).try_map(|name| side_file(&name));
        assert_fails(escape.collect(), &["there is no side file", "\"words\""]);
    }
    Ok(())
}

fn side_files_are_found_everywhere() -> Result<()> {
    let cluster = Cluster::builder().start();
    cluster.write("in/v2.txt", "fire");
    for master in ["local[2]", cluster.url()] {
        cluster.write("large.bin", vec![7; 700_000]);
        let flags = ["--master", master, "--files", "large.bin,in/v2.txt#words"];
        cluster
            .run(cluster.submit().args(flags).arg(std::env::current_exe()?).arg(SIDE_FILE_JOB))
            .succeeded();
    }
    cluster.wait_until("the copies are gone", || {
        !files_under(&cluster.path("")).iter().any(|file| file.ends_with("words"))
    });
    Ok(())
}

fn bad_side_files_are_refused() -> Result<()> {
    let dir = tempfile::tempdir()?;
    fs::write(dir.path().join("a"), "")?;
    for (files, cause) in [
        ("@/missing", "No such file"),
        ("@", "not a regular file"),
        ("@/a#../a", "not the name of a file"),
        ("@/a#..", "not the name of a file"),
        ("@/a,@/b/a", "named `a` too"),
        ("other://a", "local files"),
    ] {
        let files = files.replace('@', dir.path().to_str().unwrap());
        assert_fails(local().set("spark.files", files).build(), &["--files", cause]);
    }
    Ok(())
}

fn payment_logs_and_the_encoding_setting() -> Result<()> {
    let messages: [(&[u8], &str, bool); 7] = [
        (b"\xbc\xf8\xc8\xa8 >>>> [12]", "鉴权 >>>> [12]", true),
        (b"\xb2\xe9\xd5\xcb\xb5\xa5 >>>> [7]", "查账单 >>>> [7]", true),
        (b"\xd6\xa7\xb8\xb6 >>>> [312]ms", "支付 >>>> [312]ms", true),
        (b"<errorCode>E41</errorCode>", "<errorCode>E41</errorCode>", true),
        (b"<errorDesc>\xb3\xac\xca\xb1</errorDesc>", "<errorDesc>超时</errorDesc>", true),
        (b"\xd6\xa7\xb8\xb6 >>>> started", "支付 >>>> started", false),
        (b"<errorCode></errorCode>", "<errorCode></errorCode>", false),
    ];
    let (mut random, mut log, mut kept) = (fastrand::Rng::with_seed(6), Vec::new(), String::new());
    for n in 0..1000 {
        let (gbk, text, is_kept) = messages[random.usize(..messages.len())];
        let prefix = format!("2016-03-07 09:30:01,{n:03} [INFO] [Pay.java:{n}] -- ");
        log.extend([prefix.as_bytes(), gbk, b"\r\n"].concat());
        kept.extend(is_kept.then(|| format!("{prefix}{text}\n")));
    }
    let cluster = Cluster::builder().start();
    cluster.write("pay.log", log);
    let submit = |flags: &[&str], job, out| {
        cluster.run(cluster.submit().args(flags).arg(binary(job)).args(["pay.log", out]))
    };
    // The job's own choice wins over the setting.
    submit(&["--conf", "firesteel.input.encoding=latin1"], "payment-logs", "kept").succeeded();
    assert!(fs::read_to_string(cluster.path("kept/part-00000"))? == kept);

    submit(&[], "word-count", "none").failed_saying(&["pay.log: byte ", "firesteel.input.encoding"]);
    for (setting, word) in
        [("firesteel.input.encoding=gbk", "查账单"), ("firesteel.input.lossyDecoding=true", "\u{fffd}")]
    {
        let out = setting.replace('=', "-");
        cluster
            .run(cluster.submit().args(["--conf", setting]).arg(binary("word-count")).args(["pay.log", &out]))
            .succeeded();
        assert!(
            files_under(&cluster.path(out))
                .iter()
                .any(|part| fs::read_to_string(part).unwrap().contains(word))
        );
    }
    Ok(())
}
