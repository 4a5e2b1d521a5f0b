//! A master that can be started again on the same ports.

use serde_json::Value;

use crate::cluster::ready;
use crate::{Outcome, Process, Sandbox, Signal, binary, get_json};

pub struct Master {
    pub process: Process,
    /// `spark://HOST:PORT`
    pub url: String,
    /// `http://HOST:PORT`
    pub web_url: String,
}

impl Master {
    /// Returns when it leads, or is a standby.
    pub(crate) fn start(sandbox: &Sandbox, host: &str, ports: [&str; 2]) -> Self {
        let mut command = sandbox.command(binary("firesteel-master"));
        command.args([
            "--create-credential-if-needed",
            "--host",
            host,
            "--port",
            ports[0],
            "--webui-port",
            ports[1],
        ]);
        let process = sandbox.spawn(&mut command);
        let (url, web_url) = ready(&process, "master ready: ");
        Self { process, url, web_url }
    }

    pub(crate) fn start_again(&self, sandbox: &Sandbox) -> Self {
        let (host, port) = self.address().split_once(':').unwrap();
        Self::start(sandbox, host, [port, self.web_url.rsplit(':').next().unwrap()])
    }

    /// `HOST:PORT`
    pub fn address(&self) -> &str {
        self.url.trim_start_matches("spark://")
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        get_json(&format!("{}/json", self.web_url))
    }

    /// Sends a signal that ends it, and waits for that.
    #[track_caller]
    pub fn kill(&mut self, signal: Signal) -> Outcome {
        self.process.signal(signal);
        self.process.wait()
    }
}
