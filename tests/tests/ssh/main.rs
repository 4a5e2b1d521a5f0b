//! `start-slaves.sh` and `stop-slaves.sh` over real ssh. This binary is also the job.
#![cfg(test)]

mod hosts;

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use firesteel::prelude::*;
use firesteel_tests::namespaces::address;
use firesteel_tests::{announce_skip, binary, files_under, get_json, is_running, sorted, wait_until};
use libtest_mimic::{Arguments, Trial};

use crate::hosts::{HOME, HOSTS, Hosts};

/// Where each host's own settings put the credential.
const PLACES: [&str; HOSTS] = ["conf/credential.pem", "secrets/by-variable.pem", "etc/by-key.pem"];
/// The second host runs two.
const WORKERS: usize = HOSTS + 1;
/// On the hosts' network, where nothing answers.
const DOWN: usize = 80;

fn main() -> ExitCode {
    firesteel::init();
    let arguments = Arguments::from_args();
    let mut trial = Trial::test("a_cluster_starts_shuffles_and_stops_over_ssh", || {
        a_cluster_starts_shuffles_and_stops_over_ssh();
        Ok(())
    });
    if !arguments.list
        && !arguments.is_filtered_out(&trial)
        && let Err(reason) = hosts::enter()
    {
        announce_skip(&format!("the test over ssh: {reason}"));
        trial = trial.with_ignored_flag(true);
    }
    libtest_mimic::run(&arguments, vec![trial]).exit_code()
}

fn a_cluster_starts_shuffles_and_stops_over_ssh() {
    let hosts = Hosts::start([None, None, Some("etc")]);
    let stale = configure(&hosts);
    let credential = hosts.path(HOME).join("conf/credential.pem");

    let master = hosts.run(&mut hosts.sbin("start-master.sh")).succeeded().stdout;
    assert!(
        master.contains(&format!("Created the cluster's credential: {}", credential.display())),
        "{master}"
    );
    let [url, status] = [("spark", "7077"), ("http", "8080/json")]
        .map(|(scheme, rest)| format!("{scheme}://{}:{rest}", address(None)));

    let down = address(Some(DOWN));
    let started = hosts.run(&mut hosts.sbin("start-slaves.sh"));
    let started =
        started.failed_saying(&[&format!("{down}: ssh: "), &format!("1 of 4 hosts: {down}")]).stdout;
    for (host, news) in ["Stored the", "Stored the", "Replaced a different"].into_iter().enumerate() {
        for line in [news, "Started worker"] {
            assert!(started.contains(&format!("{}: {line}", address(Some(host)))), "{started}");
        }
        let copy = hosts.on(host, PLACES[host]);
        assert_eq!((read(&copy), mode(&copy)), (read(&credential), 0o600));
        assert_eq!(hosts.on(host, PLACES[0]).exists(), host == 0);
    }
    let kept = hosts.on(2, "etc/by-key.pem.old-1");
    assert_eq!((read(&kept), mode(&kept)), (stale, 0o600));
    assert!(started.contains("by-key.pem.old-1"), "{started}");
    assert_eq!(get_json(&status)["aliveworkers"], WORKERS);

    let job = |credential: &Path| {
        Context::builder().master(&url).set("firesteel.credential.file", credential.display()).build()
    };
    assert!(job(&kept).is_err(), "the replaced credential still lets a job in");
    let sc = job(&credential).unwrap();
    shuffle_across_hosts(&sc);
    let processes: Vec<_> = (0..HOSTS).flat_map(|host| hosts.processes(host)).collect();
    assert_secret(&hosts, &read(&credential), &processes);
    let is_firesteel =
        |pid: &u32| fs::read_link(format!("/proc/{pid}/exe")).is_ok_and(|exe| !exe.starts_with("/usr"));
    let ours: Vec<_> = processes.into_iter().filter(is_firesteel).collect();
    assert_eq!(ours.len(), 2 * WORKERS, "each worker and its executor");

    let stopped = hosts.run(&mut hosts.sbin("stop-slaves.sh")).failed_saying(&["1 of 4 hosts"]).stdout;
    assert_eq!(stopped.matches(": Stopped worker").count(), WORKERS, "{stopped}");
    assert!(!ours.into_iter().any(is_running));
    wait_until("the master has no worker", || get_json(&status)["aliveworkers"] == 0);
    sc.stop();

    // `workers` goes before `slaves`.
    hosts.write(format!("{HOME}/conf/workers"), address(Some(2)));
    let again = hosts.run(&mut hosts.sbin("start-workers.sh")).succeeded().stdout;
    assert!(again.contains("by-key.pem already"), "{again}");
    hosts.run(&mut hosts.sbin("stop-all.sh")).succeeded();
}

