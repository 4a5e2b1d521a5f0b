//! Headless Chromium, driven over the WebDriver protocol.

use std::process::Command;

use serde_json::{Value, json};

use crate::{Process, Sandbox, request, wait_for, wait_until, workspace_root};

/// WebDriver's name for a reference to an element.
const ELEMENT: &str = "element-6066-11e4-a52e-4f735466cecf";

pub struct Browser {
    session: String,
    _driver: Process,
}

impl Browser {
    /// Installs Chromium if need be. It can reach nothing but loopback.
    pub fn start(sandbox: &Sandbox) -> Self {
        let installed =
            Command::new(workspace_root().join("tests/servers/clients.sh")).arg("browser").output().unwrap();
        assert!(
            installed.status.success(),
            "clients.sh browser: {}",
            String::from_utf8_lossy(&installed.stderr)
        );
        let driver = sandbox.spawn(sandbox.command("chromedriver").arg("--port=0"));
        let port = driver.wait_for_line("ChromeDriver was started successfully on port ");
        let url = format!("http://127.0.0.1:{}/session", port.trim_end_matches('.'));

        let profile = format!("--user-data-dir={}", sandbox.path("browser").display());
        let mut flags = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--no-first-run",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*",
            "--window-size=1280,900",
            &profile,
        ];
        flags.extend(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
        let options =
            json!({ "goog:chromeOptions": { "args": flags }, "goog:loggingPrefs": { "browser": "SEVERE" } });
        let body = json!({ "capabilities": { "alwaysMatch": options } }).to_string();
        let answer = request("POST", &url, &[], body.as_bytes()).expect(200, &[]).json();
        Self { session: format!("{url}/{}", answer["value"]["sessionId"].as_str().unwrap()), _driver: driver }
    }

    fn try_post(&self, command: &str, body: &Value) -> Result<Value, Value> {
        let reply = request("POST", &format!("{}/{command}", self.session), &[], body.to_string().as_bytes());
        let value = reply.json()["value"].take();
        if reply.status == 200 { Ok(value) } else { Err(value) }
    }

    #[track_caller]
    fn post(&self, command: &str, body: &Value) -> Value {
        self.try_post(command, body).unwrap()
    }

    #[track_caller]
    pub fn open(&self, url: &str) {
        self.post("url", &json!({ "url": url }));
    }

    /// The value of a JavaScript expression in the present page.
    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Value {
        self.post("execute/sync", &json!({ "script": format!("return {expression}"), "args": [] }))
    }

    /// Waits until the page shows all of `phrases`. It is not loaded again meanwhile.
    #[track_caller]
    pub fn see(&self, phrases: &[&str]) {
        let mut shown = Value::Null;
        wait_until(&format!("the page shows {phrases:?}"), || {
            let script = json!({ "script": "return document.body.innerText", "args": [] });
            let text = self.try_post("execute/sync", &script).unwrap_or_default();
            let has_all =
                phrases.iter().all(|phrase| text.as_str().is_some_and(|text| text.contains(phrase)));
            if !has_all && shown.is_null() {
                eprintln!("waiting for {phrases:?} in {text}");
                shown = text;
            }
            has_all
        });
    }

    /// Waits for an element, and acts on it. A live page may replace it in between.
    #[track_caller]
    fn on_element(&self, selector: &str, command: &str, body: &Value) {
        wait_for(&format!("{selector} takes a {command}"), || {
            let element =
                self.try_post("element", &json!({ "using": "css selector", "value": selector })).ok()?;
            self.try_post(&format!("element/{}/{command}", element[ELEMENT].as_str()?), body).ok()
        });
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.on_element(selector, "click", &json!({}));
    }

    #[track_caller]
    pub fn type_into(&self, selector: &str, text: &str) {
        self.on_element(selector, "value", &json!({ "text": text }));
    }

    /// Answers the question that the page has asked.
    #[track_caller]
    pub fn answer(&self, yes: bool) {
        self.post(if yes { "alert/accept" } else { "alert/dismiss" }, &json!({}));
    }

    pub fn emulate(&self, width: u32, dark: bool) {
        let size = json!({ "width": width, "height": 900, "deviceScaleFactor": 1, "mobile": false });
        let scheme = json!({ "features": [{ "name": "prefers-color-scheme", "value": if dark { "dark" } else { "light" } }] });
        for (command, parameters) in [("setDeviceMetricsOverride", size), ("setEmulatedMedia", scheme)] {
            self.post(
                "goog/cdp/execute",
                &json!({ "cmd": format!("Emulation.{command}"), "params": parameters }),
            );
        }
    }

    /// Errors of scripts, files that did not load, and breaches of the content policy, since the last call.
    pub fn complaints(&self) -> Value {
        self.post("se/log", &json!({ "type": "browser" }))
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            request("DELETE", &self.session, &[], b"");
        }
    }
}
