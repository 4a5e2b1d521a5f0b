//! What holds for both stores, and the settings that choose one.

use firesteel_recovery::MAX_RECORD_BYTES;
use firesteel_tests::{Signal, ZooKeeper};
use tokio::task::JoinSet;

use crate::*;

macro_rules! in_both_stores {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use super::*;

            #[tokio::test]
            async fn filesystem() {
                let sandbox = Sandbox::new();
                $test(Store::directory(&sandbox)).await;
            }

            #[tokio::test]
            async fn zookeeper() {
                let sandbox = Sandbox::new();
                let zookeeper = ZooKeeper::start(&sandbox);
                $test(Store::zookeeper(&zookeeper.url(), PATIENT)).await;
            }
        }
    )*};
}

in_both_stores! {
    one_of_several_leads_at_a_time,
    a_standby_that_has_left_is_passed_over,
    records_outlive_their_term,
    a_commit_past_the_limits_changes_nothing,
}

async fn one_of_several_leads_at_a_time(store: Store) {
    let (mut campaigns, mut rivals) = (JoinSet::new(), Vec::new());
    for host in ["a", "b", "c", "d"] {
        let mut election = store.election(host);
        rivals.push((host, election.rival()));
        campaigns.spawn(async move { (host, win(&mut election).await, election) });
    }
    let (mut epoch, mut led) = (0, Vec::new());
    while let Some(won) = campaigns.join_next().await {
        let (leader, (term, records), election) = won.unwrap();
        assert!(term.epoch() > epoch && election.rival().borrow().is_none());
        assert_eq!(records, led);
        rivals.retain(|(host, _)| *host != leader);
        for (_, rival) in &mut rivals {
            soon(rival.wait_for(|rival| *rival == Some(Address::new(leader, 7077)))).await.unwrap();
        }
        term.commit(vec![save(leader, "led")]).await.unwrap();
        assert!(term.is_held() && campaigns.try_join_next().is_none());
        epoch = term.epoch();
        led.push(record(leader, "led"));
        led.sort_by_key(|record| record.name.clone());
        term.resign().await;
    }
    assert_eq!(led.len(), 4);
}

async fn a_standby_that_has_left_is_passed_over(store: Store) {
    let [mut first, mut withdrawn, mut dropped, mut last] =
        ["a", "b", "c", "d"].map(|host| store.election(host));
    let (term, _) = win(&mut first).await;
    for standby in [&mut withdrawn, &mut dropped, &mut last] {
        stand_by(standby, "a").await;
    }
    withdrawn.withdraw().await;
    drop((dropped, term));
    let (second, _) = win(&mut last).await;

    stand_by(&mut first, "d").await;
    let epoch = second.epoch();
    second.resign().await;
    assert!(win(&mut first).await.0.epoch() > epoch);
}

async fn records_outlive_their_term(store: Store) {
    let (term, records) = store.lead("a").await;
    assert_eq!(records, []);
    let large: Vec<_> = (0..5).map(|n| record(&format!("large{n}"), vec![n; MAX_RECORD_BYTES])).collect();
    term.commit(large.iter().cloned().map(Change::Save).collect()).await.unwrap();
    term.commit(vec![save("changed", "1"), save("empty", ""), save("gone", "1"), remove("absent")])
        .await
        .unwrap();
    term.commit(vec![remove("changed"), save("changed", "2"), save("gone", "2"), remove("gone")])
        .await
        .unwrap();
    term.commit(vec![remove("gone")]).await.unwrap();
    term.commit(Vec::new()).await.unwrap();
    // A commit that is abandoned after one poll must not overtake the next.
    for _ in 0..20 {
        tokio::select! {
            biased;
            _ = term.commit(vec![save("ordered", vec![0; 100_000])]) => {}
            () = async {} => {}
        }
        term.commit(vec![save("ordered", "last")]).await.unwrap();
    }
    term.resign().await;

    let small = vec![record("changed", "2"), record("empty", "")];
    assert_eq!(store.lead("b").await.1, [small, large, vec![record("ordered", "last")]].concat());
}

async fn a_commit_past_the_limits_changes_nothing(store: Store) {
    let (term, _) = store.lead("a").await;
    for name in ["", ".", "..", "../lock", "a/b", "a.tmp", "a b", "é", "a\0", &"n".repeat(101)] {
        for change in [save(name, ""), remove(name)] {
            assert_says(term.commit(vec![save("fine", ""), change]).await, &["cannot name a record", "100"]);
        }
    }
    let too_large = vec![save("fine", ""), save("large", vec![0; MAX_RECORD_BYTES + 1])];
    assert_says(term.commit(too_large).await, &["large", "512 KiB"]);
    term.commit(vec![save(&"n".repeat(100), "")]).await.unwrap();
    term.resign().await;
    assert_eq!(store.lead("b").await.1, [record(&"n".repeat(100), "")]);
}

/// Kills a writer that has a standby, and checks what that finds.
pub(crate) async fn kill_writer(sandbox: &Sandbox, store: &Store) {
    let mut writer = store.spawn_writer(sandbox);
    let epoch: u64 = writer.wait_for_line("leading ").parse().unwrap();
    let mut standby = store.election("standby");
    stand_by(&mut standby, "writer").await;
    // The writer never pauses, so polling for this ends at any point of a later commit.
    let round = format!("committed {}\n", fastrand::u32(1..6));
    until(async || writer.stdout().contains(&round)).await;
    writer.signal(Signal::KILL);
    let committed = writer.wait().stdout.matches("committed").count() as u64;

    let (term, records) = win(&mut standby).await;
    assert!(term.epoch() > epoch);
    assert_eq!(records.len(), 4);
    for Record { name, data } in records {
        let is_round = |round: u64| data == round.to_le_bytes().repeat(8192);
        assert!(
            is_round(committed) || is_round(committed + 1),
            "{name} is torn or stale after round {committed}"
        );
    }
    term.resign().await;
}

#[tokio::test]
async fn with_no_store_every_master_leads_at_once_and_nothing_is_kept() {
    let store = Store(Vec::new());
    let (first, _) = store.lead("a").await;
    first.commit(vec![save("a", "1")]).await.unwrap();
    let (second, records) = store.lead("b").await;
    assert_eq!((second.epoch(), records), (0, vec![]));
    assert!(first.is_held() && second.is_held());
}

#[test]
fn a_missing_or_malformed_setting_is_named() {
    let refused = |store: Store, phrases| assert_says(store.try_election("a", None), phrases);
    refused(Store::mode("FILESYSTEM"), &["spark.deploy.recoveryDirectory is not set"]);
    refused(Store::mode("ZOOKEEPER"), &["spark.deploy.zookeeper.url is not set", "HOST:PORT"]);
    refused(Store::zookeeper("zk://a:1", HASTY), &["spark.deploy.zookeeper.url is `zk://a:1`", "HOST:PORT"]);
    for dir in ["spark", "/a//b", "/a/../b"] {
        let store = Store::zookeeper("127.0.0.1:1", HASTY).with("spark.deploy.zookeeper.dir", dir);
        refused(store, &["spark.deploy.zookeeper.dir", "such as /spark"]);
    }
}