/// Returns the credential that the last host has from some earlier cluster.
fn configure(hosts: &Hosts) -> String {
    let [first, second, third, down] = [0, 1, 2, DOWN].map(|host| address(Some(host)));
    let list = format!("# rack 1\r\n{first}\r\n\r\n{down} # broken\r\n  {second}\r\n{third}");
    hosts.write(format!("{HOME}/conf/slaves"), list);
    hosts.write(format!("{HOME}/conf/spark-env.sh"), format!("SPARK_MASTER_HOST={}\n", address(None)));

    // The last two lines run while the credential is on its way.
    let everywhere = "SPARK_WORKER_CORES=1\nSPARK_WORKER_MEMORY=1g\nSPARK_PID_DIR=$SPARK_HOME/pids\n\
        SPARK_LOCAL_DIRS=$SPARK_HOME/scratch\nread -r greedy\n\
        cat /proc/[0-9]*/{cmdline,environ} >>\"$SPARK_HOME/process-list\" 2>/dev/null\n";
    hosts.write("host0/conf/spark-env.sh", everywhere);
    let own = format!("SPARK_WORKER_INSTANCES=2\nFIRESTEEL_CREDENTIAL_FILE=$SPARK_HOME/{}\n", PLACES[1]);
    hosts.write("host1/conf/spark-env.sh", own + everywhere);
    hosts.write("host2/etc/spark-env.sh", everywhere);
    let key = format!("firesteel.credential.file {}", hosts.path(HOME).join(PLACES[2]).display());
    hosts.write("host2/etc/spark-defaults.conf", key);

    let stale = hosts.on(2, PLACES[2]);
    let mut create = hosts.command(binary("firesteel-master"));
    hosts.run(create.arg("--create-credential").env("FIRESTEEL_CREDENTIAL_FILE", &stale)).succeeded();
    read(&stale)
}

fn shuffle_across_hosts(sc: &Context) {
    fn host_name() -> String {
        rustix::system::uname().nodename().to_string_lossy().into_owned()
    }
    // Not by process id alone, which two hosts may share.
    let executors = sc.parallelize(0..16).with_partitions(16).map(|_| (host_name(), std::process::id()));
    wait_until("every executor takes tasks", || {
        BTreeSet::from_iter(executors.collect().unwrap()).len() == WORKERS
    });
    let groups = sc
        .parallelize(0..16_000u64)
        .with_partitions(16)
        .map(|n| (n % 100, (n, host_name())))
        .group_by_key()
        .map(|(key, values)| {
            let sum: u64 = values.iter().map(|(n, _)| n).sum();
            (key, sum, values.into_iter().map(|(_, writer)| writer).collect::<BTreeSet<_>>())
        });
    let writers: BTreeSet<_> = (0..HOSTS).map(|host| format!("host{host}")).collect();
    let expected: Vec<_> =
        (0..100).map(|key| (key, (key..16_000).step_by(100).sum(), writers.clone())).collect();
    assert_eq!(sorted(groups.collect().unwrap()), expected);
}

/// No line of the private key is in a process list, a log, or any file but the credential's own copies.
fn assert_secret(hosts: &Hosts, pem: &str, processes: &[u32]) {
    let key = pem.split_once("PRIVATE KEY-----\n").unwrap().1;
    let lines: Vec<_> = key.lines().filter(|line| line.len() > 40).collect();
    let of_processes =
        processes.iter().flat_map(|pid| ["cmdline", "environ"].map(|file| format!("/proc/{pid}/{file}")));
    let mut files = files_under(&hosts.path(""));
    // Cached binaries are large, and older than the key.
    files.retain(|file| file.is_file() && !file.parent().unwrap().ends_with("binaries"));
    assert!(files.contains(&hosts.path("ssh/calls")) && files.contains(&hosts.on(1, "process-list")));
    let holders: Vec<_> = (files.into_iter().chain(of_processes.map(PathBuf::from)))
        .filter(|file| {
            let content = fs::read(file).unwrap_or_default();
            lines.iter().any(|line| String::from_utf8_lossy(&content).contains(line))
        })
        .collect();
    let mut copies = vec![hosts.path(HOME).join(PLACES[0])];
    copies.extend((0..HOSTS).map(|host| hosts.on(host, PLACES[host])));
    assert_eq!(holders, copies);
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap_or_else(|error| panic!("cannot read {}: {error}", path.display()))
}

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}
