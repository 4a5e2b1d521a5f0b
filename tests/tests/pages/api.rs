use std::fs::{self, File};
use std::process::Command;

use firesteel::prelude::*;
use firesteel_tests::{
    Cluster, Signal, binary, get, get_json, request, send_signal, wait_for, workspace_root,
};
use serde_json::{Value, json};

use crate::{NAME, Showcase, column};

#[test]
fn the_driver_and_the_master_give_the_same_under_sparks_names() {
    let cluster = Cluster::builder().start();
    let app = Showcase::start(&cluster, &[]);
    for server in [&app.own_url, cluster.web_url()] {
        let listed = get_json(&format!("{server}/api/v1/applications?status=running"));
        assert_eq!(
            (&listed[0]["name"], &listed[0]["attempts"][0]["completed"]),
            (&json!(NAME), &json!(false))
        );
        assert_eq!(get_json(&format!("{server}/api/v1/applications?status=completed")), json!([]));

        let jobs = app.api(server, "jobs");
        assert_eq!(column(&jobs, "status"), json!(["RUNNING", "FAILED", "SUCCEEDED", "SUCCEEDED"]));
        assert_eq!(column(&jobs, "stageIds"), json!([[4], [3], [0, 2], [0, 1]]));
        assert_eq!(column(&jobs, "numSkippedTasks"), json!([0, 0, 4, 0]));
        assert_eq!(column(&jobs, "numFailedTasks"), json!([0, 4, 0, 0]));
        assert_eq!((&jobs[2]["jobGroup"], &jobs[3]["numCompletedTasks"]), (&json!("sizes"), &json!(10)));
        assert_eq!(column(&app.api(server, "jobs?status=failed&status=running"), "jobId"), json!([3, 2]));

        let stages = app.api(server, "stages");
        assert_eq!(
            column(&stages, "status"),
            json!(["ACTIVE", "FAILED", "COMPLETE", "COMPLETE", "COMPLETE"])
        );
        let (map, reduce) = (&stages[4], &stages[3]);
        assert_eq!([&map["shuffleWriteRecords"], &reduce["shuffleReadRecords"]], [60_000, 60_000]);
        assert_eq!(map["shuffleWriteBytes"], reduce["shuffleReadBytes"]);
        // One that was sent ahead and handed back is listed as well, and that is a matter of timing.
        let tasks = app.api(server, "stages/1")[0]["tasks"].take();
        let has_run = |task: &&Value| !task.to_string().contains("handed back");
        assert_eq!(tasks.as_object().unwrap().values().filter(has_run).count(), 6, "{tasks}");
        assert_eq!(column(&app.api(server, "stages/0/0/taskList?offset=1&length=2"), "index"), json!([1, 2]));
        let summary = app.api(server, "stages/0/0/taskSummary?quantiles=0,1");
        assert_eq!(summary["shuffleWriteMetrics"]["writeRecords"], json!([15_000, 15_000]));

        assert_eq!(column(&app.api(server, "executors"), "id"), json!(["driver", "0", "1"]));
        let cached = &app.api(server, "storage/rdd")[0];
        assert!(
            cached["numCachedPartitions"] == 6 && cached["memoryUsed"].as_u64() > Some(240_000),
            "{cached}"
        );
        assert_eq!(column(&app.api(server, "accumulators"), "value"), json!(["60000"]));
        let settings = app.api(server, "environment").to_string();
        assert!(settings.contains("spark.showcase.password") && !settings.contains("hunter2"), "{settings}");

        let url = format!("{server}/api/v1/applications");
        get(&format!("{url}/?status=bogus")).expect(400, &["no status"]);
        get(&format!("{url}/app-nonsense/jobs")).expect(404, &[]);
        get(&format!("{url}/{}/stages/99", app.id)).expect(404, &["spark.ui.retainedStages"]);
        get(&format!("{url}/{}/stages/0/0/taskSummary?quantiles=2", app.id)).expect(400, &["from 0 to 1"]);
    }
}

/// As Prometheus's own parser reads them.
fn samples(cluster: &Cluster, server: &str) -> Vec<Value> {
    let text = cluster.write("metrics.txt", get(&format!("{server}/metrics")).expect(200, &[]).body);
    let mut parser = Command::new(workspace_root().join("tests/servers/clients.sh"));
    let parsed = parser.arg("metrics").stdin(File::open(text).unwrap()).output().unwrap();
    assert!(parsed.status.success(), "{}", String::from_utf8_lossy(&parsed.stderr));
    serde_json::from_slice(&parsed.stdout).unwrap()
}

