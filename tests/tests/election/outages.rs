//! Masters and ZooKeeper dying, freezing and losing each other.

use firesteel_tests::{Proxy, Signal, ZooKeeper, wait_until};

use crate::everywhere::kill_writer;
use crate::*;

fn start() -> (Sandbox, ZooKeeper) {
    let sandbox = Sandbox::new();
    let zookeeper = ZooKeeper::start(&sandbox);
    (sandbox, zookeeper)
}

#[tokio::test]
async fn a_standby_succeeds_a_killed_leader() {
    let (sandbox, zookeeper) = start();
    kill_writer(&sandbox, &Store::zookeeper(&zookeeper.url(), HASTY)).await;
}

#[tokio::test]
async fn a_leader_that_is_cut_off_stops_before_another_starts() {
    let (_sandbox, zookeeper) = start();
    let proxy = Proxy::to(&zookeeper.url());
    let mut cut_off = Store::zookeeper(&proxy.address(), HASTY).election("a");
    let mut standby = Store::zookeeper(&zookeeper.url(), PATIENT).election("b");
    let (old, _) = win(&mut cut_off).await;
    old.commit(vec![save("early", "a")]).await.unwrap();
    stand_by(&mut standby, "a").await;

    proxy.stall();
    let (late, (new, records), ()) = tokio::join!(
        soon(old.commit(vec![save("late", "a")])),
        async {
            let won = win(&mut standby).await;
            assert!(!old.is_held());
            won
        },
        soon(old.lost()),
    );
    assert_says(late, &["no longer leads"]);
    assert!(new.epoch() > old.epoch());
    assert_eq!(records, [record("early", "a")]);

    // The late commit now reaches the server.
    proxy.resume();
    stand_by(&mut cut_off, "b").await;
    assert_says(old.commit(vec![save("later", "a")]).await, &["no longer leads"]);
    new.resign().await;
    assert_eq!(win(&mut cut_off).await.1, [record("early", "a")]);
    assert!(!old.is_held());
}

#[tokio::test]
async fn a_master_that_has_not_run_knows_before_it_reads_anything() {
    let (sandbox, zookeeper) = start();
    let store = Store::zookeeper(&zookeeper.url(), HASTY);
    let (old, _) = store.lead("a").await;
    // This blocks the runtime's only thread, so no timer or message can have told it.
    store.spawn_writer(&sandbox).wait_for_line("leading ");
    assert!(!old.is_held());
}

#[tokio::test]
async fn a_frozen_leader_writes_nothing_on_waking() {
    let (sandbox, zookeeper) = start();
    let mut writer = Store::zookeeper(&zookeeper.url(), HASTY).spawn_writer(&sandbox);
    writer.wait_for_line("committed ");
    writer.signal(Signal::STOP);
    let store = Store::zookeeper(&zookeeper.url(), PATIENT);
    let (term, _) = store.lead("b").await;
    term.commit(["a", "b", "c", "d"].map(remove).into()).await.unwrap();

    writer.signal(Signal::CONT);
    assert!(
        writer.wait().succeeded().stdout.ends_with("stopped, holding false: this master no longer leads\n")
    );
    term.resign().await;
    assert_eq!(store.lead("c").await.1, []);
}

#[tokio::test]
async fn removing_the_election_node_ends_the_term_and_fences_its_commits() {
    let (_sandbox, zookeeper) = start();
    let (proxy, client) = (Proxy::to(&zookeeper.url()), connect(&zookeeper.url()).await);
    let mut election = Store::zookeeper(&proxy.address(), PATIENT).election("a");
    for is_committing in [false, true] {
        let (term, records) = win(&mut election).await;
        assert_eq!(records, []);
        proxy.stall();
        let nodes = client.list_children("/spark/firesteel/election").await.unwrap();
        client.delete(&format!("/spark/firesteel/election/{}", nodes[0]), None).await.unwrap();
        if is_committing {
            // It has not heard, so only the server can stop it.
            let commit = term.commit(vec![save("late", "")]);
            let (late, ()) = tokio::join!(soon(commit), async {
                tokio::task::yield_now().await;
                proxy.resume();
            });
            assert_says(late, &["no longer leads"]);
        }
        proxy.resume();
        soon(term.lost()).await;
    }
    assert_eq!(win(&mut election).await.1, []);
}

