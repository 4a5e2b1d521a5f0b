//! A master and three workers, each worker on a host of its own where the machine allows it.

use std::ops::Deref;
use std::path::PathBuf;
use std::process::Command;

use firesteel_tests::namespaces::{self, address, is_isolated, succeeds};
use firesteel_tests::{Process, Sandbox, binary};

pub(crate) const WORKERS: usize = 3;
const DISK: &str = "size=64m";

pub(crate) struct Hosts {
    workers: Vec<Process>,
    /// Decommissioned, and perhaps still at work.
    leaving: Vec<Process>,
    _master: Process,
    url: String,
    sandbox: Sandbox,
}

impl Hosts {
    pub(crate) fn start() -> Self {
        namespaces::enter();
        let sandbox = Sandbox::new();
        sandbox.write(
            "conf/spark-defaults.conf",
            "spark.worker.timeout 2s\nspark.network.timeout 4s\nspark.deploy.maxExecutorRetries -1\n",
        );
        if is_isolated() {
            namespaces::build_network(WORKERS);
        }
        let master = sandbox.spawn(sandbox.command(binary("firesteel-master")).args([
            "--create-credential-if-needed",
            "--host",
            &address(None),
            "--port",
            "0",
            "--webui-port",
            "0",
        ]));
        let url = master.wait_for_line("master ready: ").split(' ').next().unwrap().to_owned();
        let mut hosts = Self { workers: Vec::new(), leaving: Vec::new(), _master: master, url, sandbox };
        for host in 0..WORKERS {
            std::fs::create_dir_all(hosts.disk(host)).unwrap();
            if is_isolated() {
                assert!(succeeds(
                    Command::new("mount").args(["-t", "tmpfs", "-o", DISK, "tmpfs"]).arg(hosts.disk(host))
                ));
            }
            let worker = hosts.spawn_worker(host);
            hosts.workers.push(worker);
        }
        hosts
    }

    pub(crate) fn is_isolated(&self) -> bool {
        is_isolated()
    }

    /// It exists only if the hosts are isolated, and so need it.
    pub(crate) fn credential(&self) -> Option<PathBuf> {
        Some(self.sandbox.path("conf/credential.pem")).filter(|path| path.exists())
    }

    pub(crate) fn url(&self) -> &str {
        &self.url
    }

    /// Holds the host's shuffle, spill and cache files.
    pub(crate) fn disk(&self, host: usize) -> PathBuf {
        self.path(format!("disk-{host}"))
    }

    pub(crate) fn worker(&self, host: usize) -> &Process {
        &self.workers[host]
    }

    /// Starts another worker on the host, and leaves the present one to end as it will.
    pub(crate) fn replace_worker(&mut self, host: usize) {
        let new = self.spawn_worker(host);
        self.leaving.push(std::mem::replace(&mut self.workers[host], new));
    }

    fn spawn_worker(&self, host: usize) -> Process {
        let mut command = match is_isolated() {
            true => self.command("nsenter"),
            false => self.command("env"),
        };
        command.args(is_isolated().then(|| namespaces::network_of(host))).arg(binary("firesteel-worker"));
        command.args([
            "--host",
            &address(Some(host)),
            "--webui-port",
            "0",
            "--cores",
            "1",
            "--memory",
            "1g",
            &self.url,
        ]);
        self.spawn(command.env("SPARK_LOCAL_DIRS", self.disk(host)))
    }
}

impl Deref for Hosts {
    type Target = Sandbox;

    fn deref(&self) -> &Sandbox {
        &self.sandbox
    }
}

impl Drop for Hosts {
    fn drop(&mut self) {
        for host in (0..WORKERS).filter(|_| is_isolated()) {
            succeeds(Command::new("umount").arg("--lazy").arg(self.disk(host)));
        }
    }
}

/// Drops every packet to and from the host, or stops doing so.
pub(crate) fn cut_off(host: usize, is_cut: bool) {
    let chain = |hook: &str| format!("chain {hook} {{ type filter hook {hook} priority 0; policy drop; }}");
    let rules = match is_cut {
        true => format!("table inet cut {{ {}; {}; }}", chain("input"), chain("output")),
        false => "flush ruleset".to_owned(),
    };
    assert!(succeeds(Command::new("nsenter").arg(namespaces::network_of(host)).args(["nft", &rules])));
}
