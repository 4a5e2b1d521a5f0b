//! Drivers that run on workers, through `firesteel-submit` and over HTTP.
#![cfg(test)]

use std::fs;

use firesteel_tests::{
    Cluster, Puppet, Reply, Signal, binary, files_under, get, is_running, request, send_signal,
};
use serde_json::{Value, json};

const WAIT: [&str; 2] = ["--conf", "spark.standalone.submit.waitAppCompletion=true"];

fn cluster() -> Cluster {
    Cluster::builder().cores(2).start()
}

#[test]
fn a_driver_gets_its_arguments_and_files_and_shows_in_json_as_in_spark() {
    let cluster = Cluster::builder().workers(1).cores(3).start();
    let (puppet, arguments) = (Puppet::new(&cluster), ["two words", "", "--kill", "$(no) 'é' \"q\"\n"]);
    cluster.write("local.txt", "from the submitter");
    // What describes the submitter's host must not reach the worker's.
    let options =
        ["--files", "local.txt#note", "--driver-cores", "2", "--conf", "spark.driver.host=192.0.2.1"];
    let id =
        cluster.run(puppet.command(&cluster, &options).args(arguments)).succeeded().stdout.trim().to_owned();
    fs::remove_file(cluster.path("local.txt")).unwrap();

    let pid = puppet.wait_for_run(1);
    assert_eq!(puppet.runs()[0]["arguments"], json!(arguments));
    assert_eq!(puppet.runs()[0]["notes"], json!(["from the submitter", "from the submitter"]));
    assert!(cluster.executor_pids().contains(&pid));
    let state = cluster.json();
    let mut driver = state["activedrivers"][0].clone();
    assert!(driver["starttime"].take().is_string() && driver["submitdate"].take().is_string());
    let expected = json!({
        "id": id, "state": "RUNNING", "cores": 2, "memory": 64, "resources": {}, "mainclass": "puppet-driver",
        "worker": cluster.workers()[0].id(), "starttime": null, "submitdate": null,
    });
    assert_eq!(
        (driver, &state["coresused"], &state["activeapps"][0]["name"]),
        (expected, &json!(3), &json!("puppet-driver"))
    );

    puppet.exit(0);
    cluster.wait_for_driver(&id, "FINISHED");
    cluster.wait_until("only its logs are left", || {
        files_under(&cluster.workers()[0].work_dir().join(&id)).len() == 2
    });
    assert_eq!(cluster.json()["coresused"], 0);
}

#[test]
fn waiting_passes_on_the_outcome() {
    let cluster = cluster();
    for (code, state) in [(0, "FINISHED"), (7, "FAILED")] {
        let puppet = Puppet::new(&cluster);
        puppet.exit(code);
        let outcome = cluster.run(&mut puppet.command(&cluster, &WAIT));
        assert_eq!(outcome.status.code(), Some(code.into()), "{outcome:?}");
        assert!(outcome.stderr.contains(state), "{outcome:?}");
        assert_eq!(outcome.stderr.contains("the puppet's last words"), code != 0);
        assert_eq!(puppet.runs().len(), 1);
    }

    let puppet = Puppet::new(&cluster);
    let mut waiting = cluster.spawn(&mut puppet.command(&cluster, &WAIT));
    puppet.wait_for_run(1);
    cluster
        .run(cluster.submit().args(["--kill", &format!("driver-{}", waiting.wait_for_line("driver-"))]))
        .succeeded();
    waiting.wait().failed_saying(&["KILLED"]);
}

#[test]
fn a_supervised_driver_starts_again_ever_more_slowly_until_it_succeeds() {
    let cluster = cluster();
    let (puppet, id) = Puppet::submit(&cluster, &["--supervise"]);
    puppet.wait_for_run(1);
    puppet.exit(3);
    send_signal(puppet.wait_for_run(2), Signal::KILL);
    puppet.wait_for_run(3);
    let status = cluster.run(cluster.submit().args(["--status", &id])).succeeded().stdout;
    assert!(
        status.contains("RUNNING") && status.contains("restart 2") && status.contains("SIGKILL"),
        "{status}"
    );
    puppet.exit(0);
    cluster.wait_for_driver(&id, "FINISHED");
    let log = cluster
        .workers()
        .iter()
        .find_map(|it| fs::read_to_string(it.work_dir().join(&id).join("stderr")).ok());
    assert_eq!(log.unwrap().matches("starts again in").count(), 2);
}

