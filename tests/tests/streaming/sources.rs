//! Directories and sockets.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Write;
use std::net::TcpListener;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::SystemTime;

use firesteel::{Input, Result, Text};
use firesteel_streaming::StreamingContext;
use firesteel_tests::{Sandbox, assert_fails, sorted, tests, wait_until};

use crate::upgrades::fixture;
use crate::{SECOND, Seen, Test, checkpointed, fail_once, local};

pub(crate) const TESTS: &[Test] = tests![
    each_file_is_read_once_whatever_its_name_and_age,
    a_file_is_left_alone_while_it_is_being_written,
    a_directory_that_goes_for_a_while_is_not_read_again,
    a_batch_that_runs_again_has_the_same_files,
    globs_formats_and_rate_limits_work_on_files,
    a_directorys_checkpoint_of_format_1_opens,
    a_socket_is_read_line_by_line_and_connected_again,
];

/// As one that was written long ago, and moved here.
fn put(sandbox: &Sandbox, name: impl AsRef<Path>, content: impl AsRef<[u8]>) {
    let file = sandbox.write(Path::new("in").join(name), content);
    File::options().write(true).open(file).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
}

fn watch(sandbox: &Sandbox) -> (StreamingContext, Seen<Text>) {
    let ssc = checkpointed(&local(), sandbox.path("checkpoint"));
    let seen = Seen::of(&ssc.text_file_stream(sandbox.path("in")));
    (ssc, seen)
}

fn next((ssc, seen): &(StreamingContext, Seen<Text>)) -> Vec<Text> {
    ssc.run_batch().unwrap();
    sorted(seen.records())
}

fn each_file_is_read_once_whatever_its_name_and_age() -> Result<()> {
    let sandbox = Sandbox::new();
    assert_fails(watch(&sandbox).0.run(), &["text_file_stream at", "no file matches", "/in"]);
    put(&sandbox, "old", "\u{feff}1\r\n2");
    put(&sandbox, "a,b [*].txt", "3\n");
    put(&sandbox, OsStr::from_bytes(b"caf\xe9"), "4\n");
    for unread in [".hidden", "_marker", "put._COPYING_", "inner/file"] {
        put(&sandbox, unread, "no\n");
    }
    std::os::unix::fs::symlink("nowhere", sandbox.path("in/link"))?;
    let job = watch(&sandbox);
    assert_eq!((next(&job), next(&job)), (vec!["1".into(), "2".into(), "3".into(), "4".into()], vec![]));

    fs::remove_file(sandbox.path("in/old"))?;
    fs::rename(sandbox.path("in/.hidden"), sandbox.path("in/shown"))?;
    assert_eq!(next(&job), ["no"]);
    put(&sandbox, "old", "5\n");
    assert_eq!(next(&watch(&sandbox)), ["5"]);
    assert!(next(&watch(&sandbox)).is_empty());
    Ok(())
}

fn a_file_is_left_alone_while_it_is_being_written() -> Result<()> {
    let sandbox = Sandbox::new();
    put(&sandbox, "slow", "");
    let (job, mut file) = (watch(&sandbox), File::options().append(true).open(sandbox.path("in/slow"))?);
    for piece in ["", "on", "e\n", "two\n"] {
        // By a file server's clock that is ahead, it has always just changed.
        file.write_all(piece.as_bytes())?;
        file.set_modified(SystemTime::now() + 3600 * SECOND)?;
        assert!(next(&job).is_empty());
    }
    let mut lines = Vec::new();
    wait_until("the file has settled", || {
        lines = next(&job);
        !lines.is_empty()
    });
    assert_eq!(lines, ["one", "two"]);
    file.write_all(b"three\n")?;
    file.set_modified(SystemTime::UNIX_EPOCH)?;
    assert!(next(&job).is_empty());
    Ok(())
}

fn a_directory_that_goes_for_a_while_is_not_read_again() -> Result<()> {
    let sandbox = Sandbox::new();
    put(&sandbox, "a", "1\n");
    let job = watch(&sandbox);
    assert_eq!(next(&job), ["1"]);
    fs::rename(sandbox.path("in"), sandbox.path("away"))?;
    assert!(next(&job).is_empty() && next(&job).is_empty());
    fs::rename(sandbox.path("away"), sandbox.path("in"))?;
    put(&sandbox, "b", "2\n");
    assert_eq!(next(&job), ["2"]);
    Ok(())
}

