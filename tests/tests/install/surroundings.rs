//! A binary that is started directly finds its installation and its `spark-env.sh`.

use std::fs;
use std::os::unix::fs::{chown, symlink};
use std::process::Command;

use firesteel_tests::{Sandbox, announce_skip, binary};

use crate::{install, unguided};

/// The value of `spark.executor.memory` in a job that the command submits.
fn memory(sandbox: &Sandbox, submit: &mut Command) -> String {
    sandbox.run(submit.arg(binary("print-settings")).arg("spark.executor.memory")).succeeded().stdout
}

#[test]
fn submit_uses_its_own_installation_unless_another_is_named_or_at_hand() {
    for bin in ["bin", "target/release"] {
        let sandbox = Sandbox::new();
        let submit = install(&sandbox, "opt", bin, &["firesteel-submit"]).join("firesteel-submit");
        symlink(submit, sandbox.path("link")).unwrap();
        let submit = || unguided(&sandbox, sandbox.path("link"));
        sandbox.write("opt/conf/spark-defaults.conf", "spark.executor.memory 2g");
        sandbox.write("other/conf/spark-defaults.conf", "spark.executor.memory 3g");

        assert_eq!(memory(&sandbox, &mut submit()), "2g\n");
        assert_eq!(memory(&sandbox, submit().env("SPARK_HOME", "")), "2g\n");
        assert_eq!(memory(&sandbox, submit().env("SPARK_HOME", "other")), "3g\n");
        assert_eq!(memory(&sandbox, submit().env("SPARK_CONF_DIR", "other/conf")), "3g\n");
        assert_eq!(memory(&sandbox, submit().current_dir(sandbox.path("other"))), "3g\n");
        sandbox.write("conf/spark-env.sh", "SPARK_EXECUTOR_MEMORY=4g");
        assert_eq!(memory(&sandbox, &mut submit()), "4g\n");
    }
}

#[test]
fn spark_env_is_loaded_once_and_disturbs_nothing() {
    for line_end in ["\n", "\r\n"] {
        let sandbox = Sandbox::new();
        let lines = [
            "echo loaded >>\"$SPARK_HOME/loads\"",
            "SPARK_EXECUTOR_MEMORY=5g",
            "echo chatter; set -- other arguments; cd /; false",
        ];
        sandbox.write("conf/spark-env.sh", lines.join(line_end) + line_end);
        let submit = || unguided(&sandbox, binary("firesteel-submit"));
        assert_eq!(memory(&sandbox, &mut submit()), "5g\n");
        assert_eq!(fs::read_to_string(sandbox.path("loads")).unwrap(), "loaded\n");

        symlink(binary("echo-job"), sandbox.path("job")).unwrap();
        let outcome = sandbox.run(submit().args(["job", "", "it's $(two)\n*"]));
        assert_eq!((outcome.status.code(), &*outcome.stdout), (Some(2), "[\"\", \"it's $(two)\\n*\"]\n"));
    }
}

#[test]
fn without_spark_env_no_shell_is_needed() {
    let sandbox = Sandbox::new();
    let mut submit = sandbox.command(binary("firesteel-submit"));
    submit.arg("--version").env("PATH", "/nowhere");
    sandbox.run(&mut submit).succeeded();
    sandbox.write("conf/spark-env.sh", "");
    sandbox.run(&mut submit).failed_saying(&["conf/spark-env.sh", "bash"]);
}

#[test]
fn another_users_spark_env_in_the_working_directory_is_not_run() {
    let sandbox = Sandbox::new();
    let file = sandbox.write("conf/spark-env.sh", "touch ran");
    if let Err(error) = chown(file, Some(54_321), None) {
        return announce_skip(&format!("another user's spark-env.sh: cannot give a file away: {error}"));
    }
    let mut submit = unguided(&sandbox, binary("firesteel-submit"));
    sandbox.run(submit.arg("--version")).failed_saying(&["another user's", "SPARK_CONF_DIR=conf"]);
    assert!(!sandbox.path("ran").exists());
    sandbox.run(submit.env("SPARK_CONF_DIR", "conf")).succeeded();
    assert!(sandbox.path("ran").exists());
}
