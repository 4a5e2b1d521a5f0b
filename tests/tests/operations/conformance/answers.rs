//! The recorded answers, and the comparison with ours.

use std::collections::BTreeMap;
use std::fmt::{self, Debug, Display};
use std::path::Path;

use super::FAMILIES;

/// Text that is shown as it is.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Shown(pub(super) String);

impl Debug for Shown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

fn show(value: &dyn Debug) -> String {
    format!("{value:?}").replace(' ', "")
}

pub(super) fn unordered(items: impl IntoIterator<Item: Debug>) -> Vec<Shown> {
    crate::sorted(items.into_iter().map(|item| Shown(show(&item))).collect())
}

/// The cases of one family that are still to be checked.
pub(super) struct Answers {
    family: &'static str,
    spark: BTreeMap<String, String>,
    differences: BTreeMap<String, String>,
    /// Ends the name of each case.
    input: String,
    faults: Vec<String>,
}

impl Answers {
    pub(super) fn of(family: &'static str) -> Self {
        let (spark, differences) = (read("spark.txt", family), read("differences.txt", family));
        Self { family, spark, differences, input: String::new(), faults: Vec::new() }
    }

    /// Names the input of the cases that follow.
    pub(super) fn on(&mut self, input: impl Display) {
        self.input = format!("/{input}");
    }

    pub(super) fn check(&mut self, name: impl Display, answer: firesteel::Result<impl Debug>) {
        self.compare(format!("{name}{}", self.input), answer.map(|answer| show(&answer)));
    }

    fn compare(&mut self, case: String, answer: firesteel::Result<String>) {
        let ours = answer.as_deref().unwrap_or("error");
        let fault = match (self.spark.remove(&case), self.differences.remove(&case)) {
            (None, _) => format!("{ours}, but it is not recorded, or was checked before"),
            (Some(spark), None) if spark == ours => return,
            (Some(spark), Some(listed)) if spark != ours && listed == format!("{spark} -> {ours}") => return,
            (Some(spark), None) => format!("{spark} -> {ours}"),
            (Some(spark), Some(listed)) => format!("{spark} -> {ours}, but it is listed as {listed}"),
        };
        let cause = answer.err().map(|error| format!("\n    {error}")).unwrap_or_default();
        self.faults.push(format!("{} {case} = {fault}{cause}", self.family));
    }

    pub(super) fn finish(mut self) {
        let unchecked = self.spark.keys().chain(self.differences.keys());
        self.faults.extend(unchecked.map(|case| format!("{} {case} is never checked", self.family)));
        assert!(self.faults.is_empty(), "Spark's answers -> ours:\n{}", self.faults.join("\n"));
    }
}

/// One family's lines, of the form `FAMILY CASE = ANSWER`.
fn read(file: &str, wanted: &str) -> BTreeMap<String, String> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("conformance").join(file);
    let (text, mut cases) = (std::fs::read_to_string(path).unwrap(), BTreeMap::new());
    for line in text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        let (family, rest) = line.split_once(' ').unwrap_or_default();
        let Some((case, answer)) = rest.split_once(" = ") else { panic!("{file}: no answer in `{line}`") };
        assert!(FAMILIES.contains(&family), "{file}: no test checks `{line}`");
        if family == wanted {
            assert!(cases.insert(case.into(), answer.into()).is_none(), "{file}: `{case}` is there twice");
        }
    }
    cases
}