#[test]
fn a_driver_never_outlives_its_worker_and_only_a_supervised_one_moves() {
    for signal in [Signal::KILL, Signal::TERM] {
        let mut cluster = Cluster::builder().workers(1).cores(4).start();
        let [(plain, plain_id), (watched, watched_id)] =
            [&[][..], &["--supervise"]].map(|it| Puppet::submit(&cluster, it));
        let pids = [plain.wait_for_run(1), watched.wait_for_run(1)];
        cluster.kill_worker(0, signal);
        cluster.wait_until("the drivers are gone", || !pids.into_iter().any(is_running));
        cluster.wait_for_driver(&plain_id, "ERROR");
        cluster.wait_for_driver(&watched_id, "RELAUNCHING");
        cluster.add_worker(2, "1g");
        watched.wait_for_run(2);
        assert_eq!(plain.runs().len(), 1);
    }
}

#[test]
fn a_decommissioned_worker_waits_for_a_driver_that_could_not_move() {
    let mut cluster = Cluster::builder().workers(1).cores(4).start();
    let [(plain, id), (watched, _)] = [&[][..], &["--supervise"]].map(|it| Puppet::submit(&cluster, it));
    let pid = watched.wait_for_run(1);
    plain.wait_for_run(1);
    cluster.add_worker(4, "1g");
    send_signal(cluster.workers()[0].pid(), Signal::POWER);
    cluster.wait_until("only the drivers are left", || cluster.workers()[0].executor_pids().len() == 2);
    plain.exit(0);
    cluster.wait_for_driver(&id, "FINISHED");
    watched.wait_for_run(2);
    assert!(!is_running(pid));
}

#[test]
fn a_kill_ends_a_driver_that_waits_runs_or_hangs() {
    let cluster = Cluster::builder().cores(2).conf("spark.worker.driverTerminateTimeout", "500ms").start();
    let kill = |id: &str| {
        let said = cluster.run(cluster.submit().args(["--kill", id])).succeeded().stdout;
        assert!(said.starts_with(&format!("{id} is KILLED")), "{said}");
    };
    let waiting =
        cluster.run(&mut Puppet::new(&cluster).command(&cluster, &["--driver-cores", "9"])).succeeded();
    assert!(
        waiting.stderr.contains("SUBMITTED") && waiting.stderr.contains("Lower --driver-cores"),
        "{waiting:?}"
    );
    kill(waiting.stdout.trim());

    for hangs in [false, true] {
        let (puppet, id) = Puppet::submit(&cluster, &["--supervise"]);
        let pid = puppet.wait_for_run(1);
        if hangs {
            send_signal(pid, Signal::STOP);
        }
        kill(&id);
        assert!(!is_running(pid));
        kill(&id);
    }
    for flag in ["--kill", "--status"] {
        cluster.run(cluster.submit().args([flag, "driver-1"])).failed_saying(&["no driver driver-1"]);
    }
}

#[test]
fn a_binary_that_cannot_run_on_the_worker_is_an_error_even_if_supervised() {
    let cluster = cluster();
    let mut job = fs::read(binary("puppet-driver")).unwrap();
    let loader = job.windows(9).position(|name| name == b"/ld-linux").expect("a dynamic loader");
    job[loader + 1] = b'X';
    let path = cluster.write("foreign", job);
    let mut command = cluster.submit();
    command.args(["--deploy-mode", "cluster", "--supervise"]).args(WAIT).arg(path);
    cluster.run(&mut command).failed_saying(&["ERROR", "architecture and C library"]);
}

fn post(cluster: &Cluster, action: &str, body: &[u8]) -> Reply {
    request("POST", &format!("{}/v1/submissions/{action}", cluster.web_url()), &[], body)
}

fn upload(cluster: &Cluster, name: &str, content: &[u8]) -> Value {
    post(cluster, &format!("upload?name={name}"), content).expect(200, &[]).json()["appResource"].take()
}

