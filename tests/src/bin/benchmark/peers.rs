//! Apache Spark on a cluster of the same shape, the floor programs, and Renoir: see `tests/peers`.

use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;

use firesteel_tests::{Process, Sandbox, get_json, wait_until, workspace_root};

use crate::job::{self, ROUNDS, Run};
use crate::{Inputs, Result};

fn built() -> PathBuf {
    workspace_root().join("target/peers")
}

fn output_of(command: &mut Command) -> Result<String> {
    let output = command.stderr(Stdio::inherit()).output()?;
    if output.status.success() {
        Ok(String::from_utf8(output.stdout)?)
    } else {
        Err(format!("{command:?} failed").into())
    }
}

/// A program that is one process, and takes a job's command line.
pub(crate) struct Program(PathBuf);

impl Program {
    pub(crate) fn build(directory: &str, name: &str) -> Result<Self> {
        let manifest = workspace_root().join("tests/peers").join(directory).join("Cargo.toml");
        let mut cargo = Command::new("cargo");
        output_of(
            cargo
                .args(["build", "--release", "--locked", "--manifest-path"])
                .arg(manifest)
                .arg("--target-dir")
                .arg(built()),
        )?;
        Ok(Self(built().join("release").join(name)))
    }

    pub(crate) fn run(&self, inputs: &Inputs, job: &str) -> Result<Run> {
        let sandbox = Sandbox::new();
        job::best_of(ROUNDS, || {
            job::run(&sandbox, sandbox.command(&self.0).arg(job::name(job)), &[], inputs, job)
        })
    }
}

pub(crate) struct Spark {
    /// The master, and then the workers.
    daemons: Vec<Process>,
    home: PathBuf,
    url: String,
    sandbox: Sandbox,
}

impl Spark {
    pub(crate) fn start() -> Result<Self> {
        std::fs::create_dir_all(built())?;
        let home = output_of(
            Command::new(workspace_root().join("tests/peers/install-spark.sh")).arg(built().join("jobs.jar")),
        )?;
        let free_port = || Result::Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?.port().to_string());
        let (port, web_port) = (free_port()?, free_port()?);
        let mut spark = Self {
            daemons: Vec::new(),
            home: home.trim_end().into(),
            url: format!("spark://127.0.0.1:{port}"),
            sandbox: Sandbox::new(),
        };

        let mut master = spark.command("spark-class");
        master.args([
            "org.apache.spark.deploy.master.Master",
            "-h",
            "127.0.0.1",
            "-p",
            &port,
            "--webui-port",
            &web_port,
        ]);
        spark.daemons.push(spark.sandbox.spawn(&mut master));
        wait_until("Spark's master serves", || spark.daemons[0].stderr().contains("New state: ALIVE"));
        for work_dir in ["work-1", "work-2"] {
            let mut worker = spark.command("spark-class");
            worker.args([
                "org.apache.spark.deploy.worker.Worker",
                "-h",
                "127.0.0.1",
                "-c",
                "1",
                "-m",
                "4g",
                "--webui-port",
                "0",
            ]);
            spark.daemons.push(
                spark.sandbox.spawn(worker.arg("-d").arg(spark.sandbox.path(work_dir)).arg(&spark.url)),
            );
        }
        wait_until("Spark's workers register", || {
            get_json(&format!("http://127.0.0.1:{web_port}/json/"))["aliveworkers"] == 2
        });
        Ok(spark)
    }

    fn command(&self, script: &str) -> Command {
        let mut command = self.sandbox.command(self.home.join("bin").join(script));
        command.env("SPARK_HOME", &self.home);
        command
    }

    pub(crate) fn pids(&self) -> Vec<u32> {
        self.daemons.iter().map(Process::pid).collect()
    }

    /// From submit to exit.
    pub(crate) fn run_cold(&self, inputs: &Inputs, job: &str) -> Result<Run> {
        self.run(inputs, job, 1)
    }

    /// The best of several rounds in the same JVMs, as the job itself times them.
    pub(crate) fn run_warm(&self, inputs: &Inputs, job: &str) -> Result<Run> {
        let mut run = self.run(inputs, job, ROUNDS)?;
        let rounds = run.log.lines().filter_map(|line| line.rsplit_once("seconds: ")?.1.parse().ok());
        run.time = rounds.map(Duration::from_secs_f64).min().ok_or("Spark's job printed no time")?;
        run.answer.keep_first_of(ROUNDS);
        Ok(run)
    }

    pub(crate) fn run(&self, inputs: &Inputs, job: &str, rounds: usize) -> Result<Run> {
        let mut submit = self.submit();
        submit.env("ROUNDS", rounds.to_string()).args(["--class", "Jobs"]).arg(built().join("jobs.jar"));
        job::run(&self.sandbox, submit.arg(job::name(job)), &self.pids()[1..], inputs, job)
    }

    pub(crate) fn submit(&self) -> Command {
        let mut submit = self.command("spark-submit");
        submit.args(["--master", &self.url, "--executor-memory", "4g"]);
        for setting in [
            "spark.serializer=org.apache.spark.serializer.KryoSerializer",
            "spark.executor.extraJavaOptions=-XX:+UseParallelGC",
            "spark.locality.wait=0",
            "spark.log.level=WARN",
        ] {
            submit.args(["--conf", setting]);
        }
        submit
    }
}