fn a_batch_that_runs_again_has_the_same_files() -> Result<()> {
    let sandbox = Sandbox::new();
    put(&sandbox, "a", "1\n");
    put(&sandbox, "b", b"\xff\n");
    put(&sandbox, "c", "3\n");
    assert_fails(watch(&sandbox).0.run_batch(), &["batch 0", "in/b", "UTF-8"]);
    put(&sandbox, "later", "4\n");
    fs::remove_file(sandbox.path("in/b"))?;
    assert_fails(watch(&sandbox).0.run_batch(), &["in/b is part of a batch", "empty file"]);
    put(&sandbox, "b", "");
    let job = watch(&sandbox);
    assert_eq!([next(&job), next(&job)], [vec!["1", "3"], vec!["4"]]);
    Ok(())
}

fn globs_formats_and_rate_limits_work_on_files() -> Result<()> {
    let (sandbox, ssc) = (Sandbox::new(), StreamingContext::new(&local(), SECOND));
    put(&sandbox, "notes.txt", "none");
    let input = Input::new(sandbox.path("in/*/*.csv")).with_separator(';').with_header(false);
    let seen = Seen::of(
        &ssc.file_stream(input, |sc, input| sc.csv_file::<(u8, char)>(input)).with_max_rate(2).count(),
    );
    ssc.run_batch()?;
    (0..3).for_each(|n| put(&sandbox, format!("day-{n}/rows.csv"), format!("{:0200};a\n", n).repeat(4)));
    (0..6).try_for_each(|_| ssc.run_batch())?;
    assert_eq!(seen.records(), [0, 4, 0, 4, 0, 4, 0]);
    Ok(())
}

fn a_directorys_checkpoint_of_format_1_opens() -> Result<()> {
    // A file that every machine has, at the same path.
    let (sc, input) = (local(), "/etc/os-release");
    let dir = fixture("directory", |dir| {
        let ssc = checkpointed(&sc, dir);
        Seen::of(&ssc.text_file_stream(input));
        ssc.run_batch()
    })?;
    let ssc = checkpointed(&sc, &dir);
    let seen = Seen::of(&ssc.text_file_stream(input));
    ssc.run_batch()?;
    assert_eq!(seen.batches(), [(1, vec![])]);
    Ok(())
}

fn a_socket_is_read_line_by_line_and_connected_again() -> Result<()> {
    let (server, dir, sc) = (TcpListener::bind("127.0.0.1:0")?, tempfile::tempdir()?, local());
    let port = server.local_addr()?.port();
    let start = |is_failing| {
        let ssc = checkpointed(&sc, &dir);
        let lines = ssc.socket_text_stream("127.0.0.1", port);
        let seen = Seen::of(&lines);
        lines.for_each_rdd(move |lines, _| match is_failing && !lines.is_empty()? {
            true => Err(firesteel::Error::other("the power is off")),
            false => Ok(()),
        });
        (ssc, seen)
    };
    let (ssc, _) = start(true);
    ssc.run_batch()?;
    server.accept()?.0.write_all(b"kept\n")?;
    wait_until("a batch has the line", || ssc.run_batch().is_err());
    drop(ssc);
    server.set_nonblocking(true)?;
    while server.accept().is_ok() {}
    server.set_nonblocking(false)?;

    let (ssc, seen) = start(false);
    ssc.run_batch()?;
    let huge = vec![b'x'; (16 << 20) + 1];
    server.accept()?.0.write_all(&[b"one\r\n\ncaf\xe9\n", &*huge, b"\nno end"].concat())?;
    let mut open = server.accept()?.0;
    open.write_all(b"two\ncut sh")?;
    let mut lines = Vec::new();
    wait_until("the second connection has been read", || {
        ssc.run_batch().unwrap();
        lines.extend(seen.records());
        lines.last().is_some_and(|line| line == "two")
    });
    ssc.stop();
    ssc.run()?;
    lines.extend(seen.records());
    assert_eq!(lines, ["kept", "one", "", "caf\u{fffd}", "no end", "two"]);

    let ssc = StreamingContext::new(&sc, SECOND);
    fail_once(&ssc.socket_text_stream("127.0.0.1\0", 1));
    assert_fails(ssc.run(), &["cannot find the host"]);
    Ok(())
}