#[test]
fn prometheus_reads_the_metrics_and_health_follows_the_master() {
    let mut cluster = Cluster::builder().start();
    let name = format!("{NAME}\nsecond line");
    let app = Showcase::start(&cluster, &["--name", &name]);
    let worker = cluster.workers()[0].web_url().to_owned();
    let all = [samples(&cluster, cluster.web_url()), samples(&cluster, &worker)].concat();
    let value = |name: &str, labels: Value| {
        all.iter().find(|it| it["name"] == format!("firesteel_{name}") && it["labels"] == labels).unwrap()["value"].as_f64()
    };
    assert_eq!(value("master_workers", json!({ "state": "ALIVE" })), Some(2.0));
    assert_eq!(value("master_memory_used_bytes", json!({})), Some(2.0 * f64::from(1 << 30)));
    let user = &cluster.json()["activeapps"][0]["user"];
    assert_eq!(value("application_cores", json!({ "id": app.id, "name": name, "user": user })), Some(2.0));
    assert_eq!(value("worker_executors", json!({})), Some(1.0));

    for server in [cluster.web_url(), &worker] {
        get(&format!("{server}/health/")).expect(200, &["ALIVE"]);
        get(&format!("{server}/health")).expect(200, &["ALIVE"]);
    }
    cluster.kill_master(0, Signal::KILL);
    cluster.wait_until("the worker says so", || get(&format!("{worker}/health")).status == 503);
}

#[test]
fn logs_settings_and_kills_need_a_token_and_no_query_leaves_the_work_directory() {
    let cluster = Cluster::builder().secure().start();
    let app = Showcase::start(&cluster, &[]);
    let token =
        cluster.run(cluster.command(binary("firesteel-master")).arg("--print-token")).succeeded().stdout;
    let bearer = format!("Bearer {}", token.trim());
    let with_token = |url: &str| request("GET", url, &[("Authorization", &bearer)], b"");
    let (master, id) = (cluster.web_url(), &app.id);
    let log = app.api(master, "executors")[1]["executorLogs"]["stderr"].as_str().unwrap().to_owned();
    let worker = cluster.workers().iter().find(|worker| log.contains(worker.id())).unwrap();
    let direct = log.replace(&format!("{master}/worker/{}", worker.id()), worker.web_url());

    let settings = [
        format!("{master}/app/{id}/environment/"),
        format!("{}/api/v1/applications/{id}/environment", app.own_url),
    ];
    for url in
        [log.replace("logPage", "log"), direct.replace("logPage", "log"), log, direct].iter().chain(&settings)
    {
        get(url).expect(401, &["--print-token"]);
        assert!(!with_token(url).expect(200, &[]).body.contains("hunter2"));
    }
    for base in [worker.web_url(), &format!("{master}/worker/{}", worker.id())] {
        for query in [
            "appId=..&executorId=0",
            "driverId=driver-1%2F..%2F..",
            "appId=app-1&executorId=..",
            "driverId=driver-1&logType=..%2Fx",
        ] {
            with_token(&format!("{base}/log/?{query}")).expect(400, &[]);
        }
        with_token(&format!("{base}/log/?appId={id}&executorId=77")).expect(404, &["has no log"]);
    }
    with_token(&format!("{master}/worker/127.0.0.1:1/")).expect(404, &["is alive"]);
    get(&format!("{master}/app/..%2F..%2Fconf/jobs/")).expect(404, &["no application"]);

    let (kill, form) = (format!("{master}/app/kill/"), ("Content-Type", "application/x-www-form-urlencoded"));
    let body = format!("id={id}");
    request("POST", &kill, &[form], body.as_bytes()).expect(401, &[]);
    request(
        "POST",
        &kill,
        &[form, ("Authorization", &bearer), ("Origin", "http://other.test")],
        body.as_bytes(),
    )
    .expect(403, &[]);
    assert_eq!(cluster.json()["activeapps"][0]["state"], "RUNNING");
}

