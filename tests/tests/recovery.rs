//! Masters that die, restart and take over from each other, under running jobs.
#![cfg(test)]

use std::collections::BTreeSet;
use std::time::Duration;
use std::{fs, thread};

use firesteel_tests::{
    Cluster, ClusterBuilder, GatedJob, Puppet, Sandbox, Signal, ZooKeeper, binary, files_under, get,
    is_running,
};
use serde_json::{Value, json};

fn with_directory() -> ClusterBuilder {
    Cluster::builder()
        .conf("spark.deploy.recoveryMode", "FILESYSTEM")
        .conf("spark.deploy.recoveryDirectory", "state")
}

/// Who is there and what they hold, without what time changes.
fn books(state: &Value) -> BTreeSet<String> {
    let entries = ["workers", "activeapps", "activedrivers"]
        .into_iter()
        .flat_map(|list| state[list].as_array().unwrap());
    let line = |it: &Value| {
        ["id", "state", "cores", "coresused", "starttime", "worker"].map(|field| it[field].to_string())
    };
    entries.map(|it| line(it).join(" ")).chain([state["status"].to_string()]).collect()
}

/// Runs a job and a cluster-mode driver through `disturbance`, after which master `leader` must have the same books.
fn assert_nobody_notices(mut cluster: Cluster, disturbance: impl FnOnce(&mut Cluster) -> usize) {
    let (puppet, id) = Puppet::submit(&cluster, &[]);
    puppet.wait_for_run(1);
    let job = GatedJob::submit(&cluster, cluster.submit().args(["--executor-memory", "64m"]));
    job.wait_at_gate();
    cluster.wait_until("all are running", || cluster.executor_pids().len() == 4);
    let (before, processes) = (books(&cluster.json()), cluster.executor_pids());

    let leader = disturbance(&mut cluster);
    cluster.wait_until("the books are the same", || books(&cluster.masters()[leader].json()) == before);
    assert_eq!(cluster.executor_pids(), processes);
    assert!(!job.finish().stderr.contains("executor 0"));
    puppet.exit(0);
    cluster.wait_until("all have finished", || {
        let state = cluster.masters()[leader].json();
        state["completeddrivers"][0]["id"] == id && state["completedapps"][1]["state"] == "FINISHED"
    });
    assert_eq!(puppet.runs().len(), 1);
    GatedJob::submit(&cluster, &mut cluster.submit()).finish();
}

fn restart(signal: Signal) -> impl FnOnce(&mut Cluster) -> usize {
    move |cluster| {
        assert_eq!(cluster.kill_master(0, signal).status.success(), signal == Signal::TERM);
        cluster.restart_master(0);
        0
    }
}

#[test]
fn a_killed_master_restarts_from_its_directory() {
    assert_nobody_notices(with_directory().cores(2).start(), restart(Signal::KILL));
}

#[test]
fn a_stopped_master_restarts_from_its_directory_with_tls() {
    assert_nobody_notices(with_directory().cores(2).secure().start(), restart(Signal::TERM));
}

#[test]
fn with_no_recovery_mode_everyone_finds_the_restarted_master() {
    assert_nobody_notices(Cluster::builder().cores(2).start(), restart(Signal::KILL));
}

#[test]
fn a_second_master_on_the_directory_stands_by_and_takes_over() {
    assert_nobody_notices(with_directory().cores(2).masters(2).start(), |cluster| {
        assert_eq!(cluster.masters()[1].json()["status"], "STANDBY");
        cluster.kill_master(0, Signal::KILL);
        1
    });
}

#[test]
fn a_master_that_stood_still_takes_no_worker_for_dead() {
    assert_nobody_notices(
        Cluster::builder().cores(2).conf("spark.worker.timeout", "3s").start(),
        |cluster| {
            cluster.master().signal(Signal::STOP);
            // The length of the pause is the fault itself.
            thread::sleep(Duration::from_secs(4));
            cluster.master().signal(Signal::CONT);
            0
        },
    );
}

#[test]
fn what_happens_while_there_is_no_master_is_made_up_for() {
    let mut cluster = with_directory().workers(1).cores(4).start();
    let (ending, ending_id) = Puppet::submit(&cluster, &[]);
    let pid = ending.wait_for_run(1);
    let (waiting, _) = Puppet::submit(&cluster, &["--driver-cores", "8"]);
    let job = GatedJob::submit(&cluster, cluster.submit().args(["--executor-memory", "64m"]));
    job.wait_at_gate();

    cluster.kill_master(0, Signal::KILL);
    ending.exit(5);
    cluster.wait_until("only the job's executor is left", || {
        !is_running(pid) && cluster.executor_pids().len() == 1
    });
    firesteel_tests::send_signal(cluster.executor_pids()[0], Signal::KILL);
    cluster.restart_master(0);

    job.finish();
    cluster.wait_for_driver(&ending_id, "FAILED");
    cluster.add_worker(9, "1g");
    waiting.wait_for_run(1);
}

