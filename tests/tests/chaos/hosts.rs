//! A master and three workers, each worker on a host of its own where the machine allows it.
//!
//! The whole test then runs inside new network and mount namespaces, so its bridge, its hosts and their small disks
//! touch nothing outside and vanish with it.

use std::ops::Deref;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use firesteel_tests::{Process, Sandbox, binary};

pub(crate) const WORKERS: usize = 3;
/// Set once the test has moved into its namespaces.
const ISOLATED: &str = "CHAOS_ISOLATED";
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
        move_into_namespaces();
        let sandbox = Sandbox::new();
        sandbox.write(
            "conf/spark-defaults.conf",
            "spark.worker.timeout 2s\nspark.network.timeout 4s\nspark.deploy.maxExecutorRetries -1\n",
        );
        if is_isolated() {
            build_network();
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
        command
            .args(is_isolated().then(|| format!("--net=/run/netns/host{host}")))
            .arg(binary("firesteel-worker"));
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
    assert!(succeeds(
        Command::new("nsenter").arg(format!("--net=/run/netns/host{host}")).args(["nft", &rules])
    ));
}

fn is_isolated() -> bool {
    std::env::var_os(ISOLATED).is_some()
}

/// Of a worker's host, or of the master's and the driver's.
fn address(host: Option<usize>) -> String {
    format!("{}.{}", if is_isolated() { "10.77.0" } else { "127.0.0" }, host.map_or(1, |host| 10 + host))
}

fn succeeds(command: &mut Command) -> bool {
    command.stdin(Stdio::null()).stdout(Stdio::null()).status().is_ok_and(|status| status.success())
}

/// Runs this test again inside new namespaces, and returns only if it is there already or cannot go.
fn move_into_namespaces() {
    if is_isolated() {
        return;
    }
    // Built now, while cargo still has a network.
    binary("firesteel-master");
    let is_root = rustix::process::geteuid().is_root();
    let has_tools = || ["ip", "nft"].iter().all(|tool| succeeds(Command::new(tool).arg("-V")));
    if is_root && !has_tools() {
        succeeds(
            Command::new("sh").args(["-c", "apt-get update -qq && apt-get install -qq -y iproute2 nftables"]),
        );
    }
    let unshare = || {
        let mut command = Command::new("unshare");
        command.args(["--net", "--mount"]).args((!is_root).then_some("--map-root-user"));
        command
    };
    if has_tools()
        && succeeds(unshare().args(["sh", "-c", "ip link add probe type bridge && nft add table inet probe"]))
    {
        panic!(
            "cannot run unshare: {}",
            unshare().arg(std::env::current_exe().unwrap()).env(ISOLATED, "1").exec()
        );
    }
}

fn build_network() {
    let mut script = format!(
        "mount -t tmpfs tmpfs /run; ip link set lo up; ip link add switch type bridge; ip addr add {}/24 dev switch; ip link set switch up",
        address(None)
    );
    for host in 0..WORKERS {
        let (name, address) = (format!("host{host}"), address(Some(host)));
        script += &format!(
            "; ip netns add {name}; ip link add {name} type veth peer name eth0 netns {name}; ip link set {name} master switch up; \
             nsenter --net=/run/netns/{name} sh -ec 'ip addr add {address}/24 dev eth0; ip link set eth0 up; ip link set lo up'"
        );
    }
    assert!(succeeds(Command::new("sh").args(["-ec", &script])), "cannot build the network");
}
