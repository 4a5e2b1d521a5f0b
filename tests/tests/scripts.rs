//! The scripts in `sbin/`.
#![cfg(test)]

use std::collections::BTreeMap;
use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

use firesteel_tests::{
    Outcome, Sandbox, Signal, binary, children_of, files_under, get_json, is_running, send_signal,
    wait_until, workspace_root,
};
use serde_json::Value;

fn run(sandbox: &Sandbox, script: &str, arguments: &[&str]) -> Outcome {
    sandbox.run(sandbox.script(script).args(arguments))
}

/// The URLs that a start script printed for the master.
struct Master {
    url: String,
    web_url: String,
}

impl Master {
    fn announced_in(outcome: Outcome) -> Self {
        let stdout = outcome.succeeded().stdout;
        let word =
            |prefix| stdout.split_whitespace().find(|word| word.starts_with(prefix)).unwrap().to_owned();
        Self { url: word("spark://"), web_url: word("http://") }
    }

    fn start(sandbox: &Sandbox) -> Self {
        Self::announced_in(run(sandbox, "start-master.sh", &[]))
    }

    fn json(&self) -> Value {
        get_json(&format!("{}/json", self.web_url))
    }
}

fn pid_files(sandbox: &Sandbox) -> Vec<PathBuf> {
    let is_pid_file = |path: &PathBuf| path.extension().is_some_and(|extension| extension == "pid");
    files_under(&sandbox.path("pids")).into_iter().filter(is_pid_file).collect()
}

fn pids(sandbox: &Sandbox) -> Vec<u32> {
    pid_files(sandbox).iter().map(|file| fs::read_to_string(file).unwrap().trim().parse().unwrap()).collect()
}

/// Writes files of random words, and returns how often each word occurs.
fn write_input(sandbox: &Sandbox) -> BTreeMap<String, u64> {
    let mut random = fastrand::Rng::with_seed(7);
    let mut counts = BTreeMap::new();
    for file in 0..3 {
        let mut text = String::new();
        for _ in 0..10_000 {
            let word = format!("wörd{}", random.u32(..40) * random.u32(..40));
            text += &word;
            text += [" ", " ", "  ", "\n", "\r\n"][random.usize(..5)];
            *counts.entry(word).or_default() += 1;
        }
        sandbox.write(format!("input/{file}.log"), text);
    }
    counts
}

fn read_counts(dir: &Path) -> BTreeMap<String, u64> {
    let mut counts = BTreeMap::new();
    for file in files_under(dir) {
        for line in fs::read_to_string(file).unwrap().lines() {
            let (word, count) = line.split_once('\t').unwrap();
            assert_eq!(counts.insert(word.to_owned(), count.parse().unwrap()), None, "{word} is there twice");
        }
    }
    counts
}

#[test]
fn a_cluster_starts_counts_words_and_stops() {
    let sandbox = Sandbox::new();
    let expected = write_input(&sandbox);
    let master = Master::start(&sandbox);
    let mut start = sandbox.script("start-slave.sh");
    start.args([&master.url, "--cores", "1", "--memory", "1g"]).env("SPARK_WORKER_INSTANCES", "2");
    sandbox.run(&mut start).succeeded();
    assert_eq!(["aliveworkers", "cores"].map(|name| master.json()[name].clone()), [2, 2]);

    let mut submit = sandbox.command(binary("firesteel-submit"));
    submit.args(["--master", &master.url]).arg(binary("word-count")).args(["input/*.log", "output"]);
    sandbox.run(&mut submit).succeeded();
    assert_eq!(read_counts(&sandbox.path("output")), expected);
    assert!(sandbox.path("output/_SUCCESS").exists());
    wait_until("it is FINISHED", || master.json()["completedapps"][0]["state"] == "FINISHED");

    let mut processes = pids(&sandbox);
    assert_eq!(processes.len(), 3);
    processes.extend(pids(&sandbox).into_iter().flat_map(children_of));
    run(&sandbox, "stop-slave.sh", &[]).succeeded();
    run(&sandbox, "stop-master.sh", &[]).succeeded();
    assert!(!processes.into_iter().any(is_running));
    assert_eq!(files_under(&sandbox.path("pids")), Vec::<PathBuf>::new());
}

#[test]
fn start_all_reads_files_saved_on_windows() {
    let sandbox = Sandbox::new();
    sandbox.write("conf/spark-env.sh", "SPARK_WORKER_INSTANCES=2\r\nSPARK_WORKER_CORES=3$UNSET\r\n");
    sandbox.write("conf/slaves", "\u{feff}# hosts\r\n\r\n  localhost # this one\r\n");
    let master = Master::announced_in(run(&sandbox, "start-all.sh", &[]));
    assert_eq!(["aliveworkers", "cores"].map(|name| master.json()[name].clone()), [2, 6]);

    let daemons = pids(&sandbox);
    run(&sandbox, "stop-all.sh", &[]).succeeded();
    assert!(!daemons.into_iter().any(is_running));
    assert!(run(&sandbox, "stop-all.sh", &[]).succeeded().stdout.contains("No master to stop"));
}

