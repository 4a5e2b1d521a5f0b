//! Several hosts on one machine.
//!
//! The whole test runs inside new network and mount namespaces, so its bridge, its hosts and their mounts touch
//! nothing outside and vanish with it.

use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use crate::binary;

/// Set once the test has moved into its namespaces.
const ISOLATED: &str = "TEST_ISOLATED";

/// Whether [`enter`] has succeeded.
pub fn is_isolated() -> bool {
    std::env::var_os(ISOLATED).is_some()
}

/// Of a worker's host, or of the master's and the driver's.
pub fn address(host: Option<usize>) -> String {
    format!("{}.{}", if is_isolated() { "10.77.0" } else { "127.0.0" }, host.map_or(1, |host| 10 + host))
}

pub fn succeeds(command: &mut Command) -> bool {
    command.stdin(Stdio::null()).stdout(Stdio::null()).status().is_ok_and(|status| status.success())
}

/// Runs this test again inside new namespaces, and returns only if it is there already or cannot go.
pub fn enter() {
    if is_isolated() {
        return;
    }
    // Built now, while cargo still has a network.
    binary("firesteel-master");
    let is_root = rustix::process::geteuid().is_root();
    let has_tools = || ["ip", "nft"].iter().all(|tool| succeeds(Command::new(tool).arg("-V")));
    if !has_tools() {
        install_packages("iproute2 nftables");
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
            unshare()
                .arg(std::env::current_exe().unwrap())
                .args(std::env::args_os().skip(1))
                .env(ISOLATED, "1")
                .exec()
        );
    }
}

/// Joins this process and the hosts by a bridge.
pub fn build_network(hosts: usize) {
    let mut script = format!(
        "mount -t tmpfs tmpfs /run; ip link set lo up; ip link add switch type bridge; ip addr add {}/24 dev switch; ip link set switch up",
        address(None)
    );
    for host in 0..hosts {
        let (name, address) = (format!("host{host}"), address(Some(host)));
        script += &format!(
            "; ip netns add {name}; ip link add {name} type veth peer name eth0 netns {name}; ip link set {name} master switch up; \
             nsenter --net=/run/netns/{name} sh -ec 'ip addr add {address}/24 dev eth0; ip link set eth0 up; ip link set lo up'"
        );
    }
    assert!(succeeds(Command::new("sh").args(["-ec", &script])), "cannot build the network");
}

/// The option that takes `nsenter` to a host.
pub fn network_of(host: usize) -> String {
    format!("--net=/run/netns/host{host}")
}

/// Installs Debian packages, if this user can. It needs the network, and so comes before [`enter`].
pub fn install_packages(packages: &str) {
    if rustix::process::geteuid().is_root() {
        let script =
            format!("apt-get update -qq && apt-get install -qq -y --no-install-recommends {packages}");
        succeeds(Command::new("sh").args(["-c", &script]).env("DEBIAN_FRONTEND", "noninteractive"));
    }
}
