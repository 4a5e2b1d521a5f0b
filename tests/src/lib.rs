//! A harness for tests that start real Firesteel processes.
//!
//! A [`Sandbox`] is a temporary directory whose processes end with it. A [`Cluster`] is a master and
//! workers in one. When a test fails, both print the logs of everything that they ran.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used, reason = "a harness fails by panicking")]

mod binaries;
mod browser;
mod cluster;
mod gate;
mod http;
mod jobs;
mod kafka;
mod master;
pub mod namespaces;
mod process;
mod proxy;
mod puppet;
mod sandbox;
mod skip;
pub mod tpch;
mod wait;
mod zookeeper;

pub use binaries::{binary, library, workspace_root};
pub use browser::Browser;
pub use cluster::{Cluster, ClusterBuilder, Worker};
pub use gate::GatedJob;
pub use http::{Reply, get, get_json, request};
pub use jobs::{Turnstile, assert_fails, executor_pids, sorted, wait_for_executors};
pub use kafka::Brokers;
pub use master::Master;
pub use process::{Outcome, Process, children_of, is_running, send_signal};
pub use proxy::Proxy;
pub use puppet::Puppet;
pub use rustix::process::Signal;
pub use sandbox::{Sandbox, files_under};
pub use skip::announce_skip;
pub use wait::{wait_for, wait_until};
pub use zookeeper::ZooKeeper;
