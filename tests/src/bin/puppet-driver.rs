//! `puppet-driver DIR [ARGS]`: a driver that runs a job, and then ends when and how a test says.
//!
//! Each run adds a line of JSON about itself to `DIR/runs`. It then waits for `DIR/exit`, removes it, and exits with
//! the code in it.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;
use std::{env, fs, process, thread};

use firesteel::prelude::*;

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let directory = PathBuf::from(env::args_os().nth(1).unwrap_or_default());
    let sc = Context::builder().build()?;
    let notes = sc
        .range(0..2)
        .map(|_| firesteel::side_file("note").ok().and_then(|path| fs::read_to_string(path).ok()));
    let run = serde_json::json!({
        "pid": process::id(),
        "arguments": env::args().skip(2).collect::<Vec<_>>(),
        "colour": env::var("COLOUR").ok(),
        "notes": notes.collect()?,
    });
    let mut runs = fs::File::options().create(true).append(true).open(directory.join("runs"))?;
    runs.write_all(format!("{run}\n").as_bytes())?;
    loop {
        if let Some(code) = fs::read_to_string(directory.join("exit")).ok().and_then(|code| code.parse().ok())
        {
            fs::remove_file(directory.join("exit"))?;
            eprintln!("the puppet's last words");
            drop(notes);
            drop(sc);
            process::exit(code);
        }
        thread::sleep(Duration::from_millis(10));
    }
}