#[test]
fn another_program_uploads_creates_watches_and_kills_over_http() {
    let builder = Cluster::builder().cores(2).conf("spark.master.rest.enabled", "true");
    let cluster = builder.conf("spark.master.rest.port", "0").start();
    let puppet = Puppet::new(&cluster);
    let create = json!({
        "action": "CreateSubmissionRequest",
        "clientSparkVersion": "4.0.0",
        "mainClass": "ignored",
        "appResource": upload(&cluster, "puppet", &fs::read(binary("puppet-driver")).unwrap()),
        "appArgs": [puppet.directory, "extra"],
        "environmentVariables": { "COLOUR": "teal" },
        "sparkProperties": {
            "spark.app.name": "by http", "spark.cores.max": 1, "spark.driver.supervise": "true",
            "spark.driver.memory": "64m", "spark.executor.memory": "64m", "spark.files": upload(&cluster, "note", b"hello"),
        },
    });
    let created = post(&cluster, "create", create.to_string().as_bytes())
        .expect(200, &["CreateSubmissionResponse"])
        .json();
    let id = created["submissionId"].as_str().unwrap();
    puppet.wait_for_run(1);
    assert_eq!(
        (&puppet.runs()[0]["colour"], &puppet.runs()[0]["notes"][0]),
        (&json!("teal"), &json!("hello"))
    );
    assert_eq!(cluster.json()["activeapps"][0]["name"], "by http");

    let log = cluster.master().stderr();
    let rest_url = log.split("taking submissions at ").nth(1).unwrap().split(' ').next().unwrap();
    let status = get(&format!("{rest_url}/v1/submissions/status/{id}"))
        .expect(200, &["SubmissionStatusResponse"])
        .json();
    assert!(
        status["driverState"] == "RUNNING"
            && status["workerHostPort"].is_string()
            && status["success"] == true
    );
    assert_eq!(post(&cluster, &format!("kill/{id}"), b"").json()["success"], true);
    cluster.wait_for_driver(id, "KILLED");
    assert_eq!(
        post(&cluster, &format!("kill/{id}"), b"").expect(200, &["already finished"]).json()["success"],
        false
    );
    assert_eq!(get(&format!("{rest_url}/v1/submissions/status/nobody")).json()["success"], false);
}

#[test]
fn a_bad_http_request_says_what_is_wrong_and_starts_nothing() {
    let cluster = Cluster::builder().workers(0).start();
    let jar = upload(&cluster, "app.jar", b"PK\x03\x04");
    for (body, phrase) in [
        (json!([]), "Malformed request"),
        (json!({ "mainClass": "Pi" }), "appResource"),
        (json!({ "appResource": "file:/opt/app.jar" }), "/v1/submissions/upload"),
        (json!({ "appResource": "upload:../job" }), "has no upload"),
        (json!({ "appResource": format!("upload:{}/job", "0".repeat(64)) }), "upload it again"),
        (json!({ "appResource": jar }), "not a Firesteel binary"),
        (
            json!({ "appResource": jar, "sparkProperties": { "spark.files": "/etc/hostname" } }),
            "takes no paths",
        ),
        (
            json!({ "appResource": jar, "sparkProperties": { "spark.driver.memory": "lots" } }),
            "spark.driver.memory",
        ),
    ] {
        post(&cluster, "create", body.to_string().as_bytes()).expect(400, &["ErrorResponse", phrase]);
    }
    post(&cluster, "upload?name=..%2Fup", b"").expect(400, &["name of a file"]);
    post(&cluster, "launch", b"").expect(400, &["Unknown action"]);
    get(&format!("{}/v2/submissions/status/x", cluster.web_url())).expect(468, &["highestProtocolVersion"]);
    assert_eq!(cluster.json()["activedrivers"], json!([]));
}

#[test]
fn uploads_and_requests_past_their_limits_are_refused_and_leave_nothing() {
    let builder = Cluster::builder().workers(0).conf("firesteel.master.maxUploadSize", "1k");
    let cluster = builder.conf("firesteel.master.uploadCapacity", "1500").start();
    cluster
        .run(&mut Puppet::new(&cluster).command(&cluster, &[]))
        .failed_saying(&["firesteel.master.maxUploadSize"]);
    // Refused on its word, before any of it is sent.
    let url = format!("{}/v1/submissions/upload", cluster.web_url());
    request("POST", &url, &[("Content-Length", "1025")], b"").expect(413, &["maxUploadSize"]);
    upload(&cluster, "fits", &[1; 1024]);
    post(&cluster, "upload", &[2; 1024]).expect(429, &["uploadCapacity"]);
    assert_eq!(files_under(&cluster.path("work")).len(), 1);
    post(&cluster, "create", &vec![b' '; (1 << 20) + 1]).expect(413, &["1048576 bytes"]);
}
