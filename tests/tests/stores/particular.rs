//! What only one store does.

use std::os::unix::fs::symlink;
use std::{env, fs};

use firesteel::{Output, Result};
use firesteel_tests::{assert_fails, binary, tests};

use crate::place::{KEY_ID, Kind, Place, SECRET, TOKEN};
use crate::{Test, assert_holds, owned};

pub(crate) const LOCAL: &[Test] = tests![
    a_full_disk_keeps_the_earlier_output,
    the_current_directory_is_not_overwritten,
    a_link_to_the_output_stays_a_link,
    broken_hadoop_files_fail_only_a_job_that_needs_them,
];
pub(crate) const HDFS: &[Test] =
    tests![partitions_follow_blocks, a_refusal_names_the_user_and_has_no_stack_trace];
pub(crate) const S3: &[Test] = tests![
    a_listing_passes_a_thousand_keys,
    every_request_is_retried,
    a_failed_commit_is_undone,
    errors_hold_no_secret,
    an_action_runs_inside_an_async_runtime,
];

pub(crate) fn files(kind: Kind) -> Vec<(String, String)> {
    if kind != Kind::S3 {
        return Vec::new();
    }
    let mut files = owned(&[
        ("many/first", "first"),
        ("many/last", "last"),
        ("unreadable", "text"),
        ("uncommittable/out/_SUCCESS", ""),
        ("uncommittable/out/part-00000", "old\n"),
    ]);
    files.extend((0..1000).map(|n| (format!("many/inner-{n}"), String::new())));
    files
}

