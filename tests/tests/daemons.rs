//! The master and workers, as an operator sees them.
#![cfg(test)]

use std::fs;
use std::path::PathBuf;

use firesteel_tests::{Cluster, GatedJob, Signal, binary, files_under, get_json, is_running, wait_for};
use serde_json::Value;

#[track_caller]
fn assert_fields(object: &Value, names: &str) {
    for name in names.split_whitespace() {
        assert!(object.get(name).is_some(), "no `{name}` in {object:#}");
    }
}

#[test]
fn json_has_sparks_fields_and_follows_an_application() {
    let cluster = Cluster::builder().workers(2).cores(2).memory("1g").start();
    let job = GatedJob::submit(&cluster, cluster.submit().args(["--executor-memory", "256m"]));
    job.wait_at_gate();

    let json = cluster.json();
    assert_fields(&json, "resources resourcesused completedapps activedrivers completeddrivers");
    assert_eq!([&json["url"], &json["status"]], [cluster.url(), "ALIVE"]);
    let totals = ["aliveworkers", "cores", "coresused", "memory", "memoryused"].map(|name| &json[name]);
    assert_eq!(totals, [2, 4, 4, 2048, 512]);

    let worker = &json["workers"][0];
    assert_fields(
        worker,
        "id host port cores coresused coresfree memory memoryused memoryfree lastheartbeat",
    );
    assert_eq!(worker["state"], "ALIVE");
    assert_eq!(get_json(&format!("{}/json", worker["webuiaddress"].as_str().unwrap()))["id"], worker["id"]);

    let app = &json["activeapps"][0];
    assert_fields(app, "id starttime user cores memoryperslave submitdate duration");
    assert_eq!([&app["name"], &app["state"]], ["gated-job", "RUNNING"]);
    assert_eq!(app["memoryperexecutor"], 256);

    job.finish();
    cluster.wait_until("it is FINISHED", || cluster.json()["completedapps"][0]["state"] == "FINISHED");
    assert_eq!(cluster.json()["completedapps"][0]["id"], app["id"]);
    cluster.wait_until("its executors exit", || cluster.executor_pids().is_empty());
}

/// Runs a job on three workers of four cores, and checks each worker's cores in use and executor processes.
#[track_caller]
fn assert_placement(spread_out: bool, options: &str, cores: [u64; 3], executors: [usize; 3]) {
    let spread_out = spread_out.to_string();
    let cluster = Cluster::builder()
        .workers(3)
        .cores(4)
        .memory("4g")
        .conf("spark.deploy.spreadOut", &spread_out)
        .start();
    let job = GatedJob::submit(&cluster, cluster.submit().args(options.split(' ')));
    job.wait_at_gate();

    let json = cluster.json();
    let mut used = [0, 1, 2].map(|index| json["workers"][index]["coresused"].as_u64().unwrap());
    used.sort();
    assert_eq!(used, cores);
    cluster.wait_until(&format!("the workers run {executors:?} executors"), || {
        let mut running = [0, 1, 2].map(|index| cluster.workers()[index].executor_pids().len());
        running.sort();
        running == executors
    });
    job.finish();
}

#[test]
fn spreading_out_uses_every_worker() {
    assert_placement(true, "--total-executor-cores 5", [1, 2, 2], [1, 1, 1]);
}

#[test]
fn spreading_out_fixed_executors_leaves_a_remainder_unused() {
    assert_placement(true, "--total-executor-cores 9 --executor-cores 2", [2, 2, 4], [1, 1, 2]);
}

#[test]
fn consolidating_fills_one_worker_first() {
    assert_placement(false, "--total-executor-cores 5", [0, 1, 4], [0, 1, 1]);
}

#[test]
fn consolidating_fixed_executors_stops_at_their_number() {
    assert_placement(false, "--num-executors 3 --executor-cores 2", [0, 2, 4], [0, 1, 2]);
}

#[test]
fn a_later_application_waits_for_an_earlier_one() {
    let cluster = Cluster::builder().workers(1).start();
    let first = GatedJob::submit(&cluster, &mut cluster.submit());
    first.wait_at_gate();
    let second = GatedJob::submit(&cluster, &mut cluster.submit());
    cluster.wait_until("the second waits", || cluster.json()["activeapps"][1]["state"] == "WAITING");
    first.finish();
    second.finish();
}

fn assert_executors_end_with_their_worker(signal: Signal) {
    let mut cluster = Cluster::builder().workers(1).start();
    let job = GatedJob::submit(&cluster, &mut cluster.submit());
    job.wait_at_gate();
    let executors = cluster.executor_pids();
    assert_eq!(executors.len(), 1);

    cluster.kill_worker(0, signal);
    cluster.wait_until("the executor exits", || !is_running(executors[0]));
    cluster.wait_until("the worker is DEAD", || cluster.json()["workers"][0]["state"] == "DEAD");
    assert_eq!(cluster.json()["aliveworkers"], 0);

    cluster.add_worker(1, "1g");
    job.finish();
}

#[test]
fn a_terminated_worker_leaves_no_executor() {
    assert_executors_end_with_their_worker(Signal::TERM);
}

#[test]
fn a_killed_worker_leaves_no_executor() {
    assert_executors_end_with_their_worker(Signal::KILL);
}

#[test]
fn a_killed_driver_gives_back_its_cores_and_its_files_go() {
    let cluster = Cluster::builder().start();
    let scratch_files = || -> Vec<PathBuf> {
        cluster.workers().iter().flat_map(|worker| files_under(worker.scratch_dir())).collect()
    };
    let is_shuffle_data = |path: &PathBuf| path.extension().is_some_and(|extension| extension == "data");
    let when_idle = scratch_files();
    let job = GatedJob::submit(&cluster, &mut cluster.submit());
    job.wait_at_gate();
    assert!(scratch_files().iter().any(is_shuffle_data), "{:?}", scratch_files());

    job.driver.signal(Signal::KILL);
    cluster.wait_until("its cores return", || cluster.json()["coresused"] == 0);
    cluster.wait_until("its executors exit", || cluster.executor_pids().is_empty());
    cluster.wait_until("its files go", || scratch_files() == when_idle);
    assert_eq!(cluster.json()["activeapps"], Value::Array(vec![]));
}

#[test]
fn a_job_runs_although_its_file_is_deleted() {
    let mut cluster = Cluster::builder().workers(0).start();
    // Copied by another process: a file open for writing here could leak into a child, and be "busy".
    cluster.run(cluster.command("cp").arg(binary("gated-job")).arg("job")).succeeded();
    let job = GatedJob::start(&cluster, cluster.submit().arg("job"));
    cluster.wait_until("it registers", || cluster.json()["activeapps"][0]["state"] == "WAITING");
    fs::remove_file(cluster.path("job")).unwrap();
    cluster.add_worker(1, "1g");
    job.finish();
}

#[test]
fn an_application_that_fits_nowhere_says_why_and_runs_when_it_does() {
    let mut cluster = Cluster::builder().workers(1).memory("700m").start();
    let job = GatedJob::submit(&cluster, cluster.submit().args(["--executor-memory", "900m"]));
    let reason = wait_for("/json gives a reason", || {
        cluster.json()["activeapps"][0]["waitingreason"].as_str().map(str::to_owned)
    });
    assert!(reason.contains("900") && reason.contains("700"), "{reason}");
    cluster.wait_until("the driver gives it too", || job.driver.stderr().contains(&reason));

    cluster.add_worker(1, "1g");
    job.finish();
}
