//! `print-settings [KEY | KEY=VALUE]...`: sets each `KEY=VALUE` in code, then prints the value of every key.

use firesteel::prelude::*;

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let mut builder = Context::builder();
    for (key, value) in arguments.iter().filter_map(|argument| argument.split_once('=')) {
        builder = builder.set(key, value);
    }
    let sc = builder.build()?;
    for key in arguments.iter().filter_map(|argument| argument.split('=').next()) {
        println!("{}", sc.setting(key).as_deref().unwrap_or("unset"));
    }
    Ok(())
}
