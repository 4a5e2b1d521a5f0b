//! Who may touch which nodes in ZooKeeper.

use firesteel_tests::{Proxy, ZooKeeper};
use zookeeper_client::{Acls, Client, CreateMode, CreateOptions, Error};

use crate::*;

const OPEN: CreateOptions = CreateMode::Persistent.with_acls(Acls::anyone_all());
const ADVICE: [&str; 2] = ["copy the credential from the other master", "new spark.deploy.zookeeper.dir"];

fn start() -> (Sandbox, ZooKeeper, [Credential; 2]) {
    let sandbox = Sandbox::new();
    let zookeeper = ZooKeeper::start(&sandbox);
    let credentials = ["ours", "other"].map(|name| Credential::create(&sandbox.path(name)).unwrap());
    (sandbox, zookeeper, credentials)
}

async fn assert_closed(stranger: &Client, records: &[&str]) {
    let records = records.iter().map(|name| format!("/records/{name}"));
    for node in ["", "/election", "/records"].map(String::from).into_iter().chain(records) {
        let path = format!("/spark/firesteel{node}");
        assert_eq!(stranger.get_data(&path).await, Err(Error::NoAuth), "{path}");
        assert_eq!(stranger.set_data(&path, b"", None).await, Err(Error::NoAuth), "{path}");
        assert_eq!(stranger.create(&format!("{path}/new"), b"", &OPEN).await, Err(Error::NoAuth), "{path}");
    }
}

#[tokio::test]
async fn only_holders_of_the_credential_are_let_in() {
    let (_sandbox, zookeeper, [ours, other]) = start();
    let proxy = Proxy::to(&zookeeper.url());
    let store = Store::zookeeper(&proxy.address(), PATIENT);
    let (term, _) = win(&mut store.try_election("a", Some(&ours)).unwrap()).await;
    // A new connection has to authenticate again.
    proxy.reset();
    soon(term.commit(vec![save("driver", "secret")])).await.unwrap();
    assert_closed(&connect(&zookeeper.url()).await, &["driver"]).await;
    for credential in [None, Some(&other)] {
        assert_says(soon(store.try_election("b", credential).unwrap().win()).await, &ADVICE);
    }

    let elsewhere = store.clone().with("spark.deploy.zookeeper.dir", "/spark/new/");
    assert_eq!(win(&mut elsewhere.try_election("b", Some(&other)).unwrap()).await.1, []);
    let mut standby = store.try_election("c", Some(&ours)).unwrap();
    stand_by(&mut standby, "a").await;
    term.resign().await;
    assert_eq!(win(&mut standby).await.1, [record("driver", "secret")]);
}

#[tokio::test]
async fn the_first_leader_with_a_credential_closes_what_was_open() {
    let (_sandbox, zookeeper, [ours, _]) = start();
    let patient = Store::zookeeper(&zookeeper.url(), PATIENT);
    let (open, _) = patient.lead("a").await;
    open.commit(vec![save("old", "1")]).await.unwrap();

    // It neither joins nor locks out a living leader that has none.
    let hasty = Store::zookeeper(&zookeeper.url(), "2s");
    assert_says(soon(hasty.try_election("b", Some(&ours)).unwrap().win()).await, &ADVICE);
    open.commit(vec![save("old", "2")]).await.unwrap();

    let stranger = connect(&zookeeper.url()).await;
    let queue_is = async |length| {
        until(async || stranger.list_children("/spark/firesteel/election").await.unwrap().len() == length)
            .await;
    };
    queue_is(1).await;
    let mut secured = patient.try_election("b", Some(&ours)).unwrap();
    let mut left_behind = hasty.election("c");
    let ((term, records), refused) = tokio::join!(win(&mut secured), async {
        queue_is(2).await;
        stand_by(&mut left_behind, "a").await;
        open.resign().await;
        soon(left_behind.win()).await
    });
    assert_says(refused, &ADVICE);
    assert_eq!(records, [record("old", "2")]);
    term.commit(vec![save("old", "3")]).await.unwrap();
    assert_closed(&stranger, &["old"]).await;
}

#[tokio::test]
async fn other_nodes_and_newer_layouts_are_left_alone() {
    let (_sandbox, zookeeper, [ours, _]) = start();
    let client = connect(&zookeeper.url()).await;
    let store = Store::zookeeper(&zookeeper.url(), PATIENT);
    let nodes = ["/spark/master_status/app_1", "/spark/leader_election", "/newer/firesteel"];
    for path in nodes {
        client.mkdir(path, &OPEN).await.unwrap();
    }
    client.set_data("/newer/firesteel", b"2", None).await.unwrap();
    let snapshot = async || {
        let mut stats = Vec::new();
        for path in nodes {
            stats.push(client.get_data(path).await.unwrap());
        }
        stats
    };
    let before = snapshot().await;

    let (term, records) = win(&mut store.try_election("a", Some(&ours)).unwrap()).await;
    assert_eq!(records, []);
    term.commit(vec![remove("app_1")]).await.unwrap();
    let newer = store.with("spark.deploy.zookeeper.dir", "/newer");
    let refused = soon(newer.try_election("a", Some(&ours)).unwrap().win()).await;
    assert_says(refused, &["layout 2, from a newer Firesteel", "spark.deploy.zookeeper.dir"]);
    assert_eq!(snapshot().await, before);
}

#[tokio::test]
async fn the_nodes_go_where_the_settings_say_unless_an_acl_forbids_it() {
    let (_sandbox, zookeeper, _) = start();
    let client = connect(&zookeeper.url()).await;
    for (chroot, dir, root) in [("", "/", ""), ("/apps/x", "/spark", "/apps/x/spark")] {
        let store =
            Store::zookeeper(&(zookeeper.url() + chroot), PATIENT).with("spark.deploy.zookeeper.dir", dir);
        store.lead("a").await.0.commit(vec![save("a", "data")]).await.unwrap();
        assert_eq!(client.get_data(&format!("{root}/firesteel")).await.unwrap().0, b"1");
        assert_eq!(client.get_data(&format!("{root}/firesteel/records/a")).await.unwrap().0, b"data");
    }

    client.create("/spark", b"", &CreateMode::Persistent.with_acls(Acls::anyone_read())).await.unwrap();
    let refused = soon(Store::zookeeper(&zookeeper.url(), PATIENT).election("a").win()).await;
    assert_says(refused, &["not authorized", "spark.deploy.zookeeper.dir", "ACLs"]);
}
