//! The election among masters and their records, in real directories and a real ZooKeeper.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used, reason = "a test fails by panicking")]

mod access;
mod everywhere;
mod filesystem;
mod outages;

use std::time::Duration;

use firesteel_conf::Conf;
use firesteel_recovery::{Change, Election, Record, RecoveryError, Term};
use firesteel_rpc::{Address, Credential};
use firesteel_tests::{Process, Sandbox};

/// A session time-out that no test outlasts, and one for tests that wait for it.
const PATIENT: &str = "60s";
const HASTY: &str = "3s";

/// The settings that choose a store.
#[derive(Clone)]
struct Store(Vec<(&'static str, String)>);

impl Store {
    fn mode(mode: &str) -> Self {
        Self(Vec::new()).with("spark.deploy.recoveryMode", mode)
    }

    /// `recovery` in the sandbox.
    fn directory(sandbox: &Sandbox) -> Self {
        Self::mode("FILESYSTEM").with("spark.deploy.recoveryDirectory", sandbox.path("recovery").display())
    }

    fn zookeeper(url: &str, session_timeout: &str) -> Self {
        Self::mode("ZOOKEEPER")
            .with("spark.deploy.zookeeper.url", url)
            .with("firesteel.zookeeper.sessionTimeout", session_timeout)
    }

    fn with(mut self, key: &'static str, value: impl ToString) -> Self {
        self.0.push((key, value.to_string()));
        self
    }

    fn try_election(&self, host: &str, credential: Option<&Credential>) -> Result<Election, RecoveryError> {
        let conf =
            Conf::from_entries(self.0.iter().map(|(key, value)| (key.to_string(), value.clone()))).unwrap();
        Election::new(&conf, Address::new(host, 7077), credential.cloned())
    }

    fn election(&self, host: &str) -> Election {
        self.try_election(host, None).unwrap()
    }

    async fn lead(&self, host: &str) -> (Term, Vec<Record>) {
        win(&mut self.election(host)).await
    }

    /// A master in a process of its own, whose host is `writer`.
    fn spawn_writer(&self, sandbox: &Sandbox) -> Process {
        let settings = self.0.iter().map(|(key, value)| format!("{key}={value}"));
        sandbox.spawn(sandbox.command(env!("CARGO_BIN_EXE_record-writer")).args(settings))
    }
}

/// Fails the test instead of hanging. It is shorter than `PATIENT`, so no expiry can stand in for a resignation.
async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(50), future).await.expect("timed out")
}

async fn until(mut condition: impl AsyncFnMut() -> bool) {
    let mut polls = tokio::time::interval(Duration::from_millis(10));
    soon(async {
        while !condition().await {
            polls.tick().await;
        }
    })
    .await;
}

async fn win(election: &mut Election) -> (Term, Vec<Record>) {
    soon(election.win()).await.unwrap()
}

/// Stands until `leader` is known to lead, and then cancels the call.
async fn stand_by(election: &mut Election, leader: &str) {
    let mut rival = election.rival();
    tokio::select! {
        won = election.win() => panic!("{leader} should lead, but the standby got {won:?}"),
        _ = soon(rival.wait_for(|rival| *rival == Some(Address::new(leader, 7077)))) => {}
    }
}

fn record(name: &str, data: impl Into<Vec<u8>>) -> Record {
    Record { name: name.to_owned(), data: data.into() }
}

fn save(name: &str, data: impl Into<Vec<u8>>) -> Change {
    Change::Save(record(name, data))
}

fn remove(name: &str) -> Change {
    Change::Remove(name.to_owned())
}

#[track_caller]
fn assert_says<T>(result: Result<T, RecoveryError>, phrases: &[&str]) {
    let error = result.err().expect("it should have been refused").to_string();
    assert!(phrases.iter().all(|phrase| error.contains(phrase)), "expected {phrases:?} in: {error}");
}

/// A client with no credential.
async fn connect(url: &str) -> zookeeper_client::Client {
    let connector = zookeeper_client::Client::connector().with_session_timeout(Duration::from_secs(60));
    connector.connect(url).await.unwrap()
}
