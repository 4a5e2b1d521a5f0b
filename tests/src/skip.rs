//! For what a machine does not allow.

use std::io::{self, Write};

/// Shown even though the test passes: the test runner captures only the printing macros.
pub fn announce_skip(what_and_why: &str) {
    io::stderr().write_all(format!("\nSKIPPED {what_and_why}\n").as_bytes()).unwrap();
}
