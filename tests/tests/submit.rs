//! `firesteel-submit`, in local mode.
#![cfg(test)]

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::Command;

use firesteel_tests::{GatedJob, Sandbox, Signal, binary, files_under};

fn submit(sandbox: &Sandbox, options: &str) -> Command {
    let mut command = sandbox.command(binary("firesteel-submit"));
    command.args(options.split_whitespace());
    command
}

#[test]
fn everything_after_the_binary_is_the_jobs_and_so_is_the_exit_code() {
    let sandbox = Sandbox::new();
    let arguments = [&b"--"[..], b"--help", b"--master", b"", b"a b", b"caf\xe9"].map(OsStr::from_bytes);
    for arguments in [&arguments[..], &arguments[1..], &[]] {
        let outcome = sandbox.run(submit(&sandbox, "").arg(binary("echo-job")).args(arguments));
        assert_eq!(outcome.stdout, format!("{arguments:?}\n"));
        assert_eq!(outcome.status.code(), Some(arguments.len() as i32));
        assert_eq!(outcome.stderr, "");
    }
}

#[test]
fn a_bare_name_is_a_file_in_the_current_directory() {
    let sandbox = Sandbox::new();
    std::os::unix::fs::symlink(binary("echo-job"), sandbox.path("true")).unwrap();
    assert_eq!(sandbox.run(&mut submit(&sandbox, "true")).succeeded().stdout, "[]\n");
}

#[test]
fn ctrl_c_ends_the_job_and_its_files_go() {
    let sandbox = Sandbox::new();
    let mut job = GatedJob::submit(&sandbox, &mut submit(&sandbox, ""));
    job.wait_at_gate();
    assert!(!files_under(&sandbox.path("scratch")).is_empty());
    job.driver.signal(Signal::INT);
    assert_eq!(job.driver.wait().status.signal(), Some(Signal::INT.as_raw()));
    assert_eq!(files_under(&sandbox.path("scratch")), Vec::<PathBuf>::new());
}

#[test]
fn code_overrides_flags_then_the_file_then_the_environment() {
    const KEY: &str = "spark.executor.memory";
    let sandbox = Sandbox::new();
    let memory = |options: &str, argument: &str| {
        let mut command = submit(&sandbox, options);
        command.arg(binary("print-settings")).arg(argument).env("SPARK_EXECUTOR_MEMORY", "1g");
        sandbox.run(&mut command).succeeded().stdout
    };
    assert_eq!(memory("", KEY), "1g\n");
    sandbox.write("conf/spark-defaults.conf", "spark.executor.memory 2g");
    assert_eq!(memory("", KEY), "2g\n");
    assert_eq!(memory("--conf spark.executor.memory=3g", KEY), "3g\n");
    assert_eq!(memory("--executor-memory 4g --conf spark.executor.memory=3g", KEY), "4g\n");
    assert_eq!(memory("--executor-memory 4g", "spark.executor.memory=5g"), "5g\n");
}

#[test]
fn each_flag_sets_its_key() {
    let sandbox = Sandbox::new();
    let flags = [
        ("--master", "spark.master", "local[3]"),
        ("--name", "spark.app.name", "nightly run"),
        ("--executor-cores", "spark.executor.cores", "2"),
        ("--total-executor-cores", "spark.cores.max", "6"),
        ("--num-executors", "spark.executor.instances", "3"),
        ("--driver-memory", "spark.driver.memory", "512m"),
    ];
    let mut command = submit(&sandbox, "--deploy-mode client --master local[7]");
    command.args(flags.iter().flat_map(|(flag, _, value)| [flag, value]));
    let outcome = sandbox.run(command.arg(binary("print-settings")).args(flags.map(|(_, key, _)| key)));
    assert_eq!(outcome.succeeded().stdout.lines().collect::<Vec<_>>(), flags.map(|(_, _, value)| value));
}

