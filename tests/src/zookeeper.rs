//! A real ZooKeeper server.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::ops::Range;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use crate::{Process, Sandbox, Signal, is_running, wait_for, workspace_root};

/// Below those that the kernel hands out, so that nothing takes the port of a server that is down.
const PORTS: Range<u16> = 20000..32000;

/// One server on loopback, which grants any session time-out from 0.2 to 60 seconds. Dropping it kills it.
pub struct ZooKeeper {
    port: u16,
    options: Vec<String>,
    server: Option<Process>,
}

impl ZooKeeper {
    /// Installs ZooKeeper if need be, and returns when it serves.
    pub fn start(sandbox: &Sandbox) -> Self {
        Self::start_with(sandbox, &[])
    }

    /// The same, with options for the JVM such as `-Djute.maxbuffer=65536`.
    pub fn start_with(sandbox: &Sandbox, options: &[&str]) -> Self {
        // Not in the sandbox, whose deadline is too short for a first download.
        let installed = Command::new(script()).arg("install").output().unwrap();
        assert!(
            installed.status.success(),
            "zookeeper.sh install: {}",
            String::from_utf8_lossy(&installed.stderr)
        );
        wait_for("ZooKeeper finds a free port", || {
            let port = fastrand::u16(PORTS);
            drop(TcpListener::bind((Ipv4Addr::LOCALHOST, port)).ok()?);
            let mut zookeeper =
                Self { port, options: options.iter().map(|&o| o.to_owned()).collect(), server: None };
            zookeeper.launch(sandbox).then_some(zookeeper)
        })
    }

    /// For `spark.deploy.zookeeper.url`.
    pub fn url(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    pub fn kill(&mut self) {
        self.server = None;
    }

    /// Kills it if it runs, and starts it on the same port and data. Sessions get a whole time-out to return.
    pub fn restart(&mut self, sandbox: &Sandbox) {
        self.kill();
        assert!(self.launch(sandbox), "something has taken ZooKeeper's port");
    }

    /// Leaves its connections open and unanswered.
    pub fn freeze(&self) {
        self.server.as_ref().unwrap().signal(Signal::STOP);
    }

    pub fn thaw(&self) {
        self.server.as_ref().unwrap().signal(Signal::CONT);
    }

    /// False if the port is taken.
    fn launch(&mut self, sandbox: &Sandbox) -> bool {
        let (dir, port) = (format!("zookeeper-{}", self.port), self.port.to_string());
        let server =
            sandbox.spawn(sandbox.command(script()).args(["serve", &dir, &port]).args(&self.options));
        let serves = wait_for("ZooKeeper serves", || {
            let (was_running, log) = (is_running(server.pid()), server.stderr());
            if log.contains("BindException") {
                return Some(false);
            }
            assert!(was_running, "ZooKeeper did not start");
            // The snapshot comes after binding, so whatever answers then is this server.
            (log.contains("Snapshotting") && self.status()?.contains("Mode: standalone")).then_some(true)
        });
        self.server = Some(server);
        serves
    }

    fn status(&self) -> Option<String> {
        let (mut stream, mut status) = (TcpStream::connect(self.url()).ok()?, String::new());
        stream.set_read_timeout(Some(Duration::from_secs(1))).ok()?;
        stream.write_all(b"srvr").ok()?;
        stream.read_to_string(&mut status).ok()?;
        Some(status)
    }
}

fn script() -> PathBuf {
    workspace_root().join("tests/servers/zookeeper.sh")
}
