use std::fs;

use firesteel_tests::{Cluster, Signal, binary, files_under, get, get_json, wait_for};
use serde_json::json;

use crate::{Showcase, column};

fn with_log_dir() -> firesteel_tests::ClusterBuilder {
    Cluster::builder().conf("spark.eventLog.dir", "event log")
}

#[test]
fn pages_outlive_the_application_and_the_master() {
    let mut cluster = with_log_dir().start();
    let mut app = Showcase::start(&cluster, &[]);
    let master = cluster.web_url().to_owned();

    // A new master that has nothing is sent it all again.
    cluster.kill_master(0, Signal::KILL);
    fs::remove_dir_all(cluster.path("event log")).unwrap();
    cluster.restart_master(0);
    app.wait_at_gate(&master);
    app.finish(&cluster);
    let all = |app: &Showcase| {
        ["", "jobs", "stages", "stages/1/0", "allexecutors", "accumulators"]
            .map(|path| app.api(&master, path))
    };
    let before = all(&app);
    assert_eq!(column(&before[1], "status"), json!(["SUCCEEDED", "FAILED", "SUCCEEDED", "SUCCEEDED"]));

    cluster.kill_master(0, Signal::KILL);
    cluster.restart_master(0);
    assert_eq!(all(&app), before);
    get(&format!("{master}/")).expect(200, &[&app.id, "FINISHED"]);
    get(&format!("{master}/app/{}/stages/stage/?id=1", app.id)).expect(200, &["Skewed partitions"]);
    assert_eq!(
        column(&get_json(&format!("{master}/api/v1/applications?status=completed")), "id"),
        json!([app.id])
    );
    assert!(
        files_under(&cluster.path("event log"))
            .iter()
            .all(|file| !String::from_utf8_lossy(&fs::read(file).unwrap()).contains("hunter2"))
    );
}

#[test]
fn a_driver_that_dies_leaves_what_it_had_reported() {
    let cluster = Cluster::builder().start();
    let app = Showcase::start(&cluster, &[]);
    app.driver.signal(Signal::KILL);
    cluster.wait_until("its job is no longer running", || {
        app.api(cluster.web_url(), "jobs/3")["status"] == "UNKNOWN"
    });
    get(&format!("{}/app/{}/jobs/", cluster.web_url(), app.id))
        .expect(200, &["went away without a word", "FAILED"]);
}

#[test]
fn histories_are_bounded_by_number_and_by_size_and_other_files_are_left_alone() {
    for (key, value, kept) in
        [("spark.deploy.retainedApplications", "2", 2), ("firesteel.history.maxSize", "6k", 1)]
    {
        let cluster = with_log_dir().conf(key, value).start();
        let stranger = cluster.write("event log/app-20200101000000-0000.zstd", "Spark's own");
        for _ in 0..4 {
            cluster.run(cluster.submit().arg(binary("showcase-job"))).succeeded();
        }
        let files = wait_for("the oldest have gone", || {
            Some(files_under(&cluster.path("event log"))).filter(|files| files.len() == kept + 1)
        });
        assert_eq!(files[0], stranger);
        assert!(files[kept].to_string_lossy().ends_with("-0003.history"), "{files:?}");
    }
}

#[test]
fn a_history_that_cannot_be_kept_or_read_costs_nothing_else() {
    let cluster = with_log_dir().start();
    let page = |n: usize| {
        get(&format!(
            "{}/app/{}/jobs/",
            cluster.web_url(),
            cluster.json()["completedapps"][n]["id"].as_str().unwrap()
        ))
    };
    cluster
        .run(cluster.submit().args(["--conf", "spark.eventLog.enabled=false"]).arg(binary("showcase-job")))
        .succeeded();
    page(0).expect(404, &["spark.eventLog.enabled"]);

    cluster.run(cluster.submit().arg(binary("showcase-job"))).succeeded();
    fs::write(&files_under(&cluster.path("event log"))[0], b"FSHISTRY\x09\0\0\0").unwrap();
    page(1).expect(503, &["format 9", "newer release"]);
    get(&format!("{}/", cluster.web_url())).expect(200, &[]);

    fs::remove_dir_all(cluster.path("event log")).unwrap();
    cluster.write("event log", "now a file");
    let outcome = cluster.run(cluster.submit().arg(binary("showcase-job"))).succeeded();
    assert!(
        outcome.stderr.contains("keeps no history") && outcome.stderr.contains("spark.eventLog.dir"),
        "{}",
        outcome.stderr
    );
    let mut master = cluster.command(binary("firesteel-master"));
    cluster
        .run(master.args(["--port", "0", "--webui-port", "0"]))
        .failed_saying(&["event log", "spark.eventLog.dir"]);
}
