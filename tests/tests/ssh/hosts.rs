//! Three hosts that run a real sshd. Each has its own network, name, processes and installation directory.

use std::fs;
use std::net::TcpStream;
use std::ops::Deref;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::Command;

use firesteel_tests::namespaces::{self, address, succeeds};
use firesteel_tests::{Process, Sandbox, binary, children_of, wait_until, workspace_root};

pub(crate) const HOSTS: usize = 3;
/// The path of the installation on every host, and the master's own directory.
pub(crate) const HOME: &str = "firesteel";

const SSHD: &str = "/usr/sbin/sshd";
const OWN_NAMESPACES: [&str; 6] = ["unshare", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"];

/// The account exists on the hosts alone, so no login script or key of this machine has a part in the test.
const BOOT: &str = r#"
    name=$1 home=$2 sshd=$3
    echo "$name" >/proc/sys/kernel/hostname 2>/dev/null || hostname "$name"
    mount --bind "$name" "$home"
    mount --bind passwd /etc/passwd
    mkdir -p /run/sshd
    exec "$sshd" -D -e -f "$PWD/$name.sshd"
"#;

/// Leaves the scripts' own options as they are, and records what they put in reach of other users.
const SSH: &str = r#"#!/bin/sh
    { echo "$@"; env; } >>ssh/calls
    exec /usr/bin/ssh -F ssh/config "$@"
"#;

pub(crate) struct Hosts {
    servers: Vec<Process>,
    sandbox: Sandbox,
}

/// Runs this test again inside namespaces. Returns the reason if this machine does not allow the hosts.
pub(crate) fn enter() -> Result<(), &'static str> {
    if !rustix::process::geteuid().is_root() {
        return Err("sshd needs root to let anyone in");
    }
    let has_ssh = || [SSHD, "/usr/bin/ssh"].iter().all(|program| fs::exists(program).unwrap());
    if !has_ssh() {
        namespaces::install_packages("openssh-server openssh-client");
        assert!(has_ssh(), "this test needs OpenSSH's server and client: install them");
    }
    namespaces::enter();
    match namespaces::is_isolated() && succeeds(Command::new("env").args(OWN_NAMESPACES).arg("true")) {
        true => Ok(()),
        false => Err("it needs network, mount, UTS and PID namespaces, `ip` and `nft`"),
    }
}

impl Hosts {
    /// `conf_dirs` are what each host's login gives as `SPARK_CONF_DIR`, inside its installation.
    pub(crate) fn start(conf_dirs: [Option<&str>; HOSTS]) -> Self {
        namespaces::build_network(HOSTS);
        let mut hosts = Self { servers: Vec::new(), sandbox: Sandbox::new() };
        hosts.install(HOME);
        hosts.write("ssh/script", SSH);
        hosts.run(hosts.command("install").args(["-D", "ssh/script", "ssh/bin/ssh"])).succeeded();
        for key in ["ssh/user", "ssh/host"] {
            hosts
                .run(hosts.command("ssh-keygen").args(["-q", "-t", "ed25519", "-N", "", "-f", key]))
                .succeeded();
        }
        let ssh = hosts.path("ssh").display().to_string();
        let client =
            "User firesteel\nIdentityFile ssh/user\nIdentityAgent none\nUserKnownHostsFile ssh/known\n";
        // A terminal would echo the credential.
        hosts.write("ssh/config", format!("{client}RequestTTY force\n"));
        let accounts = fs::read_to_string("/etc/passwd").unwrap();
        hosts.write("passwd", format!("firesteel:*:0:0::{ssh}:/bin/sh\n{accounts}"));

        for (host, conf_dir) in conf_dirs.into_iter().enumerate() {
            let name = format!("host{host}");
            hosts.install(&name);
            let mut server = format!(
                "ListenAddress {}\nHostKey \"{ssh}/host\"\nAuthorizedKeysFile \"{ssh}/user.pub\"\nStrictModes no\n\
                 PidFile none\nPasswordAuthentication no\n",
                address(Some(host))
            );
            if let Some(dir) = conf_dir {
                server += &format!("SetEnv \"SPARK_CONF_DIR={}\"\n", hosts.path(HOME).join(dir).display());
            }
            hosts.write(format!("{name}.sshd"), server);
            let mut boot = hosts.command("nsenter");
            boot.arg(namespaces::network_of(host)).args(OWN_NAMESPACES);
            hosts.servers.push(hosts.spawn(boot.args(["sh", "-ec", BOOT, "boot", &name, HOME, SSHD])));
            wait_until("sshd listens", || TcpStream::connect((address(Some(host)), 22)).is_ok());
        }
        hosts
    }

    fn install(&self, name: &str) {
        fs::create_dir_all(self.path(name).join("conf")).unwrap();
        self.run(self.command("cp").arg("-R").arg(workspace_root().join("sbin")).arg(name)).succeeded();
        symlink(binary("firesteel-master").parent().unwrap(), self.path(name).join("bin")).unwrap();
    }

    /// A path in a host's installation, as seen from outside.
    pub(crate) fn on(&self, host: usize, relative: &str) -> PathBuf {
        self.path(format!("host{host}/{relative}"))
    }

    /// A script on the master's host.
    pub(crate) fn sbin(&self, name: &str) -> Command {
        let mut command = self.command(self.path(HOME).join("sbin").join(name));
        let path = format!("{}:{}", self.path("ssh/bin").display(), std::env::var("PATH").unwrap());
        command.env("PATH", path).env_remove("SPARK_HOME").env_remove("SPARK_LOCAL_IP");
        command
    }

    /// Every process on a host.
    pub(crate) fn processes(&self, host: usize) -> Vec<u32> {
        let (mut found, mut pending) = (Vec::new(), vec![self.servers[host].pid()]);
        while let Some(pid) = pending.pop() {
            found.push(pid);
            pending.extend(children_of(pid));
        }
        found
    }
}

impl Deref for Hosts {
    type Target = Sandbox;

    fn deref(&self) -> &Sandbox {
        &self.sandbox
    }
}
