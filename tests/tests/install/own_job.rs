//! A user's first day: a tarball, and a job crate that depends on Firesteel by its git URL.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use firesteel_tests::{Sandbox, binary, files_under, workspace_root};

use crate::unguided;

const JOB: &str = r#"
use firesteel::prelude::*;

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let sc = Context::builder().build()?;
    let mut sums = sc.parallelize(1..101u64).map(|n| (n % 2, n)).reduce_by_key(|a, b| a + b).collect()?;
    sums.sort();
    println!("{sums:?}");
    Ok(())
}
"#;

/// Commits the working tree to a repository of its own. The same files give the same commit, so that cargo builds
/// nothing twice.
const SNAPSHOT: &str = r#"
    checkout=$1 snapshot=$2
    export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
    export GIT_AUTHOR_DATE='2000-01-01 00:00:00Z' GIT_COMMITTER_DATE='2000-01-01 00:00:00Z'
    unset GIT_DIR GIT_INDEX_FILE GIT_WORK_TREE
    rm -rf "$snapshot"
    git init --quiet --bare "$snapshot"
    git() { command git --git-dir "$snapshot" -C "$checkout" --work-tree . -c user.name=test -c user.email=test "$@"; }
    git add --all
    git commit --quiet --message snapshot
"#;

#[test]
fn a_new_job_crate_runs_on_a_cluster_from_the_tarball() {
    let sandbox = Sandbox::new();
    let url = snapshot(&sandbox);
    let home = unpack_tarball(&sandbox, &url);
    let job = build_job(&sandbox, &url);

    fs::write(home.join("conf/spark-defaults.conf"), "spark.authenticate true\n").unwrap();
    let variables = "SPARK_MASTER_PORT=0 SPARK_MASTER_WEBUI_PORT=0 SPARK_WORKER_WEBUI_PORT=0\n\
        SPARK_WORKER_INSTANCES=2 SPARK_WORKER_CORES=1 SPARK_WORKER_MEMORY=1g\n";
    fs::write(home.join("conf/spark-env.sh"), variables).unwrap();
    let run = |program: &str, arguments: &[&str]| {
        sandbox.run(unguided(&sandbox, home.join(program)).args(arguments)).succeeded().stdout
    };
    let started = run("sbin/start-all.sh", &[]);
    let master = started.split_whitespace().find(|word| word.starts_with("spark://")).unwrap();

    // From another directory, so it must find the credential by itself.
    assert!(home.join("conf/credential.pem").exists());
    let sums = run("bin/firesteel-submit", &["--master", master, job.to_str().unwrap()]);
    assert_eq!(sums, "[(0, 2550), (1, 2500)]\n");
    assert!(files_under(&home.join("work")).iter().any(|file| file.ends_with("stderr")));

    sandbox.write("words", "a b a");
    let example = home.join("examples/bin/word-count");
    run("bin/firesteel-submit", &["--master", master, example.to_str().unwrap(), "words", "counts"]);
    let parts =
        files_under(&sandbox.path("counts")).into_iter().map(|part| fs::read_to_string(part).unwrap());
    assert!(parts.collect::<String>().contains("a\t2\n"));
    run("sbin/stop-all.sh", &[]);
}

/// Always at one URL, so that each build replaces the last in the target directory.
fn snapshot(sandbox: &Sandbox) -> String {
    let repository = Path::new(env!("CARGO_TARGET_TMPDIR")).join("snapshot.git");
    let mut script = sandbox.command("sh");
    sandbox
        .run(script.args(["-ec", SNAPSHOT, "snapshot"]).arg(workspace_root()).arg(&repository))
        .succeeded();
    format!("file://{}", repository.display())
}

fn unpack_tarball(sandbox: &Sandbox, url: &str) -> PathBuf {
    sandbox.run(sandbox.command("git").args(["clone", "--quiet", url, "clone"])).succeeded();
    sandbox.write("clone/conf/credential.pem", "the packer's own");
    let mut pack = sandbox.command(sandbox.path("clone/.ci/make-tarball"));
    pack.arg("dist").env("FIRESTEEL_EXAMPLES", "word-count").env("FIRESTEEL_SQL", "no");
    let packed =
        sandbox.run(pack.env("FIRESTEEL_BIN_DIR", binary("word-count").parent().unwrap())).succeeded();
    let tarball = packed.stdout.trim_end();
    sandbox.run(sandbox.command("tar").args(["-xf", tarball])).succeeded();
    fs::remove_dir_all(sandbox.path("clone")).unwrap();

    let home = sandbox.path(tarball.strip_prefix("dist/").unwrap().strip_suffix(".tar.gz").unwrap());
    for file in ["LICENSE", "README.md", "docs/install.md", "examples/src/bin/pi.rs", "conf/workers.template"]
    {
        assert!(home.join(file).is_file(), "the tarball lacks {file}");
    }
    assert!(home.join("conf/systemd").is_dir() && !home.join("conf/credential.pem").exists());
    home
}

/// With the workspace's lock file, profile and target directory, so that nothing is downloaded and cargo reuses each
/// dependency whose features are the same.
fn build_job(sandbox: &Sandbox, url: &str) -> PathBuf {
    let workspace = fs::read_to_string(workspace_root().join("Cargo.toml")).unwrap();
    // Firesteel's own crates are built anew in any case, and that is quicker without optimising.
    let profiles = workspace[workspace.find("[profile.").unwrap()..].replace("\nfiresteel-", "\n# ");
    let depend_on = |package: &str| {
        let head = "[package]\nname = \"users-job\"\nedition = \"2024\"\n[workspace]";
        sandbox
            .write("job/Cargo.toml", format!("{head}\n[dependencies]\n{package}.git = {url:?}\n{profiles}"));
    };
    sandbox.write("job/src/main.rs", JOB);
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    let cargo = |arguments: &[&str]| {
        let mut cargo = Command::new(env!("CARGO"));
        // Cargo sets these for a test, and a build script that watches one would run again.
        for (name, _) in env::vars_os() {
            if ["CARGO_MANIFEST_", "CARGO_PKG_"]
                .iter()
                .any(|prefix| name.to_string_lossy().starts_with(prefix))
            {
                cargo.env_remove(name);
            }
        }
        let output =
            cargo.args(arguments).current_dir(sandbox.path("job")).env("CARGO_TARGET_DIR", target).output();
        output
            .map(|output| (output.status.success(), String::from_utf8_lossy(&output.stderr).into_owned()))
            .unwrap()
    };

    // Offline, cargo clones not even a local repository. Asked for a package that is not there, it clones and then
    // stops, before it has turned to the registry.
    depend_on("no-such-package");
    let (_, errors) = cargo(&["fetch"]);
    assert!(errors.contains("no matching package"), "{errors}");

    depend_on("firesteel");
    fs::copy(workspace_root().join("Cargo.lock"), sandbox.path("job/Cargo.lock")).unwrap();
    let (built, errors) = cargo(&["build", "--offline"]);
    assert!(built, "{errors}");
    target.join("debug/users-job")
}
