//! What is particular to a recovery directory.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use firesteel_tests::{files_under, wait_until, workspace_root};

use crate::everywhere::kill_writer;
use crate::*;

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o7777
}

/// The directory's mode, and its files with their content.
fn snapshot(sandbox: &Sandbox) -> (u32, Vec<(Vec<u8>, PathBuf)>) {
    let dir = sandbox.path("recovery");
    (mode(&dir), files_under(&dir).into_iter().map(|path| (fs::read(&path).unwrap(), path)).collect())
}

fn copy_fixture(sandbox: &Sandbox) {
    let fixture = workspace_root().join("tests/tests/election/layout-1");
    for path in files_under(&fixture) {
        sandbox.write(
            Path::new("recovery").join(path.strip_prefix(&fixture).unwrap()),
            fs::read(&path).unwrap(),
        );
    }
}

#[tokio::test]
async fn a_writer_killed_at_any_instant_leaves_whole_records() {
    let sandbox = Sandbox::new();
    for _ in 0..25 {
        kill_writer(&sandbox, &Store::directory(&sandbox)).await;
        assert_eq!(files_under(&sandbox.path("recovery/records")).len(), 4);
    }
}

#[tokio::test]
async fn the_first_layout_is_read_and_written() {
    let sandbox = Sandbox::new();
    copy_fixture(&sandbox);
    let (term, records) = Store::directory(&sandbox).lead("a").await;
    assert_eq!((term.epoch(), records), (42, vec![record("app-1", "first\n"), record("empty_0", "")]));
    term.commit(vec![save("new", "data")]).await.unwrap();

    let expected = [
        ("42\n", "epoch"),
        ("1\n", "layout"),
        ("a:7077\n", "leader"),
        ("", "lock"),
        ("first\n", "records/app-1"),
        ("", "records/empty_0"),
        ("data", "records/new"),
    ];
    let expected = expected.map(|(content, name)| (content.into(), sandbox.path("recovery").join(name)));
    assert_eq!(snapshot(&sandbox), (0o700, expected.into()));
}

#[tokio::test]
async fn what_is_made_is_private() {
    let sandbox = Sandbox::new();
    Store::directory(&sandbox).lead("a").await.0.commit(vec![save("a", "")]).await.unwrap();
    assert_eq!(["recovery", "recovery/records"].map(|dir| mode(&sandbox.path(dir))), [0o700; 2]);
    let modes: Vec<_> = files_under(&sandbox.path("recovery")).iter().map(|path| mode(path)).collect();
    assert_eq!(modes, [0o600; 5]);
}

#[test]
fn a_directory_that_is_not_for_this_master_is_refused_and_left_alone() {
    for (file, content, mode, phrase) in [
        ("layout", "2\n", 0o755, "layout 2, from a newer Firesteel"),
        ("layout", "rubbish", 0o755, "is damaged"),
        ("app_app-20240101000000-0000", "", 0o755, "Apache Spark"),
        ("worker_worker-20240101000000-host-1", "", 0o755, "Apache Spark"),
        ("driver_driver-20240101000000-0000", "", 0o755, "Apache Spark"),
        ("another-users-file", "", 0o1777, "every user of this host can write"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write(Path::new("recovery").join(file), content);
        fs::set_permissions(sandbox.path("recovery"), Permissions::from_mode(mode)).unwrap();
        let before = snapshot(&sandbox);
        assert_says(
            Store::directory(&sandbox).try_election("a", None),
            &[phrase, "spark.deploy.recoveryDirectory"],
        );
        assert_eq!(snapshot(&sandbox), before);
    }
}

#[test]
fn a_directory_that_cannot_be_made_is_refused_at_once() {
    let sandbox = Sandbox::new();
    sandbox.write("recovery", "a file");
    let phrases = ["recovery: ", "spark.deploy.recoveryDirectory must name"];
    assert_says(Store::directory(&sandbox).try_election("a", None), &phrases);
}

#[tokio::test]
async fn a_standby_checks_the_layout_again_when_its_turn_comes() {
    let sandbox = Sandbox::new();
    let store = Store::directory(&sandbox);
    let (term, _) = store.lead("a").await;
    let mut standby = store.election("b");
    stand_by(&mut standby, "a").await;
    sandbox.write("recovery/layout", "2\n");
    let before = snapshot(&sandbox);
    term.resign().await;
    assert_says(soon(standby.win()).await, &["newer Firesteel"]);
    assert_eq!(snapshot(&sandbox), before);
}

#[tokio::test]
async fn a_leader_whose_lock_was_removed_cannot_write() {
    let sandbox = Sandbox::new();
    let store = Store::directory(&sandbox);
    let (old, _) = store.lead("a").await;
    fs::remove_file(sandbox.path("recovery/lock")).unwrap();
    let (_new, _) = store.lead("b").await;
    assert_says(old.commit(vec![save("late", "")]).await, &["no longer leads"]);
    soon(old.lost()).await;
    assert!(files_under(&sandbox.path("recovery/records")).is_empty());
}

#[tokio::test]
async fn a_standby_says_so_and_takes_over() {
    let sandbox = Sandbox::new();
    let store = Store::directory(&sandbox);
    let (term, _) = store.lead("a").await;
    let standby = store.spawn_writer(&sandbox);
    wait_until("the standby says so", || standby.stderr().contains("standing by"));
    term.resign().await;
    assert_eq!(standby.wait_for_line("leading "), "2");
    assert_eq!(standby.stderr().lines().count(), 1);
}