/// A script whose other hosts all share this one's directories.
fn over_mock_ssh(sandbox: &Sandbox, name: &str) -> Command {
    // Like ssh, it hands the last argument to a shell.
    let ssh = r#"#!/bin/sh
        while [ $# -gt 2 ]; do shift; done
        [ "$1" != down.invalid ] || { echo "no route" >&2; exit 255; }
        exec sh -c "$2""#;
    sandbox.write("ssh.txt", ssh);
    sandbox.run(sandbox.command("install").args(["-D", "ssh.txt", "mock/ssh"])).succeeded();
    let mut script = sandbox.script(name);
    script.env("PATH", format!("{}:{}", sandbox.path("mock").display(), std::env::var("PATH").unwrap()));
    script
}

#[test]
fn each_host_gets_its_own_result() {
    let sandbox = Sandbox::new();
    sandbox.write("conf/workers", "down.invalid\nup.invalid\n");
    let master = Master::start(&sandbox);

    let mut start = over_mock_ssh(&sandbox, "start-slaves.sh");
    let outcome = sandbox.run(start.args(["--cores", "5", "--work-dir", "it's $here"]));
    let outcome = outcome.failed_saying(&["down.invalid: no route", "1 of 2 hosts", "SPARK_MASTER_HOST"]);
    assert!(outcome.stdout.contains("up.invalid: Started worker"), "{}", outcome.stdout);
    assert_eq!(master.json()["cores"], 5);
    assert!(sandbox.path("it's $here").is_dir());
}

#[test]
fn the_credential_is_announced_once_and_left_alone_in_a_shared_directory() {
    let sandbox = Sandbox::new();
    sandbox.write("conf/spark-defaults.conf", "spark.authenticate true");
    sandbox.write("conf/workers", "up.invalid");
    let mut start = over_mock_ssh(&sandbox, "start-workers.sh");
    sandbox.run(&mut start).failed_saying(&["no credential", "start-master.sh"]);

    let first = run(&sandbox, "start-master.sh", &[]).succeeded().stdout;
    assert!(first.contains("conf/credential.pem") && first.contains("start-workers.sh carries"), "{first}");
    run(&sandbox, "stop-master.sh", &[]).succeeded();
    assert!(!run(&sandbox, "start-master.sh", &[]).succeeded().stdout.contains("credential"));

    let inode = || fs::metadata(sandbox.path("conf/credential.pem")).unwrap().ino();
    let before = inode();
    let started = sandbox.run(&mut start).succeeded().stdout;
    assert!(started.contains("credential.pem already") && started.contains("Started worker"), "{started}");
    assert_eq!((inode(), files_under(&sandbox.path("conf")).len()), (before, 3));
}

#[test]
fn workers_get_the_whole_list_of_masters_but_not_a_stale_single_one() {
    let sandbox = Sandbox::new();
    let master = Master::start(&sandbox);
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let standby = silent.local_addr().unwrap();
    let list = format!("{},{standby}", master.url);
    for (configured, expected) in [(&list, &list), (&format!("spark://{standby}"), &master.url)] {
        sandbox.write("conf/spark-defaults.conf", format!("spark.master = {configured}\r\n"));
        let started = run(&sandbox, "start-workers.sh", &[]).succeeded().stdout;
        let web_url = started.split_whitespace().find(|word| word.starts_with("http://")).unwrap();
        assert_eq!(get_json(&format!("{web_url}/json"))["masterurl"], **expected);
        run(&sandbox, "stop-workers.sh", &[]).succeeded();
    }
}

#[test]
fn ports_from_spark_env_are_counted_up_too() {
    let sandbox = Sandbox::new();
    let master = Master::start(&sandbox);
    run(&sandbox, "start-workers.sh", &[]).succeeded();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    sandbox.write("conf/spark-env.sh", format!("SPARK_WORKER_INSTANCES=2\nSPARK_WORKER_PORT={}", port - 1));
    run(&sandbox, "start-worker.sh", &[&master.url]).failed_saying(&[&format!(":{port}:")]);
}

#[test]
fn further_workers_count_their_ports_up() {
    let sandbox = Sandbox::new();
    let master = Master::announced_in(run(&sandbox, "start-master.sh", &["-h", "127.0.0.1"]));
    run(&sandbox, "start-workers.sh", &[]).succeeded();

    // The second worker is sent to a port that is known to be taken, and so names it.
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    let first = (port - 1).to_string();
    let start = || {
        let mut script = sandbox.script("start-worker.sh");
        script.arg(&master.url).env("SPARK_WORKER_INSTANCES", "2");
        script
    };
    sandbox.run(start().args(["--webui-port", &first])).failed_saying(&[&format!(":{port}:")]);
    sandbox.run(start().env("SPARK_WORKER_PORT", &first)).failed_saying(&[&format!(":{port}:")]);
}

#[test]
fn a_taken_port_is_shown() {
    let sandbox = Sandbox::new();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    run(&sandbox, "start-master.sh", &["--port", &port]).failed_saying(&["did not start", &port, "in use"]);
    assert_eq!(pids(&sandbox), [0; 0]);
}

#[test]
fn a_worker_that_cannot_register_is_stopped() {
    let sandbox = Sandbox::new();
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("spark://{}", silent.local_addr().unwrap());
    let mut script =
        sandbox.spawn(sandbox.script("start-worker.sh").arg(&url).env("FIRESTEEL_START_TIMEOUT", "1"));
    script.wait().failed_saying(&["could not register", &url]);
    assert_eq!(pids(&sandbox), [0; 0]);
}

#[test]
fn a_second_start_is_refused_and_says_how_to_add_a_worker() {
    let sandbox = Sandbox::new();
    let master = Master::start(&sandbox);
    run(&sandbox, "start-master.sh", &[]).failed_saying(&["already running", &master.url, "stop-master.sh"]);
    run(&sandbox, "start-worker.sh", &[]).failed_saying(&["spark://HOST:PORT"]);
    run(&sandbox, "start-worker.sh", &[&master.url]).succeeded();
    run(&sandbox, "start-worker.sh", &[&master.url]).failed_saying(&["SPARK_WORKER_INSTANCES=2"]);
    sandbox
        .run(sandbox.script("start-worker.sh").arg(&master.url).env("SPARK_WORKER_INSTANCES", "2"))
        .succeeded();
    assert_eq!(master.json()["aliveworkers"], 2);
}

#[test]
fn a_stale_pid_file_neither_blocks_a_start_nor_kills_a_stranger() {
    let sandbox = Sandbox::new();
    for script in ["stop-master.sh", "start-master.sh"] {
        Master::start(&sandbox);
        let master = pids(&sandbox)[0];
        send_signal(master, Signal::KILL);
        wait_until("the master dies", || !is_running(master));

        let stranger = sandbox.spawn(sandbox.command("sleep").arg("600"));
        fs::write(&pid_files(&sandbox)[0], format!("{}\n", stranger.pid())).unwrap();
        run(&sandbox, script, &[]).succeeded();
        assert!(is_running(stranger.pid()) && !pids(&sandbox).contains(&stranger.pid()));
    }
}

#[test]
fn a_daemon_that_hangs_is_killed() {
    let sandbox = Sandbox::new();
    Master::start(&sandbox);
    let master = pids(&sandbox)[0];
    send_signal(master, Signal::STOP);
    sandbox.run(sandbox.script("stop-master.sh").env("FIRESTEEL_STOP_TIMEOUT", "1")).succeeded();
    assert!(!is_running(master));
}

#[test]
fn only_a_few_logs_are_kept() {
    let sandbox = Sandbox::new();
    sandbox.write("conf/spark-env.sh", "SPARK_LOG_DIR=\"$SPARK_HOME/my logs\"\nSPARK_LOG_MAX_FILES=2");
    for attempt in 0..5 {
        let flag = format!("--attempt-{attempt}");
        run(&sandbox, "start-master.sh", &[&flag]).failed_saying(&[&flag]);
    }
    let logs = files_under(&sandbox.path("my logs"));
    assert_eq!(logs.len(), 3);
    for (log, attempt) in logs.iter().zip([4, 3, 2]) {
        assert!(fs::read_to_string(log).unwrap().contains(&format!("--attempt-{attempt}")));
    }
}

#[test]
fn a_copy_of_the_project_finds_its_own_binaries_or_says_how_to_build_them() {
    let sandbox = Sandbox::new();
    sandbox.run(sandbox.command("cp").arg("-R").arg(workspace_root().join("sbin")).arg(".")).succeeded();
    let mut start = sandbox.command(sandbox.path("sbin/start-master.sh"));
    start
        .args(["--port", "0", "--webui-port", "0"])
        .env_remove("CARGO_TARGET_DIR")
        .env("PATH", "/usr/bin:/bin");
    sandbox.run(&mut start).failed_saying(&["cargo build --release"]);

    fs::create_dir_all(sandbox.path("target/release")).unwrap();
    symlink(binary("firesteel-master"), sandbox.path("target/release/firesteel-master")).unwrap();
    assert_eq!(Master::announced_in(sandbox.run(&mut start)).json()["status"], "ALIVE");
}

#[test]
fn an_idle_worker_is_decommissioned_at_once() {
    let sandbox = Sandbox::new();
    run(&sandbox, "start-all.sh", &[]).succeeded();
    assert!(
        run(&sandbox, "decommission-worker.sh", &[]).succeeded().stdout.contains("Decommissioning worker")
    );
    assert_eq!(pids(&sandbox).len(), 1);
    assert!(run(&sandbox, "decommission-worker.sh", &[]).succeeded().stdout.contains("No worker"));
}
