//! A store with files in it, a client for it that is not ours, and an application on a cluster that uses it.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use firesteel::{Context, ContextBuilder};
use firesteel_tests::{Cluster, Process, Sandbox, workspace_root};

/// The server takes only this key id.
pub(crate) const KEY_ID: &str = "dummy-key-id";
pub(crate) const SECRET: &str = "dummy-secret";
pub(crate) const TOKEN: &str = "dummy-token";

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Local,
    Hdfs,
    S3,
}

pub(crate) struct Place {
    // Fields drop in order.
    pub(crate) sc: Context,
    pub(crate) cluster: Cluster,
    pub(crate) kind: Kind,
    /// Where the server listens.
    pub(crate) address: String,
    _server: Option<Process>,
    sandbox: Sandbox,
}

fn script(name: &str) -> PathBuf {
    workspace_root().join("tests/servers").join(name)
}

fn start_server(sandbox: &Sandbox, name: &str, arguments: &[&str]) -> Process {
    // Not in the sandbox, whose deadline is too short for a first download.
    let installed = Command::new(script(name)).arg("install").output().unwrap();
    assert!(installed.status.success(), "{name} install: {}", String::from_utf8_lossy(&installed.stderr));
    sandbox.spawn(sandbox.command(script(name)).arg("serve").args(arguments))
}

fn builder(kind: Kind, address: &str) -> ContextBuilder {
    let builder = Context::builder().set("spark.log.level", "ERROR");
    match kind {
        Kind::Local => builder,
        Kind::Hdfs => builder.set("spark.hadoop.dfs.replication", 1).set("spark.hadoop.dfs.blocksize", "1m"),
        Kind::S3 => builder
            .set("spark.hadoop.fs.s3a.endpoint", address)
            .set("spark.hadoop.fs.s3a.access.key", KEY_ID)
            .set("spark.hadoop.fs.s3a.secret.key", SECRET)
            .set("spark.hadoop.fs.s3a.session.token", TOKEN),
    }
}

impl Place {
    /// Everything is under `/t` in the store.
    pub(crate) fn start(kind: Kind, files: Vec<(String, String)>) -> Self {
        let sandbox = Sandbox::new();
        for (name, content) in files {
            sandbox.write(format!("files/t/{name}"), content);
        }
        let server = match kind {
            Kind::Local => None,
            Kind::Hdfs => Some(start_server(&sandbox, "hdfs.sh", &["hdfs"])),
            Kind::S3 => Some(start_server(&sandbox, "s3.sh", &[])),
        };
        let cluster = Cluster::builder().cores(3).memory("3g").start();
        let address = server.as_ref().map(|server| server.wait_for_line("ready ")).unwrap_or_default();
        let sc = builder(kind, &address).master(cluster.url()).set("spark.cores.max", 2).build().unwrap();
        let place = Self { sc, cluster, kind, address, _server: server, sandbox };
        match kind {
            Kind::Local => {}
            Kind::Hdfs => place.client("hdfs.sh", &["dfs", "hdfs", "-put", "files/t", "/"]),
            Kind::S3 => place.client("s3.sh", &["put", &place.address, "files"]),
        }
        place
    }

    fn client(&self, name: &str, arguments: &[&str]) {
        self.sandbox.run(self.sandbox.command(script(name)).args(arguments)).succeeded();
    }

    /// For another application, with the same store.
    pub(crate) fn builder(&self) -> ContextBuilder {
        builder(self.kind, &self.address)
    }

    pub(crate) fn url(&self, name: &str) -> String {
        match self.kind {
            Kind::Local => format!("{}/{name}", self.sandbox.path("files/t").display()),
            Kind::Hdfs => format!("{}/t/{name}", self.address),
            Kind::S3 => format!("s3a://bucket/t/{name}"),
        }
    }

    /// `firesteel-submit`, told of the store only by variables, which the workers do not have.
    pub(crate) fn submit(&self) -> Command {
        let mut submit = self.cluster.submit();
        match self.kind {
            Kind::Local => &mut submit,
            Kind::Hdfs => submit.env("HADOOP_CONF_DIR", self.sandbox.path("hdfs/conf")),
            Kind::S3 => submit.envs([
                ("AWS_ENDPOINT_URL", &*self.address),
                ("AWS_ACCESS_KEY_ID", KEY_ID),
                ("AWS_SECRET_ACCESS_KEY", SECRET),
            ]),
        };
        submit
    }

    /// All that the store's own client finds under `dir`, hidden or not: files, empty directories and open uploads.
    pub(crate) fn contents(&self, dir: &str) -> BTreeMap<String, String> {
        let copy = format!("copy-{}", fastrand::u64(..));
        fs::create_dir_all(self.sandbox.path(&copy).join("t")).unwrap();
        match self.kind {
            Kind::Local => return read_tree(self.url(dir).as_ref()),
            Kind::Hdfs => {
                self.client("hdfs.sh", &["dfs", "hdfs", "-get", &self.url(dir), &format!("{copy}/t")])
            }
            Kind::S3 => self.client("s3.sh", &["get", &self.address, &format!("t/{dir}/"), &copy]),
        }
        read_tree(&self.sandbox.path(copy).join("t").join(dir))
    }
}

fn read_tree(dir: &Path) -> BTreeMap<String, String> {
    let mut tree = BTreeMap::new();
    for entry in fs::read_dir(dir).unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        if entry.path().is_dir() {
            let inner = read_tree(&entry.path());
            tree.extend(inner.is_empty().then(|| (format!("{name}/"), String::new())));
            tree.extend(inner.into_iter().map(|(inner, content)| (format!("{name}/{inner}"), content)));
        } else {
            tree.insert(name, String::from_utf8_lossy(&fs::read(entry.path()).unwrap()).into_owned());
        }
    }
    tree
}