#[test]
fn a_lost_executor_shows_with_its_tasks_its_cache_and_its_cause() {
    let cluster = Cluster::builder().start();
    let app = Showcase::start(&cluster, &[]);
    send_signal(cluster.executor_pids()[0], Signal::KILL);
    let gone = wait_for("the cause is known", || {
        let all = app.api(cluster.web_url(), "allexecutors");
        all.as_array()?
            .iter()
            .find(|it| it["removeReason"].as_str().is_some_and(|why| why.contains("SIGKILL")))
            .cloned()
    });
    assert_eq!(
        (&gone["isActive"], &gone["activeTasks"], &gone["rddBlocks"]),
        (&json!(false), &json!(0), &json!(0))
    );
    let failed = app.api(cluster.web_url(), "stages/4/0/taskList?status=failed");
    assert!(failed[0]["errorMessage"].as_str().unwrap().contains("executor was lost"), "{failed}");
}

fn local(settings: &[(&str, &str)]) -> (Context, String) {
    let builder = Context::builder().master("local[2]").set("spark.ui.port", "0");
    let sc = settings.iter().fold(builder, |builder, &(key, value)| builder.set(key, value)).build().unwrap();
    let url = sc.ui_url().unwrap().to_owned();
    (sc, url)
}

#[test]
fn input_output_and_spills_are_counted_and_advised_on() {
    let (sc, url) = local(&[("spark.driver.memory", "32m"), ("spark.memory.fraction", "0.02")]);
    let dir = tempfile::tempdir().unwrap();
    let text: String = (0..50_000).map(|n| format!("{:09}\n", n * 7919 % 50_000)).collect();
    fs::write(dir.path().join("in"), &text).unwrap();
    let sorted =
        sc.text_file(dir.path().join("in")).with_partitions(3).sort_by(Text::clone).with_partitions(1);
    sorted.save_as_text_file(dir.path().join("out")).unwrap();

    let stages = get_json(&format!("{url}/api/v1/applications/{}/stages", sc.app_id()));
    assert_eq!([&stages[1]["inputBytes"], &stages[0]["outputBytes"]], [text.len(), text.len()]);
    assert_eq!([&stages[1]["inputRecords"], &stages[0]["outputRecords"]], [50_000, 50_000]);
    get(&format!("{url}/stages/stage/?id=1")).expect(200, &["Tasks spilled", "with_partitions", "32 MiB"]);
}

#[test]
fn a_large_stage_is_paged_and_a_long_application_forgets_its_start() {
    let (sc, url) = local(&[("spark.ui.retainedJobs", "5"), ("spark.ui.retainedStages", "5")]);
    sc.range(0..5000).with_partitions(5000).count().unwrap();
    let page = get(&format!("{url}/stages/stage/?id=0&sort=-partition&page=50"));
    let page = page.expect(200, &["4,901 to 5,000 of 5,000", "Too many partitions", "coalesce"]);
    assert!(page.body.matches("<tr").count() < 120 && page.body.matches("<rect").count() < 1000);

    let mut long = sc.range(0..4).map(|n| (n, n));
    for _ in 0..300 {
        long = (0..30).fold(long, |rdd, _| rdd.map(|pair| pair)).reduce_by_key(|a, _| a);
    }
    long.count().unwrap();
    get(&format!("{url}/jobs/job/?id=1"))
        .expect(200, &["Earlier stages are not shown", "and earlier operations"]);
    (0..10).for_each(|_| assert_eq!(sc.range(0..1).count().unwrap(), 1));
    let jobs = get_json(&format!("{url}/api/v1/applications/{}/jobs", sc.app_id()));
    assert_eq!(column(&jobs, "jobId"), json!([11, 10, 9, 8, 7]));
    get(&format!("{url}/jobs/job/?id=0")).expect(404, &["spark.ui.retainedJobs"]);
}

#[test]
fn a_taken_port_gives_way_and_pages_can_be_turned_off() {
    let (_first, url) = local(&[]);
    let (_second, other) =
        local(&[("spark.ui.port", url.rsplit(':').next().unwrap()), ("spark.port.maxRetries", "0")]);
    assert_ne!(url, other);
    get(&format!("{other}/jobs/")).expect(200, &[]);
    assert_eq!(Context::builder().set("spark.ui.enabled", "false").build().unwrap().ui_url(), None);
}
