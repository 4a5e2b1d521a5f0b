//! What operators see: pages in a real browser, JSON, metrics, histories and the terminal.
#![cfg(test)]

mod api;
mod browser;
mod history;
mod terminal;

use firesteel_tests::{Cluster, Process, binary, get, get_json, wait_for};
use serde_json::Value;

const NAME: &str = "<u>sales</u> & \"more\" \\ <script>broken()</script>";

/// `showcase-job`, standing at its gate.
struct Showcase {
    driver: Process,
    id: String,
    /// `http://HOST:PORT` of the driver.
    own_url: String,
}

impl Showcase {
    fn start(cluster: &Cluster, flags: &[&str]) -> Self {
        let mut submit = cluster.submit();
        submit.args(["--name", NAME, "--conf", "spark.ui.port=0"]).args(flags);
        let driver = cluster.spawn(submit.arg(binary("showcase-job")).arg(cluster.path("gate")));
        let own_url = driver.wait_for_line("pages ");
        let id = get_json(&format!("{own_url}/api/v1/applications"))[0]["id"].as_str().unwrap().to_owned();
        let showcase = Self { driver, id, own_url };
        showcase.wait_at_gate(cluster.web_url());
        showcase
    }

    fn wait_at_gate(&self, server: &str) {
        wait_for("the server knows of the job at the gate", || {
            let reply = get(&format!("{server}/api/v1/applications/{}/jobs/3", self.id));
            (reply.status == 200 && reply.json()["numActiveTasks"] == 2).then_some(())
        });
    }

    #[track_caller]
    fn api(&self, server: &str, path: &str) -> Value {
        get_json(&format!("{server}/api/v1/applications/{}/{path}", self.id))
    }

    fn finish(&mut self, cluster: &Cluster) {
        cluster.write("gate", "");
        self.driver.wait().succeeded();
    }
}

/// One field of each item.
fn column(items: &Value, field: &str) -> Value {
    items.as_array().unwrap().iter().map(|item| item[field].clone()).collect()
}
