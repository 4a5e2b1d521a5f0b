//! Measures Firesteel, beside its peers and against its targets. It prints Markdown, and fails if a target is missed.
//!
//! `cargo run --release -p firesteel-tests --bin benchmark -- [SCALE] [PART]...`

mod chart;
mod comparison;
mod growth;
mod inputs;
mod job;
mod libraries;
mod machines;
mod peers;
mod recovery;
mod report;
mod skew;
mod sql;
mod streaming;
mod tasks;

use std::process::ExitCode;

use crate::inputs::Inputs;
use crate::report::Report;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;
type Part = fn(&Inputs, &mut Report) -> Result<()>;

/// All but the first run by default.
const PARTS: [(&str, Part); 11] = [
    ("alone", comparison::alone),
    ("peers", comparison::with_peers),
    ("skew", skew::run),
    ("tasks", tasks::run),
    ("machines", machines::run),
    ("recovery", recovery::run),
    ("growth", growth::run),
    ("streaming", streaming::run),
    ("graph", libraries::graph),
    ("ml", libraries::ml),
    ("sql", sql::run),
];

fn main() -> Result<ExitCode> {
    firesteel::init();
    let (mut scale, mut parts) = (1.0, Vec::new());
    for argument in std::env::args().skip(1) {
        match (PARTS.iter().find(|(name, _)| *name == argument), argument.parse()) {
            (Some(part), _) => parts.push(part),
            (None, Ok(number @ 0.001..=1.0)) => scale = number,
            _ => {
                let names = PARTS.map(|(name, _)| name).join(" | ");
                eprintln!("usage: benchmark [SCALE, from 0.001 to 1] [{names}]...");
                return Ok(ExitCode::from(if argument == "--help" { 0 } else { 2 }));
            }
        }
    }
    if parts.is_empty() {
        parts.extend(&PARTS[1..]);
    }
    let (inputs, mut report) = (Inputs { scale }, Report::default());
    parts.into_iter().try_for_each(|(_, part)| part(&inputs, &mut report))?;
    Ok(report.verdict())
}
