//! A worker keeps within its machine's limits.
#![cfg(test)]

use std::fs;
use std::path::{Path, PathBuf};

use firesteel_tests::{Cluster, GatedJob, announce_skip, binary, files_under, wait_until};
use serde_json::Value;

/// A group below this process's own, and one more below that, so that limits are only ever tightened.
struct Cgroup(PathBuf);

impl Cgroup {
    /// `limits` are a file and its content, for version 1 and for version 2.
    fn with_limit(controller: &str, limits: [(&str, &str); 2]) -> Option<Self> {
        let memberships = fs::read_to_string("/proc/self/cgroup").ok()?;
        let groups = || memberships.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
        let (hierarchy, own) = groups()
            .find(|(list, _)| list.split(',').any(|name| name == controller))
            .or_else(|| groups().find(|(list, _)| list.is_empty()))?;
        let name = format!("firesteel-test-{controller}-{}", std::process::id());
        let group = Self(format!("/sys/fs/cgroup/{hierarchy}{own}/{name}").into());
        fs::create_dir(&group.0).and_then(|()| fs::create_dir(group.inner())).ok()?;
        let (file, limit) = limits.into_iter().find(|(file, _)| group.0.join(file).exists())?;
        fs::write(group.0.join(file), limit).ok().map(|()| group)
    }

    fn inner(&self) -> PathBuf {
        self.0.join("inner")
    }

    /// The master's record of a worker that starts in the inner group.
    fn offer(&self) -> Value {
        let cluster = Cluster::builder().workers(0).start();
        let mut command = cluster.command("sh");
        command.args(["-ec", r#"echo $$ >"$0/cgroup.procs"; exec "$@""#]).arg(self.inner());
        let worker =
            cluster.spawn(command.arg(binary("firesteel-worker")).args(["--webui-port", "0", cluster.url()]));
        worker.wait_for_line("worker ready: ");
        cluster.json()["workers"][0].clone()
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        let _ = fs::remove_dir(self.inner()).and(fs::remove_dir(&self.0));
    }
}

#[test]
fn default_memory_is_within_the_limit_of_a_cgroup_further_up() {
    match Cgroup::with_limit("memory", [("memory.limit_in_bytes", "300M"), ("memory.max", "300M")]) {
        Some(group) => assert_eq!(group.offer()["memory"], 300),
        None => announce_skip("the real memory limit: this user cannot make a cgroup with one"),
    }
}

#[test]
fn default_cores_are_within_the_quota_of_a_cgroup_further_up() {
    match Cgroup::with_limit("cpu", [("cpu.cfs_quota_us", "150000"), ("cpu.max", "150000 100000")]) {
        Some(group) => assert_eq!(group.offer()["cores"], 1),
        None => announce_skip("the real CPU quota: this user cannot make a cgroup with one"),
    }
}

fn logs(work_dir: &Path) -> usize {
    files_under(work_dir).iter().filter(|file| file.ends_with("stderr")).count()
}

#[test]
fn a_worker_sweeps_what_has_finished_and_spares_another_workers_executor() {
    let cluster = Cluster::builder().workers(1).start();
    let work_dir = cluster.workers()[0].work_dir();
    let job = GatedJob::submit(&cluster, cluster.submit().args(["--total-executor-cores", "1"]));
    job.wait_at_gate();

    cluster.write("eager.conf", "spark.worker.cleanup.interval 10ms\nspark.worker.cleanup.appDataTtl 1ms");
    let mut eager = cluster.command(binary("firesteel-worker"));
    eager.args(["--properties-file", "eager.conf", "--webui-port", "0", cluster.url(), "--work-dir"]);
    let _eager = cluster.spawn(eager.arg(work_dir));
    // The second of these goes in a sweep that is certain to have seen the executor's directory.
    for driver in ["driver-1", "driver-2"] {
        cluster.write("finished/stderr", "");
        fs::rename(cluster.path("finished"), work_dir.join(driver)).unwrap();
        wait_until("the finished driver's directory goes", || logs(work_dir) < 2);
    }
    assert_eq!(logs(work_dir), 1);

    job.finish();
    wait_until("only the cache of binaries is left", || fs::read_dir(work_dir).unwrap().count() == 1);
    assert!(work_dir.join("binaries").is_dir());
}