#[test]
fn a_named_properties_file_replaces_the_default_one() {
    let sandbox = Sandbox::new();
    sandbox.write("conf/spark-defaults.conf", "spark.myapp.a default\nspark.myapp.b default");
    sandbox.write("job.conf", "spark.myapp.a x=y");
    let mut command = submit(&sandbox, "--properties-file job.conf");
    let outcome = sandbox.run(command.arg(binary("print-settings")).args(["spark.myapp.a", "spark.myapp.b"]));
    assert_eq!(outcome.succeeded().stdout, "x=y\nunset\n");
}

#[test]
fn what_has_no_effect_is_mentioned_once() {
    let sandbox = Sandbox::new();
    let options =
        "--class org.example.Main --driver-java-options -Xmx1g -c spark.executor.memroy=2g -c colour=red";
    let stderr = sandbox.run(submit(&sandbox, options).arg(binary("echo-job"))).succeeded().stderr;
    for phrase in ["--class is ignored", "did you mean spark.executor.memory?", "colour is ignored"] {
        assert_eq!(stderr.matches(phrase).count(), 1, "`{phrase}` in:\n{stderr}");
    }
}

#[test]
fn verbose_shows_settings_but_not_secrets() {
    let sandbox = Sandbox::new();
    let mut command = submit(&sandbox, "--verbose --num-executors 2 --conf spark.myapp.dbPassword=swordfish");
    let stderr = sandbox.run(command.arg(binary("echo-job"))).succeeded().stderr;
    assert!(stderr.contains("spark.executor.instances = 2") && !stderr.contains("swordfish"), "{stderr}");
}

#[test]
fn a_bad_option_says_what_to_write() {
    let sandbox = Sandbox::new();
    sandbox.write("bad.conf", "# memory\nspark.executor.memory 1.5g");
    for (options, phrases) in [
        ("--executor-memory 4", ["--executor-memory: `4`", "512m or 4g"]),
        ("--executor-cores 0", ["--executor-cores: `0`", "at least 1"]),
        ("--num-executors -1", ["--num-executors: `-1`", "at least 1"]),
        ("--executor-memroy 4g", ["--executor-memroy", "--executor-memory"]),
        ("--conf spark.cores.max", ["spark.cores.max", "KEY=VALUE"]),
        ("--conf spark.network.timeout=soon", ["spark.network.timeout", "such as 30s"]),
        ("--properties-file absent.conf", ["absent.conf", "No such file"]),
        ("--properties-file bad.conf", ["bad.conf, line 2", "`1.5g`"]),
        ("--deploy-mode cluster", ["cluster mode needs a cluster", "--master spark://"]),
        ("--conf spark.submit.deployMode=cluster", ["cluster mode needs a cluster", "local[*]"]),
        ("--deploy-mode server", ["`server`", "client or cluster"]),
    ] {
        let outcome = sandbox.run(submit(&sandbox, options).arg(binary("echo-job"))).failed_saying(&phrases);
        assert_eq!(outcome.stdout, "", "the job ran despite {options}");
    }
}

#[test]
fn a_file_that_is_not_a_job_says_what_a_job_is() {
    let sandbox = Sandbox::new();
    for (file, advice) in [
        (sandbox.path("absent"), "no such file"),
        (sandbox.path("conf"), "is a directory"),
        (sandbox.write("app.jar", b"PK\x03\x04"), "runs no jars"),
        (sandbox.write("app.py", "print(1)"), "runs no jars"),
        (sandbox.write("empty", ""), "not a Firesteel binary"),
        ("/bin/sh".into(), "not a Firesteel binary"),
        (binary("firesteel-submit"), "not a Firesteel binary"),
        (binary("firesteel-executor"), "not a Firesteel binary"),
        (sandbox.write("downloaded", fs::read(binary("echo-job")).unwrap()), "chmod +x"),
    ] {
        sandbox.run(submit(&sandbox, "").arg(&file)).failed_saying(&[file.to_str().unwrap(), advice]);
    }
}
