//! Prometheus's text format.

use std::fmt::Display;

use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};

#[derive(Default)]
pub(crate) struct Metrics {
    text: String,
    /// That of the samples that follow.
    name: String,
}

impl Metrics {
    /// Begins a family: a counter if its name ends in `_total`, or else a gauge.
    pub(crate) fn family(&mut self, name: &str, help: &str) -> &mut Self {
        self.name = format!("firesteel_{name}");
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.text += &format!("# HELP {0} {help}\n# TYPE {0} {kind}\n", self.name);
        self
    }

    pub(crate) fn sample(&mut self, labels: &[(&str, &str)], value: impl Display) -> &mut Self {
        let label = |(name, text): &(&str, &str)| {
            format!("{name}=\"{}\"", text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n"))
        };
        let labels = labels.iter().map(label).collect::<Vec<_>>().join(",");
        let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
        self.text += &format!("{}{labels} {value}\n", self.name);
        self
    }

    pub(crate) fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help).sample(&[], value);
    }

    /// One sample for each of `states`, so that a state with nothing in it is 0 and not missing.
    pub(crate) fn by_state<'a>(
        &mut self,
        name: &str,
        help: &str,
        states: &[&str],
        items: impl Iterator<Item = &'a str> + Clone,
    ) {
        self.family(name, help);
        for state in states {
            self.sample(&[("state", state)], items.clone().filter(|item| item == state).count());
        }
    }
}

impl IntoResponse for Metrics {
    fn into_response(self) -> Response {
        ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], self.text).into_response()
    }
}
