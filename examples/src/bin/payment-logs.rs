//! Keeps the latencies and failures of the GBK-encoded payment logs in IN, as one UTF-8 file in OUT.
//!
//! A line is like `2016-03-07 09:30:01,250 [INFO] [Pay.java:88] -- 支付 >>>> 耗时[312]ms`.

use firesteel::prelude::*;
use firesteel_examples::arguments;
use regex::RegexSet;

const PREFIX: &str = r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d,\d{3} \[\w+ *\] \[[^\]]+:\d+\] -- ";

/// The latencies of authentication, bill checks and payments; then the gateway's failures, and the bank's.
const MESSAGES: [&str; 5] = [
    r"鉴权.*>>>>.*\[\d+\]",
    r"查账单.*>>>>.*\[\d+\]",
    r"支付.*>>>>.*\[\d+\]",
    r".*<errorCode>\w+</errorCode>",
    r".*<errorDesc>[^<]+</errorDesc>",
];

fn wanted() -> Result<RegexSet, regex::Error> {
    RegexSet::new(MESSAGES.map(|message| format!("{PREFIX}{message}")))
}

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [input, output] = arguments(["IN", "OUT"]);
    let sc = Context::builder().build()?;

    sc.text_file(Input::new(input).with_encoding("gbk"))
        // A regex cannot be serialized, so each task compiles its own.
        .try_map_init(wanted, |wanted, line| -> firesteel::Result<_> {
            Ok(wanted.is_match(&line).then_some(line))
        })
        .filter_map(|kept| kept)
        // Unlike `coalesce`, this leaves the matching to many tasks.
        .repartition(1)
        .save_as_text_file(output)
}