fn a_full_disk_keeps_the_earlier_output(place: &Place) -> Result<()> {
    let (sandbox, mount) = (&place.cluster, "mount -t tmpfs -o size=256k tmpfs small");
    fs::create_dir(sandbox.path("small"))?;
    let in_namespace = ["unshare", "--map-root-user", "--mount", "sh", "-ec"];
    let can_mount = sandbox.run(sandbox.command("env").args(in_namespace).arg(mount)).status.success();
    let (shell, limit, cause) = if can_mount {
        (&in_namespace[..], mount, "No space left on device")
    } else {
        eprintln!("cannot mount a small file system here: testing with a limit on a file's size instead");
        (&in_namespace[3..], "trap '' XFSZ; ulimit -f 256", "File too large")
    };
    let script = format!(
        r#"{limit}
        "$0" job:count-to small/out 3
        if "$0" job:count-to small/out 1000000 || "$0" job:count-to small/new 1000000; then exit 1; fi
        ls -A small; cat small/out/*"#
    );
    let outcome =
        sandbox.run(sandbox.command("env").args(shell).arg(script).arg(env::current_exe()?)).succeeded();
    assert_eq!(outcome.stdout, "out\n0\n1\n2\n");
    assert!(
        outcome.stderr.contains("small/new/part-0000") && outcome.stderr.contains(cause),
        "{}",
        outcome.stderr
    );
    Ok(())
}

fn the_current_directory_is_not_overwritten(place: &Place) -> Result<()> {
    let part = place.cluster.write("current/part-00000", "keep");
    for out in [".", "../current"] {
        let mut job = place.cluster.command(env::current_exe()?);
        job.current_dir(place.cluster.path("current")).args(["job:count-to", out, "3"]);
        place.cluster.run(&mut job).failed_saying(&["current cannot be the output"]);
    }
    assert_eq!(fs::read_to_string(part)?, "keep");
    Ok(())
}

fn a_link_to_the_output_stays_a_link(place: &Place) -> Result<()> {
    let (part, link) = (place.cluster.write("real/part-00000", "old"), place.cluster.path("link"));
    symlink("real", &link)?;
    place.sc.range(0..1).with_partitions(1).save_as_text_file(Output::new(&link).with_overwrite())?;
    assert!(link.is_symlink());
    assert_eq!(fs::read_to_string(part)?, "0\n");
    Ok(())
}

fn broken_hadoop_files_fail_only_a_job_that_needs_them(place: &Place) -> Result<()> {
    let sandbox = &place.cluster;
    sandbox.write("hadoop/core-site.xml", "<configuration><property>");
    let run = |input: &str, out| {
        sandbox.run(sandbox.command(binary("word-count")).env("HADOOP_CONF_DIR", "hadoop").args([input, out]))
    };
    run("hadoop/core-site.xml", "words").succeeded();
    run("hdfs:///in", "more-words").failed_saying(&["hdfs:///in", "cannot read hadoop/core-site.xml"]);
    Ok(())
}

fn partitions_follow_blocks(place: &Place) -> Result<()> {
    let text = crate::everywhere::text();
    let line_bytes = text.split_inclusive('\n').map(str::len);
    let mut expected = [0; 2];
    line_bytes.fold(0, |start, len| {
        expected[usize::from(start >= 1 << 20)] += 1;
        start + len
    });
    let partitions = place.sc.text_file(place.url("text.txt")).with_partitions(2).glom().collect()?;
    assert_eq!(Vec::from_iter(partitions.iter().map(Vec::len)), expected);
    Ok(())
}

fn a_refusal_names_the_user_and_has_no_stack_trace(place: &Place) -> Result<()> {
    let sc = place.builder().master("local").set("spark.hadoop.user.name", "guest").build()?;
    let saved = sc.range(0..1).save_as_text_file(place.url("refused"));
    let error =
        assert_fails(saved, &[&place.url("refused"), "Permission denied: user=guest", "HADOOP_USER_NAME"]);
    assert_eq!(error.to_string().lines().count(), 1, "{error}");
    assert_fails(sc.text_file("hdfs:///t").count(), &["names no NameNode", "HADOOP_CONF_DIR"]);
    Ok(())
}

fn a_listing_passes_a_thousand_keys(place: &Place) -> Result<()> {
    assert_eq!(place.sc.text_file(place.url("many")).collect()?, ["first", "last"]);
    Ok(())
}

/// The server answers the first try of each with 503, and `local` gives a task no second attempt.
fn every_request_is_retried(place: &Place) -> Result<()> {
    let sc = place.builder().master("local").build()?;
    sc.range(0..3).save_as_text_file(place.url("flaky/out"))?;
    assert_eq!(sc.text_file(place.url("flaky/out")).collect()?, ["0", "1", "2"]);
    Ok(())
}

/// The server refuses to complete the second part.
fn a_failed_commit_is_undone(place: &Place) -> Result<()> {
    for name in ["uncommittable/new", "uncommittable/out"] {
        let output = Output::new(place.url(name)).with_overwrite();
        assert_fails(
            place.sc.range(0..3).with_partitions(3).save_as_text_file(output),
            &[name, "AccessDenied"],
        );
    }
    assert_holds(place, "uncommittable", &[("out/_SUCCESS", ""), ("out/part-00000", "old\n")]);
    Ok(())
}

fn errors_hold_no_secret(place: &Place) -> Result<()> {
    let mut job = place.submit();
    job.env("AWS_SESSION_TOKEN", TOKEN).args(["--verbose", "--conf", "spark.log.level=TRACE"]);
    job.arg(binary("word-count")).args([place.url("unreadable"), place.url("never")]);
    let outcome = place.cluster.run(&mut job).failed_saying(&["t/unreadable", "AccessDenied", "credentials"]);
    let logs = firesteel_tests::files_under(&place.cluster.path(""))
        .into_iter()
        .filter(|path| path.ends_with("stderr"));
    for log in logs.filter_map(|path| fs::read_to_string(path).ok()).chain([outcome.stderr]) {
        assert!([KEY_ID, SECRET, TOKEN].iter().all(|secret| !log.contains(secret)), "{log}");
    }
    assert_fails(place.sc.text_file("s3://absent/in").count(), &["s3://absent/in", "NoSuchBucket"]);
    assert_fails(place.sc.range(0..1).save_as_text_file("s3://bucket"), &["cannot be the output"]);
    Ok(())
}

fn an_action_runs_inside_an_async_runtime(place: &Place) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().build()?;
    assert_eq!(runtime.block_on(async { place.sc.text_file(place.url("odd")).collect() })?, ["odd"]);
    Ok(())
}
