use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, symlink};
use std::process::Command;
use std::time::SystemTime;

use rustix::io::Errno;
use tempfile::tempdir;

use super::rolling::{KEPT_BYTES, Log};
use super::*;
use crate::output::Output;

const DAY: Duration = Duration::from_secs(86_400);

fn leave(work_dir: &Path, name: &str, days_ago: u32, kibibytes: usize) {
    let directory = work_dir.join(name);
    fs::create_dir_all(&directory).unwrap();
    let noise: Vec<_> = std::iter::repeat_with(|| fastrand::u8(..)).take(kibibytes << 10).collect();
    fs::write(directory.join("stderr"), noise).unwrap();
    for path in [directory.join("stderr"), directory] {
        let file = File::open(path).unwrap();
        file.sync_all().unwrap();
        file.set_modified(SystemTime::now() - DAY * days_ago).unwrap();
    }
}

fn names(directory: &Path) -> Vec<String> {
    let entries = fs::read_dir(directory).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

fn lines(range: std::ops::Range<u32>) -> String {
    range.map(|number| format!("{number:09}\n")).collect()
}

/// The numbered files, oldest first, and then the file itself without its hole.
fn all_output(directory: &Path) -> String {
    let read = |name| fs::read_to_string(directory.join(name)).unwrap().trim_start_matches('\0').to_owned();
    names(directory).into_iter().rev().map(read).collect()
}

#[test]
fn old_directories_go_and_nothing_else_does() {
    let (root, retention) = (tempdir().unwrap(), Retention { age: DAY * 7, bytes: 0 });
    let work = root.path();
    for name in
        ["app-1/0", "app-2/0", "app-3/0", "app-3/notes", "driver-1", "removing-5", "binaries/0", "app-x/0"]
    {
        leave(work, name, 8, 1);
    }
    leave(work, "app-2/1", 6, 1);
    symlink(work.join("binaries"), work.join("app-4")).unwrap();
    fs::remove_file(work.join("driver-1/stderr")).unwrap();
    File::open(work.join("driver-1")).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();

    retention.sweep(work);
    assert_eq!(names(work), ["app-2", "app-3", "app-4", "app-x", "binaries"]);
    assert_eq!(["app-2", "app-3", "binaries"].map(|name| names(&work.join(name))), [["1"], ["notes"], ["0"]]);
}

#[test]
fn a_directory_in_use_stays_and_ages_from_its_end() {
    let (root, retention) = (tempdir().unwrap(), Retention { age: DAY, bytes: 0 });
    let work = root.path();
    leave(work, "driver-1", 8, 100);
    let claim = Claim::take(work, "driver-1").unwrap();
    Retention { bytes: 1, ..retention }.sweep(work);
    drop(claim);
    retention.sweep(work);
    assert_eq!(names(work), ["driver-1"]);
    Retention { bytes: 1, ..retention }.sweep(work);
    assert_eq!(names(work), [""; 0]);
}

#[test]
fn past_the_cap_the_oldest_go() {
    let root = tempdir().unwrap();
    for (days_ago, kibibytes) in [(1, 100), (2, 400), (3, 100), (4, 100), (5, 1)] {
        leave(root.path(), &format!("app-{days_ago}/0"), days_ago, kibibytes);
    }
    Retention { age: DAY * 7, bytes: 250 << 10 }.sweep(root.path());
    assert_eq!(names(root.path()), ["app-1", "app-3"]);
}

#[test]
fn a_claim_is_never_lost_to_a_sweep_that_races_with_it() {
    let root = tempdir().unwrap();
    let work = root.path();
    thread::scope(|scope| {
        let claims = scope.spawn(|| {
            for _ in 0..300 {
                let _claim = Claim::take(work, "app-1/0").unwrap();
                fs::write(work.join("app-1/0/stdout"), "output").unwrap();
                thread::yield_now();
                assert_eq!(fs::read(work.join("app-1/0/stdout")).unwrap(), b"output");
            }
        });
        while !claims.is_finished() {
            Retention { age: Duration::ZERO, bytes: 1 }.sweep(work);
        }
    });
}

#[test]
fn a_claim_outlasts_directories_that_come_and_go() {
    let root = tempdir().unwrap();
    let work = root.path();
    thread::scope(|scope| {
        let claims = scope.spawn(|| {
            for _ in 0..3000 {
                let claim = Claim::take(work, "app-1/0").unwrap();
                fs::remove_file(work.join("app-1/0/stderr")).unwrap();
                drop(claim);
            }
        });
        while !claims.is_finished() {
            let _ = ["app-1/0", "app-1"].map(|dir| fs::remove_dir(work.join(dir)));
            thread::sleep(Duration::from_micros(1));
        }
    });
}

#[test]
fn a_file_in_place_of_the_directory_is_an_error() {
    let root = tempdir().unwrap();
    fs::write(root.path().join("driver-1"), "").unwrap();
    assert_eq!(Claim::take(root.path(), "driver-1").unwrap_err().kind(), std::io::ErrorKind::AlreadyExists);
}

#[test]
fn a_malformed_name_never_becomes_a_path() {
    let root = tempdir().unwrap();
    for name in
        ["", "/0", "app-1", "app-1/..", "app-1/0/0", "../app-1/0", "driver-1/0", "driver-", "binaries"]
    {
        assert!(Claim::take(&root.path().join("work"), name).is_err(), "{name}");
    }
    assert_eq!(names(root.path()), [""; 0]);
}

#[test]
fn rolling_keeps_the_newest_output_whole_with_or_without_holes() {
    for (files, can_punch) in [(0, true), (1, true), (3, true), (0, false), (3, false)] {
        let (root, rolling) = (tempdir().unwrap(), Rolling { bytes: 50_000, files });
        let path = root.path().join("stdout");
        let mut file = File::options().append(true).create(true).open(&path).unwrap();
        let mut log = Log::new(path);
        for (from, to) in [(0, 100), (100, 20_000), (20_000, 27_000), (27_000, 99_000), (99_000, 100_000)] {
            file.write_all(lines(from..to).as_bytes()).unwrap();
            match can_punch {
                true => log.roll(rolling),
                false => log.roll_with(rolling, |_, _| Err(Errno::OPNOTSUPP)).unwrap(),
            }
            let kept = all_output(root.path());
            assert!(lines(0..to).ends_with(&kept), "{files} files, after line {to}");
            assert!(kept.len() >= (to as usize * 10).min(files as usize * 50_000));
            assert!(file.metadata().unwrap().blocks() * 512 < rolling.bytes + KEPT_BYTES + (64 << 10));
        }
        assert_eq!(names(root.path()).len(), 1 + files as usize);
    }
}

#[tokio::test]
async fn a_process_loses_no_line_to_rolling_and_keeps_its_tail() {
    let root = tempdir().unwrap();
    let directory = root.path().join("app-1/0");
    let rolling = Some(Rolling { bytes: 300_000, files: 9 });
    let supervisor = async {
        let mut command = Command::new("sh");
        let script = "seq 100000 199999; until [ -e stderr.1 ]; do sleep 0.01; done; seq 200000 299999";
        command.args(["-c", &format!("exec >&2; {script}")]);
        let output = Output::capture(&mut command, &directory, "header").unwrap();
        assert!(tokio::process::Command::from(command).status().await.unwrap().success());
        output
    };
    let housekeeping = Housekeeping { rolling, ..Housekeeping::new(&Conf::default()) };
    let attended = housekeeping.attend(root.path().to_owned(), "app-1/0".into(), supervisor);
    let output = timeout(Duration::from_secs(60), attended).await.unwrap();

    let expected: String = (100_000..300_000).map(|number| format!("{number}\n")).collect();
    assert!(directory.join("stderr.4").exists() && all_output(&directory).ends_with(&expected));
    let tail = output.tail().unwrap();
    assert!(tail.len() > 4000 && expected.ends_with(&format!("\n{tail}\n")), "{tail}");
}