#[tokio::test]
async fn a_commit_whose_answer_is_lost_still_succeeds() {
    let (_sandbox, zookeeper) = start();
    let (proxy, client) = (Proxy::to(&zookeeper.url()), connect(&zookeeper.url()).await);
    let store = Store::zookeeper(&proxy.address(), PATIENT);
    let (term, _) = store.lead("a").await;
    term.commit(vec![save("changed", "1"), save("gone", "1")]).await.unwrap();

    proxy.stall_replies();
    let commit = term.commit(vec![save("changed", "2"), remove("gone"), save("new", "2")]);
    let (committed, ()) = tokio::join!(soon(commit), async {
        until(async || client.check_stat("/spark/firesteel/records/new").await.unwrap().is_some()).await;
        proxy.reset();
    });
    committed.unwrap();
    assert!(term.is_held());
    term.resign().await;
    assert_eq!(store.lead("b").await.1, [record("changed", "2"), record("new", "2")]);
}

#[tokio::test]
async fn a_term_outlasts_a_quick_restart_of_zookeeper() {
    let (sandbox, mut zookeeper) = start();
    let store = Store::zookeeper(&zookeeper.url(), PATIENT);
    let (term, _) = store.lead("a").await;
    let mut standby = store.election("b");
    stand_by(&mut standby, "a").await;
    term.commit(vec![save("before", "")]).await.unwrap();

    zookeeper.restart(&sandbox);
    soon(term.commit(vec![save("since", "")])).await.unwrap();
    assert!(term.is_held());
    term.resign().await;
    assert_eq!(win(&mut standby).await.1, [record("before", ""), record("since", "")]);
}

#[tokio::test]
async fn a_long_outage_ends_the_term_but_not_the_records() {
    let (sandbox, mut zookeeper) = start();
    let mut election = Store::zookeeper(&zookeeper.url(), HASTY).election("a");
    let (first, _) = win(&mut election).await;
    first.commit(vec![save("kept", "")]).await.unwrap();

    zookeeper.freeze();
    soon(first.lost()).await;
    zookeeper.thaw();
    let (second, _) = win(&mut election).await;

    zookeeper.kill();
    soon(second.lost()).await;
    zookeeper.restart(&sandbox);
    let (third, records) = win(&mut election).await;
    assert!(first.epoch() < second.epoch() && second.epoch() < third.epoch());
    assert_eq!(records, [record("kept", "")]);
}

#[tokio::test]
async fn leaving_does_not_wait_for_a_server_that_does_not_answer() {
    let (_sandbox, zookeeper) = start();
    let store = Store::zookeeper(&zookeeper.url(), PATIENT);
    let (term, _) = store.lead("a").await;
    let mut standby = store.election("b");
    stand_by(&mut standby, "a").await;
    zookeeper.freeze();
    soon(async { tokio::join!(term.resign(), standby.withdraw()) }).await;
    zookeeper.thaw();
    assert!(store.lead("c").await.0.is_held());
}

#[test]
fn a_master_waits_for_zookeeper_with_few_words_and_no_secret() {
    let (sandbox, mut zookeeper) = start();
    zookeeper.kill();
    Credential::create(&sandbox.path("conf/credential.pem")).unwrap();
    let writer = Store::zookeeper(&zookeeper.url(), PATIENT).spawn_writer(&sandbox);
    wait_until("the master complains", || writer.stderr().contains("Cannot reach ZooKeeper"));
    zookeeper.restart(&sandbox);
    writer.wait_for_line("committed ");
    // It logs at the finest level.
    let log = writer.stderr();
    let is_ours =
        |line: &str| line.contains("Cannot reach ZooKeeper at") || line.contains("Connected to ZooKeeper");
    assert!(log.lines().all(is_ours) && log.lines().count() <= 4, "{log}");
}

#[tokio::test]
async fn thirty_thousand_records_are_saved_loaded_and_removed() {
    let (_sandbox, zookeeper) = start();
    let store = Store::zookeeper(&zookeeper.url(), PATIENT);
    let records: Vec<_> = (0..30_000).map(|n| record(&format!("{n:0100}"), n.to_string())).collect();
    let (term, _) = store.lead("a").await;
    soon(term.commit(records.iter().cloned().map(Change::Save).collect())).await.unwrap();
    term.resign().await;

    let (term, loaded) = store.lead("b").await;
    assert!(loaded == records);
    soon(term.commit(records.iter().map(|record| remove(&record.name)).collect())).await.unwrap();
    term.resign().await;
    assert_eq!(store.lead("c").await.1, []);
}

#[tokio::test]
async fn a_record_that_the_server_will_never_take_is_an_error() {
    let sandbox = Sandbox::new();
    let zookeeper = ZooKeeper::start_with(&sandbox, &["-Djute.maxbuffer=65536"]);
    let (term, _) = Store::zookeeper(&zookeeper.url(), "5s").lead("a").await;
    assert_says(soon(term.commit(vec![save("large", vec![0; 100_000])])).await, &["jute.maxbuffer"]);
    soon(term.commit(vec![save("small", "")])).await.unwrap();
}