#[test]
fn a_master_that_is_killed_at_random_instants_runs_every_driver_once() {
    let mut cluster =
        with_directory().workers(1).cores(16).conf("firesteel.master.connectTimeout", "60s").start();
    let mut rng = fastrand::Rng::with_seed(6);
    let mut submissions = Vec::new();
    for _ in 0..6 {
        let puppet = Puppet::new(&cluster);
        puppet.exit(0);
        let wait = ["--conf", "spark.standalone.submit.waitAppCompletion=true"];
        submissions.push((cluster.spawn(&mut puppet.command(&cluster, &wait)), puppet));
        for _ in 0..3 {
            // Chooses the instant.
            thread::sleep(Duration::from_millis(rng.u64(0..400)));
            restart(Signal::KILL)(&mut cluster);
        }
    }
    for (mut submit, puppet) in submissions {
        submit.wait().succeeded();
        assert_eq!(puppet.runs().len(), 1);
    }
    assert_eq!(cluster.json()["completeddrivers"].as_array().unwrap().len(), 6);
}

#[test]
fn a_job_with_no_executor_gives_up_on_a_master_that_stays_away() {
    let mut cluster = Cluster::builder().workers(0).start();
    let options = ["--conf", "spark.network.timeout=2s", "--conf", "spark.executor.heartbeatInterval=100ms"];
    let mut job = GatedJob::submit(&cluster, cluster.submit().args(options));
    cluster.wait_until("it has registered", || job.driver.stderr().contains("waiting for executors"));
    cluster.kill_master(0, Signal::KILL);
    job.driver.wait().failed_saying(&["has not come back within 2s"]);
}

#[test]
fn a_damaged_record_is_passed_over_and_a_newer_one_stops_the_master() {
    let mut cluster = with_directory().workers(1).start();
    GatedJob::submit(&cluster, &mut cluster.submit()).finish();
    cluster.kill_master(0, Signal::TERM);
    let records = files_under(&cluster.path("state/records"));
    fs::write(&records[0], "{\"version\":1,\"kind").unwrap();
    cluster.restart_master(0);
    assert!(cluster.master().stderr().contains("damaged") && records[0].exists());
    cluster.wait_until("it is alive", || cluster.json()["status"] == "ALIVE");
    assert_eq!(cluster.json()["aliveworkers"], json!(1));

    cluster.kill_master(0, Signal::TERM);
    fs::write(&records[0], "{\"version\":2}").unwrap();
    let mut master = cluster.command(binary("firesteel-master"));
    cluster
        .run(master.args(["--port", "0", "--webui-port", "0"]))
        .failed_saying(&["format 2", "newer release"]);
}

fn with_zookeeper(zookeeper: &ZooKeeper) -> ClusterBuilder {
    let builder =
        Cluster::builder().masters(2).cores(2).secure().conf("spark.deploy.recoveryMode", "ZOOKEEPER");
    builder
        .conf("spark.deploy.zookeeper.url", &zookeeper.url())
        .conf("firesteel.zookeeper.sessionTimeout", "4s")
}

fn wait_for_status(cluster: &Cluster, master: usize, status: &str) {
    cluster.wait_until(&format!("master {master} is {status}"), || {
        // A request that is under way as the master steps down is answered with 503.
        let reply = get(&format!("{}/json", cluster.masters()[master].web_url));
        reply.status == 200
            && serde_json::from_str::<serde_json::Value>(&reply.body).unwrap()["status"] == status
    });
}

#[test]
fn a_standby_takes_over_from_a_killed_leader_and_hands_back_to_it() {
    let sandbox = Sandbox::new();
    let zookeeper = ZooKeeper::start(&sandbox);
    assert_nobody_notices(with_zookeeper(&zookeeper).start(), |cluster| {
        let readiness = format!("{}/v1/submissions/readyz", cluster.masters()[1].web_url);
        get(&readiness).expect(503, &["standby"]);
        restart(Signal::KILL)(cluster);
        wait_for_status(cluster, 1, "ALIVE");
        cluster.kill_master(1, Signal::TERM).succeeded();
        0
    });
}

/// Its connections stay open, so only the new leader's word can move its clients.
#[test]
fn a_frozen_leader_is_left_behind_and_does_nothing_when_it_wakes() {
    let sandbox = Sandbox::new();
    let zookeeper = ZooKeeper::start(&sandbox);
    assert_nobody_notices(with_zookeeper(&zookeeper).start(), |cluster| {
        cluster.master().signal(Signal::STOP);
        wait_for_status(cluster, 1, "ALIVE");
        cluster.master().signal(Signal::CONT);
        assert_eq!(cluster.json()["status"], "STANDBY");
        1
    });
}

#[test]
fn without_zookeeper_nobody_leads_and_jobs_go_on() {
    let sandbox = Sandbox::new();
    let mut zookeeper = ZooKeeper::start(&sandbox);
    assert_nobody_notices(with_zookeeper(&zookeeper).masters(1).start(), |cluster| {
        zookeeper.kill();
        wait_for_status(cluster, 0, "STANDBY");
        zookeeper.restart(&sandbox);
        0
    });
}

#[test]
fn a_standby_has_the_binary_of_a_driver_that_the_old_leader_accepted() {
    let sandbox = Sandbox::new();
    let zookeeper = ZooKeeper::start(&sandbox);
    let mut cluster = with_zookeeper(&zookeeper).workers(0).start();
    let (puppet, _) = Puppet::submit(&cluster, &[]);
    cluster.wait_until("the standby has a copy", || {
        cluster.masters()[1].process.stderr().contains("copied the upload")
    });
    cluster.kill_master(0, Signal::TERM);
    cluster.add_worker(2, "1g");
    puppet.wait_for_run(1);
}
