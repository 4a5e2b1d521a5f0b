//! The systemd units.

use std::fs;
use std::process::Command;

use firesteel_tests::namespaces::{install_packages, succeeds};
use firesteel_tests::{Sandbox, announce_skip, binary, get_json, workspace_root};

/// The unit, for an installation in the sandbox.
fn unit(sandbox: &Sandbox, role: &str) -> String {
    let unit = fs::read_to_string(workspace_root().join(format!("conf/systemd/firesteel-{role}.service")));
    let program = format!("\"{}\"", binary(&format!("firesteel-{role}")).display());
    (unit.unwrap().replace(&format!("/opt/firesteel/bin/firesteel-{role}"), &program))
        .replace("SPARK_HOME=/opt/firesteel", &format!("\"SPARK_HOME={}\"", sandbox.path("").display()))
}

#[test]
fn systemd_finds_no_fault_in_the_units() {
    let is_there = || succeeds(Command::new("systemd-analyze").arg("--version"));
    if !is_there() {
        install_packages("systemd");
    }
    if !is_there() {
        return announce_skip("the check of the units: it needs systemd-analyze");
    }
    let sandbox = Sandbox::new();
    for role in ["master", "worker"] {
        let name = format!("firesteel-{role}.service");
        let path = sandbox.write(&name, unit(&sandbox, role));
        // A line that it does not understand only draws a warning.
        let warnings =
            sandbox.run(sandbox.command("systemd-analyze").arg("verify").arg(path)).succeeded().stderr;
        assert!(!warnings.contains(&name), "{warnings}");
    }
}

#[test]
fn the_units_commands_make_a_cluster_from_the_conf_directory_alone() {
    let sandbox = Sandbox::new();
    let command = |role| {
        let unit = unit(&sandbox, role);
        let line = unit.lines().find_map(|line| line.strip_prefix("ExecStart=")).unwrap();
        let mut command = sandbox.command("sh");
        command.args(["-c", &format!("exec {line}")]).env("SPARK_MASTER_PORT", "0");
        command
    };
    let ports = "spark.master.ui.port 0\nspark.worker.ui.port 0\n";
    sandbox.write("conf/spark-defaults.conf", ports);
    sandbox.write("conf/spark-env.sh", "SPARK_WORKER_CORES=7");
    sandbox.run(&mut command("worker")).failed_saying(&["spark://HOST:PORT", "spark.master"]);

    let master = sandbox.spawn(&mut command("master"));
    let ready = master.wait_for_line("master ready: ");
    let (url, web_url) = ready.split_once(' ').unwrap();
    sandbox.write("conf/spark-defaults.conf", format!("{ports}spark.master {url}"));
    let worker = sandbox.spawn(&mut command("worker"));
    worker.wait_for_line("worker ready: ");
    assert_eq!(get_json(&format!("{web_url}/json"))["cores"], 7);
}
