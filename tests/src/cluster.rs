//! A real master and real workers, on free loopback ports.

use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::{Master, Outcome, Process, Sandbox, Signal, binary, children_of};

/// By default, two workers with one core and 1 GiB each.
#[must_use]
pub struct ClusterBuilder {
    masters: usize,
    workers: usize,
    cores: u32,
    memory: String,
    properties: String,
}

impl ClusterBuilder {
    /// The first leads, if a recovery mode is set.
    pub fn masters(self, masters: usize) -> Self {
        Self { masters, ..self }
    }

    /// With a credential, which the master makes.
    pub fn secure(self) -> Self {
        self.conf("spark.authenticate", "true")
    }

    pub fn workers(self, workers: usize) -> Self {
        Self { workers, ..self }
    }

    /// The cores of each worker.
    pub fn cores(self, cores: u32) -> Self {
        Self { cores, ..self }
    }

    /// The memory of each worker.
    pub fn memory(self, memory: &str) -> Self {
        Self { memory: memory.to_owned(), ..self }
    }

    /// Adds a line to the `spark-defaults.conf` that the daemons and submitted jobs read.
    pub fn conf(mut self, key: &str, value: &str) -> Self {
        self.properties += &format!("{key} {value}\n");
        self
    }

    /// Returns when every worker has registered.
    pub fn start(self) -> Cluster {
        let sandbox = Sandbox::new();
        sandbox.write("conf/spark-defaults.conf", &self.properties);
        // On an address of its own, no other test can take its ports while it is down.
        let host = format!("127.{}.{}.1", fastrand::u8(1..255), fastrand::u8(..));
        let masters: Vec<_> = (0..self.masters).map(|_| Master::start(&sandbox, &host, ["0", "0"])).collect();
        let url = format!("spark://{}", masters.iter().map(Master::address).collect::<Vec<_>>().join(","));
        let mut cluster = Cluster { workers: Vec::new(), masters, url, sandbox };
        for _ in 0..self.workers {
            cluster.add_worker(self.cores, &self.memory);
        }
        cluster
    }
}

const FREE_PORTS: [&str; 4] = ["--port", "0", "--webui-port", "0"];

/// The two words of a daemon's readiness line.
pub(crate) fn ready(daemon: &Process, prefix: &str) -> (String, String) {
    let line = daemon.wait_for_line(prefix);
    let (name, web_url) = line.split_once(' ').expect("a name and a URL");
    (name.to_owned(), web_url.to_owned())
}

/// A running cluster. It has all the methods of the [`Sandbox`] that it runs in.
pub struct Cluster {
    // Fields drop in order, and the sandbox must outlive the processes in it.
    workers: Vec<Worker>,
    masters: Vec<Master>,
    url: String,
    sandbox: Sandbox,
}

impl Cluster {
    pub fn builder() -> ClusterBuilder {
        ClusterBuilder {
            masters: 1,
            workers: 2,
            cores: 1,
            memory: "1g".to_owned(),
            properties: String::new(),
        }
    }

    /// `spark://HOST:PORT`, with every master.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// `http://HOST:PORT` of the first master.
    pub fn web_url(&self) -> &str {
        &self.masters[0].web_url
    }

    /// The first master's `/json`.
    #[track_caller]
    pub fn json(&self) -> Value {
        self.masters[0].json()
    }

    /// `firesteel-submit --master URL`, to be given more arguments and then to [`Sandbox::run`] or
    /// [`Sandbox::spawn`].
    pub fn submit(&self) -> Command {
        let mut command = self.command(binary("firesteel-submit"));
        command.args(["--master", &self.url]);
        command
    }

    /// Polls until `condition` holds. After a time-out, the logs are printed as the cluster is dropped.
    #[track_caller]
    pub fn wait_until(&self, what: &str, condition: impl FnMut() -> bool) {
        crate::wait_until(what, condition);
    }

    pub fn master(&self) -> &Process {
        &self.masters[0].process
    }

    pub fn masters(&self) -> &[Master] {
        &self.masters
    }

    /// Sends a master a signal that ends it, and waits for that.
    #[track_caller]
    pub fn kill_master(&mut self, index: usize, signal: Signal) -> Outcome {
        self.masters[index].kill(signal)
    }

    /// Starts a master that has ended again, on its old ports.
    pub fn restart_master(&mut self, index: usize) {
        self.masters[index] = self.masters[index].start_again(&self.sandbox);
    }

    /// Waits until the first master's `/json` has a cluster-mode driver in `state`.
    #[track_caller]
    pub fn wait_for_driver(&self, id: &str, state: &str) {
        self.wait_until(&format!("{id} is {state}"), || {
            let json = self.json();
            let mut drivers = ["activedrivers", "completeddrivers"]
                .into_iter()
                .flat_map(|list| json[list].as_array().unwrap());
            drivers.any(|driver| driver["id"] == id && driver["state"] == state)
        });
    }

    /// In order of starting, with those that have been killed.
    pub fn workers(&self) -> &[Worker] {
        &self.workers
    }

    /// The executors that are running, on all workers.
    pub fn executor_pids(&self) -> Vec<u32> {
        self.workers.iter().flat_map(Worker::executor_pids).collect()
    }

    /// Starts one more worker, and returns when it has registered.
    pub fn add_worker(&mut self, cores: u32, memory: &str) -> &Worker {
        self.add_worker_on("127.0.0.1", cores, memory)
    }

    /// Another loopback address passes for another host.
    pub fn add_worker_on(&mut self, host: &str, cores: u32, memory: &str) -> &Worker {
        let index = self.workers.len();
        let work_dir = self.path(format!("worker-{index}"));
        let scratch_dir = self.path(format!("scratch/worker-{index}"));
        let mut command = self.command(binary("firesteel-worker"));
        command.args(FREE_PORTS).args(["--host", host, "--cores", &cores.to_string(), "--memory", memory]);
        command.arg("--work-dir").arg(&work_dir).arg(&self.url).env("SPARK_LOCAL_DIRS", &scratch_dir);
        let process = self.spawn(&mut command);
        let (id, web_url) = ready(&process, "worker ready: ");
        self.workers.push(Worker { process, id, web_url, work_dir, scratch_dir });
        &self.workers[index]
    }

    /// Sends a worker a signal that ends it, and waits for that.
    #[track_caller]
    pub fn kill_worker(&mut self, index: usize, signal: Signal) -> Outcome {
        let process = &mut self.workers[index].process;
        process.signal(signal);
        process.wait()
    }
}

impl Deref for Cluster {
    type Target = Sandbox;

    fn deref(&self) -> &Sandbox {
        &self.sandbox
    }
}

/// One worker of a [`Cluster`].
pub struct Worker {
    process: Process,
    id: String,
    web_url: String,
    work_dir: PathBuf,
    scratch_dir: PathBuf,
}

impl Worker {
    /// As in the master's `/json`.
    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn pid(&self) -> u32 {
        self.process.pid()
    }

    pub fn web_url(&self) -> &str {
        &self.web_url
    }

    /// Holds the executors' output and the cached binaries.
    pub fn work_dir(&self) -> &Path {
        &self.work_dir
    }

    /// Holds the executors' shuffle and spill files.
    pub fn scratch_dir(&self) -> &Path {
        &self.scratch_dir
    }

    pub fn executor_pids(&self) -> Vec<u32> {
        children_of(self.pid())
    }
}
